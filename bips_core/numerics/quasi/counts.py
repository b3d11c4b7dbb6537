"""Quantiles of counts. Each is the least count whose distribution function reaches u."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from bips_core.errors import NotInvertible
from bips_core.numerics.arrays import Array
from bips_core.numerics.quasi.normal import normal_quantile

_LARGEST = 2.0**53  # past it, floats skip whole numbers
_LARGE_MEAN = 1e6  # past it, scipy's Poisson distribution function is wrong in the upper tail


@np.errstate(divide="ignore", over="ignore")
def geometric(u: Array, p: Any) -> Array:
    counts = np.maximum(np.ceil(np.log1p(-u) / np.log1p(-p)), 1)
    if (counts >= 2.0**63).any():
        raise NotInvertible(f"rng.geometric with p = {np.min(p):g} gives counts that no integer type holds")
    return counts.astype(np.int64)


def poisson(u: Array, lam: Any = 1.0) -> Array:
    large = np.asarray(lam) > _LARGE_MEAN
    small = np.where(large, 0.0, lam)
    counts = _searched("poisson", u, small, small, np.inf, special.pdtr, small)
    if large.any():  # the expansion in Giles's "Approximation of the inverse Poisson cumulative distribution"
        z, mean = normal_quantile(u), np.where(large, lam, _LARGE_MEAN)
        root, square, whole = np.sqrt(mean), z * z, np.floor(mean)
        excess = root * z + (2 + square) / 6 - z * (2 + square) / (72 * root)
        excess += (3 * square * square + 7 * square - 16) / (810 * mean) + (mean - whole)
        counts = np.where(large, whole.astype(np.int64) + np.floor(excess).astype(np.int64), counts)
    return counts


def binomial(u: Array, n: Any, p: Any) -> Array:
    def cdf(k: Array, n: Array, p: Array) -> Array:
        return special.betaincc(k + 1, n - k, p)

    return _searched("binomial", u, n * p, n * p * (1 - p), n, cdf, n, p)


def negative_binomial(u: Array, n: Any, p: Any) -> Array:
    def cdf(k: Array, n: Array, p: Array) -> Array:
        return special.betainc(n, k + 1, p)

    return _searched("negative_binomial", u, n * (1 - p) / p, n * (1 - p) / p**2, np.inf, cdf, n, p)


def _searched(
    name: str, u: Array, mean: Any, variance: Any, most: Any, cdf: Callable[..., Array], *parameters: Any
) -> Array:
    """By a bracket round a normal guess, then halving. `most` is the largest possible count."""
    guess = np.floor(mean + np.sqrt(variance) * normal_quantile(u) + 0.5)
    uniforms, guess, most, *each = (a.ravel() for a in np.broadcast_arrays(u, guess, most, *parameters))
    low, high = np.full(u.size, -1.0), np.minimum(most, _LARGEST)  # cdf(low) < u <= cdf(high)
    tried, rows, reach = guess.clip(0), np.flatnonzero(high > 0), 1.0
    while rows.size:
        k = np.clip(tried[rows], low[rows] + 1, high[rows] - 1)
        chances = cdf(k, *(parameter[rows] for parameter in each))
        if np.isnan(chances).any():
            raise NotInvertible(f"rng.{name} has parameters too large for its distribution function")
        reached = chances >= uniforms[rows]
        high[rows[reached]], low[rows[~reached]] = k[reached], k[~reached]
        step = np.minimum(reach, np.floor((high[rows] - low[rows]) / 2))
        tried[rows], reach = np.where(reached, k - step, k + step), 2 * reach
        rows = rows[high[rows] - low[rows] > 1]
    if (high >= _LARGEST).any():
        raise NotInvertible(f"rng.{name} gives counts of 2^53 or more, which cannot be had by inversion")
    return high.astype(np.int64).reshape(u.shape)
