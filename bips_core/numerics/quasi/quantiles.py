"""The quantile function of each draw that has one, under numpy's names for it and for its parameters."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from bips_core.numerics.arrays import Array
from bips_core.numerics.quasi import counts, shapes
from bips_core.numerics.quasi.normal import normal_quantile


def _exponential(u: Array) -> Array:
    return -np.log1p(-u)


def _triangular(u: Array, left: Any, mode: Any, right: Any) -> Array:
    rising, falling = (right - left) * (mode - left), (right - left) * (right - mode)
    below = u * (right - left) < mode - left
    return np.where(below, left + np.sqrt(u * rising), right - np.sqrt((1 - u) * falling))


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
    "standard_t": shapes.student,
    "standard_gamma": shapes.gamma,
    "gamma": lambda u, shape, scale=1.0: scale * shapes.gamma(u, shape),
    "chisquare": lambda u, df: 2 * shapes.gamma(u, df / 2),
    "beta": shapes.beta,
    "f": shapes.f,
    "weibull": lambda u, a: (a > 0) * _exponential(u) ** (1 / np.where(a > 0, a, 1)),
    "pareto": lambda u, a: np.expm1(_exponential(u) / a),
    "rayleigh": lambda u, scale=1.0: scale * np.sqrt(2 * _exponential(u)),
    "power": lambda u, a: u ** (1 / a),
    "triangular": _triangular,
    "geometric": counts.geometric,
    "poisson": counts.poisson,
    "binomial": counts.binomial,
    "negative_binomial": counts.negative_binomial,
}
