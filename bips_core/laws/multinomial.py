"""Laws that place some or all offspring by independent draws from the weights."""

import numpy as np

from bips_core.arrays import Array
from bips_core.compiled import kernel, span, summing_kernel
from bips_core.laws.rounding import settle
from bips_core.rng import Rng, Stream


def multinomial(rng: Rng, weights: Array, bounds: Array, scales: Array, sizes: Array) -> Array:
    """Every offspring draws its parent independently."""
    return _add_draws(rng, weights, bounds, sizes / scales, sizes, np.zeros(weights.size, np.int32))


def poisson(rng: Rng, weights: Array, bounds: Array, scales: Array, sizes: Array) -> Array:
    """Independent Poisson counts, drawn as a Poisson total that is then shared out multinomially."""
    draws = rng.poisson(sizes)
    return _add_draws(rng, weights, bounds, sizes / scales, draws, np.zeros(weights.size, np.int32))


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


def _add_draws(
    rng: Rng, masses: Array, bounds: Array, totals: Array, draws: Array, offspring: Array
) -> Array:
    room = draws.max() + 5
    _count_draws(
        rng.stream, masses, bounds, totals, draws, np.empty(room), np.empty(room, np.uint32), offspring
    )
    return offspring


@kernel
def _count_draws(
    stream: Stream,
    masses: Array,
    bounds: Array,
    totals: Array,
    draws: Array,
    points: Array,
    before: Array,
    offspring: Array,
) -> None:
    """Add Multinomial(draws[r]; masses / totals[r]) to each replica's offspring.

    Cumulative exponentials give sorted uniform points on [0, draws), about one per unit. `before[k]` counts
    the points below k, so the count below any running sum is a look-up and a few comparisons: unlike
    a merge, this has no branch that depends on the data but a rare one.
    """
    generator, one = stream.generator, np.uint64(1)
    for r in range(draws.size):
        n = draws[r]
        if n <= 0:
            continue
        last = 0.0
        for j in span(0, n):
            last += generator.standard_exponential()
            points[j] = last
        shrink = n / (last + generator.standard_exponential())
        points[n : n + 5] = np.inf
        before[: n + 2] = 0
        for j in span(0, n):
            points[j] *= shrink
            before[np.uint64(int(points[j]) + 1)] = j + one
        most = np.uint32(0)
        for k in span(0, n + 2):
            most = max(most, before[k])
            before[k] = most

        scale, running, passed = n / totals[r], 0.0, 0
        for i in span(bounds[r], bounds[r + 1]):
            running += masses[i] * scale
            j = below = np.uint64(before[np.uint64(min(int(running), n))])
            for ahead in span(0, 4):
                below += np.uint64(points[j + ahead] < running)
            while points[below] < running:
                below += one
            offspring[i] += np.int64(below) - passed
            passed = np.int64(below)
        if passed != n:
            settle(offspring, masses, bounds[r], bounds[r + 1], n - passed)


@summing_kernel
def _split_means(
    weights: Array, bounds: Array, scales: Array, wholes: Array, fractions: Array, totals: Array, left: Array
) -> None:
    """Split each mean into its whole and fractional parts, and take the wholes off `left`."""
    for r in range(scales.size):
        scale, total, placed = scales[r], 0.0, 0
        for i in span(bounds[r], bounds[r + 1]):
            mean = weights[i] * scale
            whole = np.floor(mean)
            # A fused multiply-subtract can land a hair below zero where the mean is whole.
            fraction = max(mean - whole, 0.0)
            wholes[i], fractions[i] = np.int32(whole), fraction
            total += fraction
            placed += np.int32(whole)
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
