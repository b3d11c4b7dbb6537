"""Multinomial, residual and killing resampling, which draw some or all parents independently by weight."""

import numpy as np

from bips_core.laws.rounding import settle
from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel, shared, span, summing_kernel
from bips_core.numerics.lanes import COUNTED, count_lanes_below
from bips_core.numerics.rng import Rng

_GROUP = 6  # particles that count from the same point, so that none waits for the count of the one before
# A mean that rounding leaves this far short of a whole number is that number. Otherwise, of weights that are
# equal but for their last bits, about half would lose their certain offspring.
_ROUNDING = 1e-10


def multinomial(rng: Rng, weights: Array, bounds: Array, scales: Array, sizes: Array) -> Array:
    """Every offspring draws its parent independently."""
    return _add_draws(rng, weights, bounds, sizes / scales, sizes, np.zeros(weights.size, np.int32))


def residual(rng: Rng, weights: Array, bounds: Array, scales: Array, sizes: Array) -> Array:
    """The whole part of each mean for certain, and the rest multinomial on the fractional parts."""
    offspring, fractions = np.empty(weights.size, np.int32), np.empty(weights.size)
    totals, draws = np.empty(sizes.size), sizes.copy()
    _split_means(weights, bounds, scales, offspring, fractions, totals, draws)
    return _add_draws(rng, fractions, bounds, totals, draws, offspring)


def killing(rng: Rng, weights: Array, bounds: Array, scales: Array, sizes: Array) -> Array:
    """A particle survives with probability weight / largest weight; the dead are replaced multinomially."""
    offspring, dead = np.empty(weights.size, np.int32), sizes.copy()
    _survive(rng.random(weights.size), weights, bounds, offspring, dead)
    return _add_draws(rng, weights, bounds, sizes / scales, dead, offspring)


@shared
def _add_draws(
    rng: Rng, masses: Array, bounds: Array, totals: Array, draws: Array, offspring: Array
) -> Array:
    gaps = rng.standard_exponential(np.maximum(draws, 0).sum() + draws.size)
    _count_draws(gaps, masses, bounds, totals, draws, np.empty(draws.max() + COUNTED + 1), offspring)
    return offspring


@kernel
def _count_draws(
    gaps: Array, masses: Array, bounds: Array, totals: Array, draws: Array, points: Array, offspring: Array
) -> None:
    """Add Multinomial(draws[r]; masses / totals[r]) to each replica's offspring.

    Cumulative exponentials are sorted uniform points, and a particle's offspring are those that the running
    sum of the masses passes at it. Unlike a merge, counting many points at once leaves only a rare branch.
    """
    used = 0
    for r in range(draws.size):
        n, last = draws[r], 0.0
        if n <= 0:
            continue
        own, used = gaps[used : used + n + 1], used + n + 1
        for j in span(0, n + 1):
            last += own[j]
            points[j] = last
        points[n : n + COUNTED + 1] = np.inf

        scale, running, passed = last / totals[r], 0.0, np.uint64(0)
        for group in range(bounds[r], bounds[r + 1], _GROUP):
            start = passed
            for i in span(group, min(group + _GROUP, bounds[r + 1])):
                running += masses[i] * scale
                more = count_lanes_below(points, start, running)
                below = start + more
                while more == COUNTED:
                    more = count_lanes_below(points, below, running)
                    below += more
                offspring[i] += np.int64(below - passed)
                passed = below
        if np.int64(passed) != n:
            settle(offspring, masses, bounds[r], bounds[r + 1], n - np.int64(passed))


@summing_kernel
def _split_means(
    weights: Array, bounds: Array, scales: Array, wholes: Array, fractions: Array, totals: Array, left: Array
) -> None:
    """Split each mean into its whole and fractional parts, and take the wholes off `left`."""
    for r in range(scales.size):
        scale, total, placed = scales[r], 0.0, 0
        for i in span(bounds[r], bounds[r + 1]):
            mean = weights[i] * scale
            whole = np.floor(mean + _ROUNDING)
            wholes[i], fractions[i] = np.int32(whole), max(mean - whole, 0.0)
            placed += int(whole)
        for i in span(bounds[r], bounds[r + 1]):
            total += fractions[i]
        totals[r] = total
        left[r] -= placed


@kernel
def _survive(uniforms: Array, weights: Array, bounds: Array, alive: Array, dead: Array) -> None:
    """The heaviest particle always survives."""
    for r in range(dead.size):
        heaviest = 0.0
        for i in span(bounds[r], bounds[r + 1]):
            heaviest = max(heaviest, weights[i])
        survivors = 0
        for i in span(bounds[r], bounds[r + 1]):
            alive[i] = uniforms[i] * heaviest < weights[i]
            survivors += alive[i]
        dead[r] -= survivors
