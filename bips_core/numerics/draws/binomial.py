"""Binomial draws: by inversion for small means, and otherwise by Hörmann's BTRS.

Hörmann, "The generation of binomial random variates". Both count the rarer of the two outcomes.
"""

import math

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import inlined, polynomial_kernel, shared
from bips_core.numerics.draws.batches import REJECTED, batch_of, gather, keep_accepted, push_from
from bips_core.numerics.draws.counts import LARGEST_INVERTED, factorial_error, invert
from bips_core.numerics.draws.words import BATCH, next_words, open_uniform
from bips_core.numerics.elementary import (
    as_whole,
    exp_of_negative,
    log1p,
    log_of_normal,
    log_ratio,
    stirling_error,
)


@shared
def fill_binomial(lanes: Array, n: Array, p: Array, out: Array) -> None:
    waiting = np.empty(out.size, np.uint64)
    large = _fill_small(lanes, n, p, out, waiting)
    if large:
        _fill_large(lanes, n, p, waiting[:large], out)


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


@polynomial_kernel
def _fill_small(lanes: Array, trials: Array, chance: Array, out: Array, waiting: Array) -> int:
    """Leaves the places of the large means in `waiting`, and returns their number."""
    height = 0
    for start in range(0, out.size, BATCH):
        part = out[start : start + BATCH]
        n, p = batch_of(trials, start, part.size), batch_of(chance, start, part.size)
        means, large = np.empty(part.size), 0
        for j in range(part.size):
            means[j] = n[j] * _rarer(p[j])
            large += means[j] >= LARGEST_INVERTED
        if large:
            height = push_from(LARGEST_INVERTED, means, start, waiting, height)
        if large < part.size:
            at_zero, a, odds = np.empty(part.size), np.empty(part.size), np.empty(part.size)
            for j in range(part.size):
                rarer = _rarer(p[j]) if means[j] < LARGEST_INVERTED else 0.0
                at_zero[j], odds[j] = n[j] * log1p(-rarer), rarer / (1.0 - rarer)
            for j in range(part.size):
                at_zero[j], a[j] = exp_of_negative(at_zero[j]), (n[j] + 1.0) * odds[j]
            invert(lanes, at_zero, a, odds, part)
            for j in range(part.size):
                whole = as_whole(n[j])
                count = part[j] if part[j] < whole else whole  # rounding can leave a trace of mass past n
                part[j] = whole - count if p[j] > 0.5 else count
    return height


@polynomial_kernel
def _fill_large(lanes: Array, trials: Array, chance: Array, waiting: Array, out: Array) -> None:
    """A point under the hat is accepted if its height is below P(k) / P(mode). Most lie in a box that is."""
    while waiting.size:
        n, p = gather(trials, waiting), gather(chance, waiting)
        across, up = next_words(lanes, n.size), next_words(lanes, n.size)
        k, heights, doubtful = np.empty(n.size), np.empty(n.size), np.empty(n.size, np.uint64)
        for j in range(n.size):
            k[j], heights[j] = _point(n[j], _rarer(p[j]), open_uniform(across[j]) - 0.5, open_uniform(up[j]))
        doubtful = doubtful[: push_from(0.0, heights, 0, doubtful, 0)]
        tried = gather(k, doubtful)
        _reject_above(gather(heights, doubtful), gather(n, doubtful), gather(p, doubtful), tried)
        for j in range(doubtful.size):
            k[doubtful[j]] = tried[j]
        for j in range(n.size):
            k[j] = n[j] - k[j] if (p[j] > 0.5) & (k[j] >= 0.0) else k[j]
        waiting = keep_accepted(k, waiting, out)


@inlined
def _point(n: float, p: float, u: float, v: float) -> tuple[float, float]:
    """A count and a height from |u| < 1/2 and 0 < v < 1. The height is -1 inside the box."""
    spread, edge = math.sqrt(n * p * (1.0 - p)), 0.5 - abs(u)
    b, whole = 1.15 + 2.53 * spread, np.floor(n * p)
    a = -0.0873 + 0.0248 * b + 0.01 * p
    count = whole + np.floor((2.0 * a / edge + b) * u + (n * p - whole + 0.5))
    height = v * (2.83 * b + 5.1) * spread * edge * edge / (b * (a + b * edge * edge))
    return count, -1.0 if (edge >= 0.07) & (v * b <= 0.92 * b - 4.2) else height


@inlined
def _reject_above(heights: Array, n: Array, p: Array, k: Array) -> None:
    """log P(k) / P(mode) is Stirling's formula with its error, in a form that loses no digits to a large n.

    Each loop takes one term, since short loops overlap their work better than a long one.
    """
    m, excess = np.empty(n.size), np.empty(n.size)
    for j in range(n.size):
        m[j], excess[j] = np.floor((n[j] + 1.0) * _rarer(p[j])), log_of_normal(heights[j])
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
        k[j] = k[j] if (excess[j] <= 0.0) & (k[j] >= 0.0) & (k[j] <= n[j]) else REJECTED
