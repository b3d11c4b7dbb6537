"""Quantiles of the gamma, beta, F and t laws: scipy's, mended at the shapes where those are wrong."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from bips_core.numerics.arrays import Array
from bips_core.numerics.quasi.normal import normal_quantile

# Past these shapes scipy loses digits, and a Cornish-Fisher expansion is right to 1e-8 standard deviations.
_LARGE_GAMMA, _LARGE_BETA = 2e5, 1e10


def gamma(u: Array, shape: Any) -> Array:
    large = np.asarray(shape) > _LARGE_GAMMA
    x = np.where(np.equal(shape, 0), 0.0, special.gammaincinv(np.where(large, 1.0, shape), u))
    if large.any():
        z, a = normal_quantile(u), np.where(large, shape, 1.0)
        root, square = np.sqrt(a), z * z
        excess = root * z + (square - 1) / 3 + z * (square - 7) / (36 * root)
        x = np.where(large, a + (excess - (3 * square * square + 7 * square - 16) / (810 * a)), x)
    return x


@np.errstate(divide="ignore")
def log_gamma(u: Array, shape: Array) -> Array:
    """Also where the quantile x underflows, as it does for a tiny shape. There u = x^shape / Γ(shape + 1)."""
    x = gamma(u, shape)
    return np.where(x > 1e-100, np.log(x), (np.log(u) + special.gammaln(shape + 1)) / shape)


def beta(u: Array, a: Any, b: Any) -> Array:
    large = np.minimum(a, b) > _LARGE_BETA
    x = _checked(
        special.betaincinv, special.betainc, 1.0, u, *np.where(large, 1.0, np.broadcast_arrays(a, b))
    )
    return np.where(large, a / (a + b / _large_f(u, a, b)), x) if large.any() else x


def f(u: Array, dfnum: Any, dfden: Any) -> Array:
    large = np.minimum(dfnum, dfden) > 2 * _LARGE_BETA
    x = _checked(special.fdtri, _f_cdf, np.inf, u, *np.where(large, 2.0, np.broadcast_arrays(dfnum, dfden)))
    return np.where(large, _large_f(u, dfnum / 2, dfden / 2), x) if large.any() else x


@np.errstate(over="ignore", invalid="ignore")
def _f_cdf(dfnum: Array, dfden: Array, x: Array) -> Array:
    """Older releases of scipy have an `fdtr` that shares the errors of `fdtri`."""
    a, b, part = dfnum / 2, dfden / 2, dfnum * x
    share, rest = part / (part + dfden), dfden / (part + dfden)
    return np.where(share < 0.5, special.betainc(a, b, share), special.betaincc(b, a, rest))


def _large_f(u: Array, a: Any, b: Any) -> Array:
    """Of F with 2a and 2b degrees of freedom, from the first three cumulants of its logarithm."""
    z, first, second = normal_quantile(u), 1 / np.maximum(a, _LARGE_BETA), 1 / np.maximum(b, _LARGE_BETA)
    return np.exp(np.sqrt(first + second) * z + (second - first) * (z * z + 2) / 6)


@np.errstate(over="ignore")
def student(u: Array, df: Any) -> Array:
    """scipy caps the far quantiles of a small df. There the tail is a power of x, to all digits."""
    x = special.stdtrit(df, u)
    if (far := np.abs(x) > 1e20).any():
        constant = special.gammaln((df + 1) / 2) - special.gammaln(df / 2) - np.log(np.pi) / 2
        log_size = (constant + (df / 2 - 1) * np.log(df) - np.log(np.minimum(u, 1 - u))) / df
        x = np.where(far, np.sign(u - 0.5) * np.exp(log_size), x)
    return x


def _checked(
    inverse: Callable[..., Array], cdf: Callable[..., Array], top: float, u: Array, a: Array, b: Array
) -> Array:
    """scipy's quantiles, on [0, top]. Any that the distribution function contradicts is found by halving."""
    x = inverse(a, b, u)
    wrong = ~(np.abs(cdf(a, b, x) - u) <= 1e-7 * np.minimum(u, 1 - u) + 1e-15 * u)
    if wrong.any():
        a, b, u, near = (np.broadcast_to(each, x.shape)[wrong] for each in (a, b, u, x))
        # Positive floats are in the order of their bits. Most suspects are right but for their last ones.
        most = np.float64(top).view(np.int64)
        low, high = ((np.nan_to_num(np.abs(near)).view(np.int64) + step).clip(0, most) for step in (-2, 2))
        low[~(cdf(a, b, low.view(float)) < u)], high[~(cdf(a, b, high.view(float)) >= u)] = 0, most
        while (rows := np.flatnonzero(high - low > 1)).size:
            middle = low[rows] + (high[rows] - low[rows]) // 2
            reached = cdf(a[rows], b[rows], middle.view(float)) >= u[rows]
            high[rows[reached]], low[rows[~reached]] = middle[reached], middle[~reached]
        x[wrong] = high.view(float)
    return x
