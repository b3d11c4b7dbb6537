"""Log densities whose count or shape is large, in forms where no large terms cancel.

The usual formula subtracts log-gammas of size n log n to get a result of size log n. Here those parts are
cancelled by algebra, as in Loader's "Fast and accurate computation of binomial probabilities". The callers
have checked that the parameters are valid and that the point is not outside the support.
"""

import math
from functools import partial

import numpy as np

from bips_core.numerics.compiled import inlined
from bips_core.numerics.elementary import (
    LOG_ROOT_TWO_PI,
    STIRLING_FROM,
    log,
    log1p,
    log_gamma,
    stirling_error,
)
from bips_core.stats.univariate import density

_mending = partial(density, mends=True)


@inlined
def _factorial_remainder(x: float) -> float:
    """log x! less x log x - x."""
    if x >= STIRLING_FROM:
        return 0.5 * log(x) + LOG_ROOT_TWO_PI + stirling_error(x)
    return log_gamma(x + 1.0) - x * log(x) + x if x > 0.0 else 0.0


@inlined
def _half_deviance(x: float, mean: float, excess: float) -> float:
    """x log(x / mean) - excess. `excess` is x - mean, which the caller may know to more digits."""
    v, ratio = 0.5 * excess / (0.5 * x + 0.5 * mean), x / mean
    if abs(v) < 0.1:  # log(x / mean) is 2 atanh(v), whose first term is taken out
        w = v * v
        tail = 1 / 9 + w * (1 / 11 + w * (1 / 13 + w * (1 / 15 + w / 17)))
        return v * (excess + x * (2.0 * w * (1 / 3 + w * (1 / 5 + w * (1 / 7 + w * tail)))))
    in_range = (ratio > 1e-300) & (ratio < 1e300)
    return (
        mean if x == 0.0 else x * (log(ratio if in_range else x) - (0.0 if in_range else log(mean))) - excess
    )


@inlined
def _events(k: float, mu: float) -> float:
    """The Poisson log probability, for a count that need not be whole."""
    return -_factorial_remainder(k) - _half_deviance(k, mu, k - mu)


@inlined
def _trials(successes: float, failures: float, p: float) -> float:
    """The binomial log probability, for counts that need not be whole."""
    n, q = successes + failures, 1.0 - p
    excess = successes * q - failures * p
    ways = _factorial_remainder(n) - _factorial_remainder(successes) - _factorial_remainder(failures)
    return ways - _half_deviance(successes, n * p, excess) - _half_deviance(failures, n * q, -excess)


@inlined
def _at_edge(shape: float, value_at_one: float) -> float:
    """At z = 0, for a density that has the factor z^(shape - 1)."""
    return np.inf if shape < 1.0 else value_at_one if shape == 1.0 else -np.inf


@_mending
def poisson(k: float, mu: float, _: float) -> float:
    return _events(k, mu)


@_mending
def binomial(k: float, n: float, p: float) -> float:
    return _trials(k, n - k, p)


@_mending
def negative_binomial(k: float, n: float, p: float) -> float:
    return _trials(n, k, p) + (log(n) - log(n + k))


@_mending
def gamma(z: float, a: float, _: float) -> float:
    return _at_edge(a, 0.0) if z == 0.0 else _events(a, z) + (log(a) - log(z))


@_mending
def beta(z: float, a: float, b: float) -> float:
    inside = _trials(a, b, z) + (log(a) + log(b) - log(a + b)) - log(z) - log1p(-z)
    return _at_edge(a, log(b)) if z == 0.0 else _at_edge(b, log(a)) if z == 1.0 else inside


@_mending
def student(z: float, df: float, _: float) -> float:
    """Also for a z whose square would overflow."""
    half, ratio = 0.5 * df, abs(z) / math.sqrt(df)
    if half >= STIRLING_FROM:
        errors = stirling_error(half + 0.5) - stirling_error(half)
        constant = half * log1p(1.0 / df) - 0.5 + errors - LOG_ROOT_TWO_PI
    else:
        constant = log_gamma(half + 0.5) - log_gamma(half) - 0.5 * log(math.pi * df)
    return constant - (half + 0.5) * (log1p(ratio * ratio) if ratio < 1e150 else 2.0 * log(abs(z)) - log(df))
