"""The noise of stratified and systematic selection, when the particles are met in a random order.

Neighbours share a stratum, so each has a term across particles; docs/theory.md gives the formulas. Here W is
the mean offspring. Every function of it is divided by W, since the masses carry the weight.
"""

from functools import cache

import numpy as np
from scipy.linalg import solve_toeplitz

from bips_core.numerics.arrays import Array
from bips_core.theory.noise import NoiseCovariance
from bips_core.theory.weights import Weights

HARMONICS, _HARMONICS_OF_A_FEW = 24, 128
_KNOTS, _STEPS = 24, 256  # in the unit interval, for a weight and for the sum D


def remainders(means: Array) -> Array:
    """r(1 - r) and r, over W."""
    rest = means - np.floor(means)
    residual = np.where(means < 1, 1.0, rest / means)
    return np.column_stack([residual * (1 - rest), residual])


def stratified(weights: Weights, growth: float) -> NoiseCovariance:
    """A pair's term depends on its two weights only up to 1, and is interpolated between knots in each."""
    means, cut = weights.means, weights.means.clip(max=1)
    hats = (1 - np.abs(_KNOTS * cut[:, None] - np.arange(_KNOTS + 1))).clip(0)
    found = weights.at_states(np.column_stack([1 - cut + cut**2 / 3, hats]) * (cut / means)[:, None]).T
    across = _pair_terms() @ _visits(means, growth * weights.masses)
    return NoiseCovariance(found[0], 2 * growth * across @ found[1:], found[1:])


def systematic(weights: Weights, growth: float) -> NoiseCovariance:
    """The series falls as 1/k², so the last half of its terms stands in for all the rest.

    On a lattice some φ is one. Scaling N weights to mean one moves them off it, and that term tends to 0.
    """
    means = weights.means.clip(1e-7)
    k = np.arange(1, 1 + (HARMONICS if len(means) > 256 else _HARMONICS_OF_A_FEW))
    waves = np.broadcast_to(np.exp(2j * np.pi * means)[:, None], (len(means), len(k))).cumprod(axis=1)
    waves -= 1
    a = np.ascontiguousarray(weights.at_states(waves.view(float) / means[:, None])).view(complex)
    gaps = -a.sum(axis=0)  # 1 - φ
    resonant = gaps.real < 1e-12 * (weights.masses @ (1 / means.clip(1)))
    scales = np.where(resonant, 0.0, (1 + (k > len(k) / 2)) / gaps) / (np.pi * k) ** 2
    diagonal = weights.at_states(remainders(weights.means))[:, 0]
    lag = _near_a_lattice(means, growth * weights.masses / means, np.where(resonant, 1.0, gaps))
    return NoiseCovariance(diagonal, (a * scales).conj().view(float).T, a.view(float).T, lag)


def _near_a_lattice(means: Array, chances: Array, gaps: Array) -> float:
    """Where φ is nearly one, its term holds only once the sample's φ is as near. Few terms are large."""
    lag = 0.0
    for k, gap in enumerate(gaps[:4], start=1):
        if abs(gap) < 0.1 and (size := 2 * gap.real / abs(gap) / (np.pi * k) ** 2) > 0.01:
            points = (k * means).round()
            lag += (
                size * (2 * np.pi / abs(gap)) ** 2 * max(chances @ points**2 - (chances @ points) ** 2, 0.0)
            )
    return lag


def _visits(means: Array, masses: Array) -> Array:
    """The sum over k of the law of D, below 1. Each weight is split between two steps, keeping its mean."""
    places = _STEPS * means.clip(max=1)
    below, chances = places.astype(int), masses / means
    upper = chances * (places - below)
    law = np.bincount(below, chances - upper, _STEPS + 2) + np.bincount(below + 1, upper, _STEPS + 2)
    first = np.eye(1, _STEPS)[0]
    one_less_law = np.append(law[1:].sum(), -law[1:_STEPS])  # as a power series, which is inverted
    return solve_toeplitz((one_less_law, one_less_law[0] * first), first)


@cache
def _pair_terms() -> Array:
    """(F(D) - F(D + W₀) - F(D + W_k) + F(D + W₀ + W_k)) / (W₀ W_k), by W₀, W_k and D."""

    def F(x: Array) -> Array:
        return (1 - x).clip(0) ** 3 / 6

    knots, D = np.linspace(0, 1, _KNOTS + 1).clip(1e-4), np.arange(_STEPS) / _STEPS
    first, second = knots[:, None, None], knots[:, None]
    return (F(D) - F(D + first) - F(D + second) + F(D + first + second)) / (first * second)
