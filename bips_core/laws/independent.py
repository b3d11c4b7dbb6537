"""Laws under which particles branch independently."""

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel, span
from bips_core.numerics.rng import Rng


def bernoulli(rng: Rng, weights: Array, bounds: Array, scales: Array, sizes: Array) -> Array:
    """Each mean is rounded up or down at random: the least variance that a whole number can have."""
    offspring = np.empty(weights.size, np.int32)
    _round_at_random(rng.random(weights.size), weights, bounds, scales, offspring)
    return offspring


def poisson(rng: Rng, weights: Array, bounds: Array, scales: Array, sizes: Array) -> Array:
    return rng.poisson(_scaled(weights, bounds, scales)).astype(np.int32)


def binomial(rng: Rng, weights: Array, bounds: Array, scales: Array, sizes: Array) -> Array:
    """Binomial(size, mean / size)."""
    trials, shares = _trials_and_shares(weights, bounds, scales, sizes)
    return rng.binomial(trials, shares).astype(np.int32)


@kernel
def _scaled(weights: Array, bounds: Array, scales: Array) -> Array:
    means = np.empty(weights.size)
    for r in range(scales.size):
        for i in span(bounds[r], bounds[r + 1]):
            means[i] = weights[i] * scales[r]
    return means


@kernel
def _trials_and_shares(weights: Array, bounds: Array, scales: Array, sizes: Array) -> tuple[Array, Array]:
    trials, shares = np.empty(weights.size, np.int64), np.empty(weights.size)
    for r in range(scales.size):
        scale = scales[r] / max(sizes[r], 1)
        for i in span(bounds[r], bounds[r + 1]):
            trials[i], shares[i] = sizes[r], min(weights[i] * scale, 1.0)
    return trials, shares


@kernel
def _round_at_random(uniforms: Array, weights: Array, bounds: Array, scales: Array, offspring: Array) -> None:
    for r in range(scales.size):
        scale = scales[r]
        for i in span(bounds[r], bounds[r + 1]):
            mean = weights[i] * scale
            whole = np.floor(mean)
            offspring[i] = np.int32(whole) + (uniforms[i] < mean - whole)
