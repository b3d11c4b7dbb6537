"""Poisson draws: by inversion for small means, and otherwise by Hörmann's PTRS.

Hörmann, "The transformed rejection method for generating Poisson random variables".
"""

import math

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import polynomial_kernel
from bips_core.numerics.draws.counts import LARGEST_INVERTED, factorial_error, invert
from bips_core.numerics.draws.rejection import REJECTED, gather, keep_accepted, split
from bips_core.numerics.draws.words import next_words, open_uniform
from bips_core.numerics.elementary import exp_of_negative, log_of_normal, log_ratio


def fill_poisson(lanes: Array, mean: Array, out: Array) -> None:
    small, large = split(mean < LARGEST_INVERTED, out.size)
    if small.size:
        _fill_by_inversion(lanes, mean, small, out)
    if large.size:
        _fill_by_rejection(lanes, mean, large, out)


@polynomial_kernel
def _fill_by_inversion(lanes: Array, mean: Array, waiting: Array, out: Array) -> None:
    while waiting.size:
        means = gather(mean, waiting)
        terms, zeros = np.empty(means.size), np.empty(means.size)
        for j in range(means.size):
            terms[j], zeros[j] = exp_of_negative(-means[j]), 0.0
        waiting = keep_accepted(invert(lanes, terms, means, zeros), waiting, out)


@polynomial_kernel
def _fill_by_rejection(lanes: Array, mean: Array, waiting: Array, out: Array) -> None:
    while waiting.size:
        means = gather(mean, waiting)
        across, up = next_words(lanes, means.size), next_words(lanes, means.size)
        counts, heights = np.empty(means.size), np.empty(means.size)
        for j in range(means.size):
            b = 0.931 + 2.53 * math.sqrt(means[j])
            a, u = -0.059 + 0.02483 * b, open_uniform(across[j]) - 0.5
            slope = 1.0 / (0.5 - abs(u))
            whole = np.floor(means[j])
            counts[j] = whole + np.floor((2.0 * a * slope + b) * u + (means[j] - whole + 0.43))
            hat = (1.1239 * (b - 3.4) + 1.1328) / ((b - 3.4) * (a * slope * slope + b))
            heights[j] = open_uniform(up[j]) * hat
        for j in range(means.size):
            heights[j] = 0.5 * log_of_normal(heights[j] * heights[j] * (2 * math.pi) * (counts[j] + 1.0))
        for j in range(means.size):
            heights[j] += factorial_error(counts[j])
        for j in range(means.size):
            k = counts[j]  # by Stirling's formula, in a form that loses no digits to a large mean
            log_mass = k * log_ratio(means[j], k + 1.0) + (k + 1.0 - means[j])
            counts[j] = k if (k >= 0.0) & (heights[j] <= log_mass) else REJECTED
        waiting = keep_accepted(counts, waiting, out)
