"""The quantile function of each draw that has one, under numpy's names for it and for its parameters."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import polynomial_kernel
from bips_core.numerics.elementary import as_bits

_OCTAVES, _PIECE_BITS, _DEGREE = 54, 5, 5
_REST = 52 - _PIECE_BITS
_FIRST = (1023 - _OCTAVES) << _PIECE_BITS


def _exponential(u: Array) -> Array:
    return -np.log1p(-u)


def _triangular(u: Array, left: Any, mode: Any, right: Any) -> Array:
    rising, falling = (right - left) * (mode - left), (right - left) * (right - mode)
    below = u * (right - left) < mode - left
    return np.where(below, left + np.sqrt(u * rising), right - np.sqrt((1 - u) * falling))


@np.errstate(divide="ignore")
def log_gamma_quantile(u: Array, shape: Array) -> Array:
    """Also where the quantile x underflows, as it does for a tiny shape. There u = x^shape / Γ(shape + 1)."""
    x = special.gammaincinv(shape, u)
    return np.where(x > 1e-100, np.log(x), (np.log(u) + special.gammaln(shape + 1)) / shape)


def _count(
    u: Array, mean: Any, variance: Any, most: Any, cdf: Callable[..., Array], *parameters: Any
) -> Array:
    """The least count whose distribution function reaches u: a bracket round a normal guess, then halving."""
    guess = np.floor(mean + np.sqrt(variance) * normal_quantile(u) + 0.5)
    uniforms, guess, most, *each = (a.ravel() for a in np.broadcast_arrays(u, guess, most, *parameters))
    low, high = np.full(u.size, -1.0), most.astype(float)  # cdf(low) < u <= cdf(high)
    tried, rows, reach = guess.clip(0), np.flatnonzero(high > 0), 1.0
    while rows.size:
        k = np.clip(tried[rows], low[rows] + 1, high[rows] - 1)
        reached = cdf(k, *(parameter[rows] for parameter in each)) >= uniforms[rows]
        high[rows[reached]], low[rows[~reached]] = k[reached], k[~reached]
        step = np.minimum(reach, np.floor((high[rows] - low[rows]) / 2))
        tried[rows], reach = np.where(reached, k - step, k + step), 2 * reach
        rows = rows[high[rows] - low[rows] > 1]
    return high.astype(np.int64).reshape(u.shape)


_MOST = 2.0**53
QUANTILES: dict[str, Callable[..., Array]] = {
    "random": lambda u: u,
    "uniform": lambda u, low=0.0, high=1.0: low + (high - low) * u,
    "standard_normal": lambda u: normal_quantile(u),
    "normal": lambda u, loc=0.0, scale=1.0: loc + scale * normal_quantile(u),
    "lognormal": lambda u, mean=0.0, sigma=1.0: np.exp(mean + sigma * normal_quantile(u)),
    "standard_exponential": lambda u: _exponential(u),
    "exponential": lambda u, scale=1.0: scale * _exponential(u),
    "laplace": lambda u, loc=0.0, scale=1.0: (
        loc + scale * np.sign(u - 0.5) * -np.log(2 * np.minimum(u, 1 - u))
    ),
    "logistic": lambda u, loc=0.0, scale=1.0: loc + scale * special.logit(u),
    "gumbel": lambda u, loc=0.0, scale=1.0: loc - scale * np.log(-np.log(u)),
    "standard_cauchy": lambda u: np.tan(np.pi * (u - 0.5)),
    "standard_t": lambda u, df: special.stdtrit(df, u),
    "standard_gamma": lambda u, shape: np.where(np.equal(shape, 0), 0.0, special.gammaincinv(shape, u)),
    "gamma": lambda u, shape, scale=1.0: scale * QUANTILES["standard_gamma"](u, shape),
    "chisquare": lambda u, df: 2 * special.gammaincinv(df / 2, u),
    "beta": lambda u, a, b: special.betaincinv(a, b, u),
    "f": lambda u, dfnum, dfden: special.fdtri(dfnum, dfden, u),
    "weibull": lambda u, a: (a > 0) * _exponential(u) ** (1 / np.where(a > 0, a, 1)),
    "pareto": lambda u, a: np.expm1(_exponential(u) / a),
    "rayleigh": lambda u, scale=1.0: scale * np.sqrt(2 * _exponential(u)),
    "power": lambda u, a: u ** (1 / a),
    "triangular": _triangular,
    "geometric": lambda u, p: np.maximum(np.ceil(np.log1p(-u) / np.log1p(-p)), 1).astype(np.int64),
    "poisson": lambda u, lam=1.0: _count(u, lam, lam, _MOST, special.pdtr, lam),
    "binomial": lambda u, n, p: _count(
        u, n * p, n * p * (1 - p), n, lambda k, n, p: special.betaincc(k + 1, n - k, p), n, p
    ),
    "negative_binomial": lambda u, n, p: _count(
        u, n * (1 - p) / p, n * (1 - p) / p**2, _MOST, lambda k, n, p: special.betainc(n, k + 1, p), n, p
    ),
}


def normal_quantile(uniforms: Array) -> Array:
    """For values from 2^-53 to 1 - 2^-53: right to about 1e-13, and several times as fast as scipy's.

    A float's exponent and first bits cut (0, 1/2] into pieces that shrink towards the tail. Each has a
    polynomial, fitted to scipy's values on first use.
    """
    return _evaluated(uniforms.ravel(), _polynomials()).reshape(uniforms.shape)


@cache
def _polynomials() -> Array:
    starts = ((_FIRST + np.arange(((_OCTAVES - 1) << _PIECE_BITS) + 2)) << _REST).view(float)
    nodes = (1 + np.polynomial.chebyshev.chebpts1(_DEGREE + 1)) / 2
    values = special.ndtri(starts[:-1] + np.outer(nodes, np.diff(starts)))
    return np.linalg.solve(np.vander(nodes), values).T.copy()


@polynomial_kernel
def _evaluated(uniforms: Array, polynomials: Array) -> Array:
    out = np.empty(uniforms.size)
    for i in range(out.size):
        bits = as_bits(min(uniforms[i], 1 - uniforms[i]))
        piece, along = np.uint64((bits >> _REST) - _FIRST), (bits & (1 << _REST) - 1) * 2.0**-_REST
        value = polynomials[piece, 0]
        for k in range(1, _DEGREE + 1):
            value = value * along + polynomials[piece, k]
        out[i] = value * np.copysign(1.0, 0.5 - uniforms[i])
    return out
