"""Poisson draws: by inversion for small means, and otherwise by Hörmann's PTRS.

Hörmann, "The transformed rejection method for generating Poisson random variables".
"""

import math

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import inlined, polynomial_kernel, shared
from bips_core.numerics.draws.batches import REJECTED, batch_of, gather, keep_accepted, push_from
from bips_core.numerics.draws.counts import LARGEST_INVERTED, factorial_error, invert
from bips_core.numerics.draws.words import BATCH, next_words, open_uniform
from bips_core.numerics.elementary import exp_of_negative, log_of_normal, log_ratio


@shared
def fill_poisson(lanes: Array, mean: Array, out: Array) -> None:
    waiting = np.empty(out.size, np.uint64)
    large = _fill_small(lanes, mean, out, waiting)
    if large:
        _fill_large(lanes, mean, waiting[:large], out)


@polynomial_kernel
def _fill_small(lanes: Array, mean: Array, out: Array, waiting: Array) -> int:
    """Leaves the places of the large means in `waiting`, and returns their number."""
    height = 0
    for start in range(0, out.size, BATCH):
        part = out[start : start + BATCH]
        means, large = batch_of(mean, start, part.size), 0
        for j in range(part.size):
            large += means[j] >= LARGEST_INVERTED
        if large:
            height = push_from(LARGEST_INVERTED, means, start, waiting, height)
        if large < part.size:
            at_zero, a, b = np.empty(part.size), np.empty(part.size), np.empty(part.size)
            for j in range(part.size):
                a[j], b[j] = means[j] if means[j] < LARGEST_INVERTED else 0.0, 0.0
                at_zero[j] = exp_of_negative(-a[j])
            invert(lanes, at_zero, a, b, part)
    return height


@polynomial_kernel
def _fill_large(lanes: Array, mean: Array, waiting: Array, out: Array) -> None:
    while waiting.size:
        means = gather(mean, waiting)
        across, up = next_words(lanes, means.size), next_words(lanes, means.size)
        counts, heights = np.empty(means.size), np.empty(means.size)
        for j in range(means.size):
            counts[j], heights[j] = _point(means[j], open_uniform(across[j]) - 0.5, open_uniform(up[j]))
        for j in range(means.size):
            heights[j] = 0.5 * log_of_normal(heights[j] * heights[j] * (2 * math.pi) * (counts[j] + 1.0))
        for j in range(means.size):
            heights[j] += factorial_error(counts[j])
        for j in range(means.size):
            k = counts[j]  # by Stirling's formula, in a form that loses no digits to a large mean
            log_mass = k * log_ratio(means[j], k + 1.0) + (k + 1.0 - means[j])
            counts[j] = k if (k >= 0.0) & (heights[j] <= log_mass) else REJECTED
        waiting = keep_accepted(counts, waiting, out)


@inlined
def _point(mean: float, u: float, v: float) -> tuple[float, float]:
    """A count and a height from |u| < 1/2 and 0 < v < 1.

    The published hat dips up to 0.4% below a corner of the distribution at some means, so it is raised.
    """
    b, edge, whole = 0.931 + 2.53 * math.sqrt(mean), 0.5 - abs(u), np.floor(mean)
    a = -0.059 + 0.02483 * b
    count = whole + np.floor((2.0 * a / edge + b) * u + (mean - whole + 0.43))
    return count, v * 1.01 * (1.1239 * (b - 3.4) + 1.1328) * edge * edge / ((b - 3.4) * (a + b * edge * edge))
