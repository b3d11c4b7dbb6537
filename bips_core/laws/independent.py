"""Laws under which particles branch independently, each from one uniform."""

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel, span
from bips_core.numerics.rng import Rng

_FIRST_TERMS = 5  # the terms of a binomial distribution function that are summed for every particle
_LARGEST_INVERTED = 30.0  # past this mean, inversion is slow and its first term nears underflow


def bernoulli(rng: Rng, weights: Array, bounds: Array, scales: Array, sizes: Array) -> Array:
    """Each mean is rounded up or down at random: the least variance that a whole number can have."""
    offspring = np.empty(weights.size, np.int32)
    _round_at_random(rng.random(weights.size), weights, bounds, scales, offspring)
    return offspring


def binomial(rng: Rng, weights: Array, bounds: Array, scales: Array, sizes: Array) -> Array:
    """Binomial(size, mean / size), by inverting the distribution function."""
    shares = scales / sizes
    childless = np.empty(weights.size)  # becomes (1 - p) ** size, by numpy's vectorised functions
    _scale_segments(weights, bounds, -shares, -1.0, childless)
    np.log1p(childless, out=childless)
    _scale_segments(childless, bounds, sizes.astype(float), -np.inf, childless)
    np.exp(childless, out=childless)

    offspring = np.empty(weights.size, np.int32)
    if _invert_binomial(rng.random(weights.size), childless, weights, bounds, shares, sizes, offspring):
        heavy = np.flatnonzero(offspring < 0)
        owners = np.searchsorted(bounds, heavy, side="right") - 1
        offspring[heavy] = rng.binomial(sizes[owners], np.minimum(weights[heavy] * shares[owners], 1.0))
    return offspring


@kernel
def _round_at_random(uniforms: Array, weights: Array, bounds: Array, scales: Array, offspring: Array) -> None:
    for r in range(scales.size):
        scale = scales[r]
        for i in span(bounds[r], bounds[r + 1]):
            mean = weights[i] * scale
            whole = np.floor(mean)
            offspring[i] = np.int32(whole) + (uniforms[i] < mean - whole)


@kernel
def _scale_segments(values: Array, bounds: Array, factors: Array, least: float, out: Array) -> None:
    for r in range(factors.size):
        factor = factors[r]
        for i in span(bounds[r], bounds[r + 1]):
            out[i] = max(values[i] * factor, least)


@kernel
def _invert_binomial(
    uniforms: Array, childless: Array, weights: Array, bounds: Array, shares: Array, sizes: Array, out: Array
) -> bool:
    """Count the values of the distribution function that the uniform passes.

    The first pass sums a few terms with no branch, and the second finishes the few particles that pass them
    all. Those that inversion does not suit are marked -1, whatever their uniform; returns whether any are.
    """
    any_heavy = False
    for r in range(sizes.size):
        share, n = shares[r], float(sizes[r])
        heavy = min(_LARGEST_INVERTED / n, 0.5)
        for i in span(bounds[r], bounds[r + 1]):
            p = weights[i] * share
            odds, term, left, count = p / (1.0 - p), childless[i], uniforms[i], 0
            for k in range(_FIRST_TERMS):
                left -= term
                count += left >= 0.0
                term *= odds * ((n - k) / (k + 1))
            out[i] = -1 if p > heavy else min(count, sizes[r])
        for i in span(bounds[r], bounds[r + 1]):
            if np.uint32(out[i]) < _FIRST_TERMS:
                continue
            if out[i] < 0:
                any_heavy = True
                continue
            p = weights[i] * share
            term, left, count = childless[i], uniforms[i] - childless[i], 0
            while left >= 0.0 and term > 1e-20 and count < n:
                term *= p / (1.0 - p) * (n - count) / (count + 1)
                left -= term
                count += 1
            out[i] = count
    return any_heavy
