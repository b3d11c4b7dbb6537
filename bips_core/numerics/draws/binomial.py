"""Binomial draws: by inversion for small means, and otherwise by Hörmann's BTRS.

Hörmann, "The generation of binomial random variates". Both count the rarer of the two outcomes.
"""

import math

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import inlined, polynomial_kernel
from bips_core.numerics.draws.counts import LARGEST_INVERTED, factorial_error, invert
from bips_core.numerics.draws.rejection import REJECTED, gather, keep_accepted, split
from bips_core.numerics.draws.words import next_words, open_uniform
from bips_core.numerics.elementary import exp_of_negative, log1p, log_of_normal, log_ratio, stirling_error


def fill_binomial(lanes: Array, n: Array, p: Array, out: Array) -> None:
    small, large = split(n * np.minimum(p, 1.0 - p) < LARGEST_INVERTED, out.size)
    if small.size:
        _fill_by_inversion(lanes, n, p, small, out)
    if large.size:
        _fill_by_rejection(lanes, n, p, large, out)


def fill_multinomial(lanes: Array, n: Array, shares: list[Array], out: Array) -> None:
    """`shares` and `out` have a row for each outcome, which takes a binomial part of what is left."""
    left, mass = n, np.ones(1)
    for share, counts in zip(shares[:-1], out, strict=False):
        chance = np.divide(share, mass, out=np.sign(share), where=share < mass)
        fill_binomial(lanes, left, chance, counts)
        left, mass = left - counts, mass - share
    out[-1] = left


@inlined
def _rarer(p: float) -> float:
    return 1.0 - p if p > 0.5 else p


@inlined
def _successes(rarer: float, n: float, p: float) -> float:
    """From a count of the rarer outcome. One that is impossible is rejected."""
    return (n - rarer if p > 0.5 else rarer) if (rarer >= 0.0) & (rarer <= n) else REJECTED


@polynomial_kernel
def _fill_by_inversion(lanes: Array, trials: Array, chance: Array, waiting: Array, out: Array) -> None:
    while waiting.size:
        n, p = gather(trials, waiting), gather(chance, waiting)
        terms, scaled, odds = np.empty(n.size), np.empty(n.size), np.empty(n.size)
        for j in range(n.size):
            terms[j] = n[j] * log1p(-_rarer(p[j]))
        for j in range(n.size):
            ratio = _rarer(p[j]) / (1.0 - _rarer(p[j]))
            terms[j], scaled[j], odds[j] = exp_of_negative(terms[j]), (n[j] + 1.0) * ratio, ratio
        counts = invert(lanes, terms, scaled, odds)
        for j in range(n.size):
            counts[j] = _successes(counts[j], n[j], p[j])
        waiting = keep_accepted(counts, waiting, out)


@polynomial_kernel
def _fill_by_rejection(lanes: Array, trials: Array, chance: Array, waiting: Array, out: Array) -> None:
    """A point under the hat is accepted if its height is below P(k) / P(mode).

    That ratio is Stirling's formula with its error, in a form that loses no digits to a large n. Each loop
    takes one term, since short loops overlap their work better than a long one.
    """
    while waiting.size:
        n, p = gather(trials, waiting), gather(chance, waiting)
        across, up = next_words(lanes, n.size), next_words(lanes, n.size)
        k, m, excess = np.empty(n.size), np.empty(n.size), np.empty(n.size)
        for j in range(n.size):
            k[j], m[j], hat = _proposal(n[j], _rarer(p[j]), open_uniform(across[j]) - 0.5)
            excess[j] = open_uniform(up[j]) * hat
        for j in range(n.size):
            excess[j] = log_of_normal(excess[j])
        for j in range(n.size):
            excess[j] += factorial_error(k[j]) + factorial_error(n[j] - k[j])
        for j in range(n.size):
            excess[j] -= stirling_error(m[j] + 1.0) + stirling_error(n[j] - m[j] + 1.0)
        for j in range(n.size):
            excess[j] -= (k[j] + 0.5) * log_ratio(m[j] + 1.0, k[j] + 1.0)
        for j in range(n.size):
            excess[j] -= (n[j] - k[j] + 0.5) * log_ratio(n[j] - m[j] + 1.0, n[j] - k[j] + 1.0)
        for j in range(n.size):
            rarer = _rarer(p[j])
            excess[j] -= (k[j] - m[j]) * log_ratio((n[j] - m[j] + 1.0) * rarer, (m[j] + 1.0) * (1.0 - rarer))
        for j in range(n.size):
            k[j] = _successes(k[j] if excess[j] <= 0.0 else REJECTED, n[j], p[j])
        waiting = keep_accepted(k, waiting, out)


@inlined
def _proposal(n: float, p: float, u: float) -> tuple[float, float, float]:
    """For u between -1/2 and 1/2: a count, the mode, and the hat's height at that count."""
    spread = math.sqrt(n * p * (1.0 - p))
    b = 1.15 + 2.53 * spread
    a, slope, mode = -0.0873 + 0.0248 * b + 0.01 * p, 1.0 / (0.5 - abs(u)), np.floor((n + 1.0) * p)
    count = mode + np.floor((2.0 * a * slope + b) * u + (n * p - mode + 0.5))
    return count, mode, (2.83 * b + 5.1) * spread / (b * (a * slope * slope + b))
