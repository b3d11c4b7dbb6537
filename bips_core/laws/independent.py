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
    return rng.poisson(weights * scales.repeat(np.diff(bounds))).astype(np.int32)


def binomial(rng: Rng, weights: Array, bounds: Array, scales: Array, sizes: Array) -> Array:
    """Binomial(size, mean / size)."""
    counts = np.diff(bounds)
    shares = weights * (scales / np.maximum(sizes, 1)).repeat(counts)
    return rng.binomial(sizes.repeat(counts), np.minimum(shares, 1.0, out=shares)).astype(np.int32)


@kernel
def _round_at_random(uniforms: Array, weights: Array, bounds: Array, scales: Array, offspring: Array) -> None:
    for r in range(scales.size):
        scale = scales[r]
        for i in span(bounds[r], bounds[r + 1]):
            mean = weights[i] * scale
            whole = np.floor(mean)
            offspring[i] = np.int32(whole) + (uniforms[i] < mean - whole)
