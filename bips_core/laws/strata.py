"""Stratified and systematic resampling: one point in each unit interval of the cumulative weights."""

import math

import numpy as np

from bips_core.laws.rounding import settle
from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel, span
from bips_core.numerics.rng import Rng


def systematic(rng: Rng, weights: Array, bounds: Array, scales: Array, sizes: Array) -> Array:
    """One uniform places the points of all strata."""
    offspring = np.empty(weights.size, np.int32)
    count_systematic(rng.random(sizes.size), weights, bounds, scales, sizes, offspring)
    return offspring


def stratified(rng: Rng, weights: Array, bounds: Array, scales: Array, sizes: Array) -> Array:
    """Each stratum has a uniform of its own."""
    offspring = np.empty(weights.size, np.int32)
    _stratified(rng.random(sizes.sum() + 1), weights, bounds, scales, sizes, offspring)
    return offspring


@kernel
def count_systematic(
    uniforms: Array, weights: Array, bounds: Array, scales: Array, sizes: Array, offspring: Array
) -> None:
    """A particle's offspring are the whole numbers that the running sum passes at it.

    The sum is kept in fixed point, with all the bits that the size leaves. That is finer than a float, and
    an integer addition need not be waited for.
    """
    for r in range(sizes.size):
        point = 62 - math.frexp(float(sizes[r]))[1]
        unit = float(1 << point)
        scale, running, passed = scales[r] * unit, int(uniforms[r] * unit), 0
        for i in span(bounds[r], bounds[r + 1]):
            running += int(weights[i] * scale)
            offspring[i] = (running >> point) - passed
            passed = running >> point
        if passed != sizes[r]:
            settle(offspring, weights, bounds[r], bounds[r + 1], sizes[r] - passed)


@kernel
def _stratified(
    uniforms: Array, weights: Array, bounds: Array, scales: Array, sizes: Array, offspring: Array
) -> None:
    """Below the running sum lie the points of all earlier strata, and perhaps that of its own."""
    first = 0
    for r in range(sizes.size):
        scale, size, running, passed = scales[r], sizes[r], 0.0, 0
        for i in span(bounds[r], bounds[r + 1]):
            running += weights[i] * scale
            stratum = min(int(running), size)
            below = stratum + (uniforms[np.uint64(first + stratum)] < running - stratum)
            offspring[i] = below - passed
            passed = below
        if passed != size:
            settle(offspring, weights, bounds[r], bounds[r + 1], size - passed)
        first += size
