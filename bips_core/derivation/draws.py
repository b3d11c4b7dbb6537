"""The laws of a program's continuous draws, and the functions of them that can be inverted."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaln, gammaln, logit, ndtr, xlog1py, xlogy

from bips_core.derivation.polynomials import Polynomial
from bips_core.numerics.elementary import LOG_ROOT_TWO_PI


class DrawDistribution(NamedTuple):
    """At location 0 and scale 1. A draw can be compared with a number if its law has a `mass`."""

    low: float
    high: float
    log_density: Callable[..., Any]  # of a point between those two, and the parameters
    mass: Callable[[Any, Any], Any] | None = None  # of an interval


def _student(e: Any, df: Any) -> Any:
    return -betaln(0.5, df / 2) - 0.5 * np.log(df) - (df + 1) / 2 * np.log1p(e * e / df)


def _normal_mass(low: Any, high: Any) -> Any:
    return np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))


def _exponential_mass(low: Any, high: Any) -> Any:
    return np.where(low < high, -np.exp(-low) * np.expm1(low - high), 0.0)


LAWS = {
    "normal": DrawDistribution(-np.inf, np.inf, lambda e: -0.5 * e * e - LOG_ROOT_TWO_PI, _normal_mass),
    "uniform": DrawDistribution(0.0, 1.0, lambda e: 0.0, lambda low, high: high - low),
    "exponential": DrawDistribution(0.0, np.inf, np.negative, _exponential_mass),
    "laplace": DrawDistribution(-np.inf, np.inf, lambda e: -np.abs(e) - np.log(2)),
    "t": DrawDistribution(-np.inf, np.inf, _student),
    "gamma": DrawDistribution(0.0, np.inf, lambda e, a: xlogy(a - 1, e) - e - gammaln(a)),
    "beta": DrawDistribution(0.0, 1.0, lambda e, a, b: xlogy(a - 1, e) + xlog1py(b - 1, -e) - betaln(a, b)),
}


class Draw(NamedTuple):
    """One draw. `interval` is where comparisons have confined it, if there have been any."""

    law: str
    parameters: tuple[Any, ...] = ()
    interval: tuple[Any, Any] | None = None

    @property
    def ends(self) -> tuple[Any, Any]:
        return self.interval or LAWS[self.law][:2]

    @property
    def mass(self) -> Any:
        mass = LAWS[self.law].mass
        return mass(*self.interval) if mass and self.interval else 1.0

    def between(self, low: Any, high: Any) -> "Draw":
        """An end that rounding alone parts from an old one is that one, as where chances add up to 1."""
        old = self.ends
        for end in old:
            low, high = (np.where(np.abs(new - end) < 1e-15 * np.abs(new), end, new) for new in (low, high))
        return self._replace(interval=(np.clip(low, *old), np.clip(high, *old)))

    def log_density(self, e: Any) -> Any:
        logs, (low, high) = LAWS[self.law].log_density(e, *self.parameters), self.ends
        if self.interval is None and low == -np.inf:
            return logs
        if not self.parameters:  # a point far in a tail may have been rounded to an end
            return np.where((low <= e) & (e <= high), logs, -np.inf)
        return np.where((low < e) & (e < high), logs, -np.inf)


# For each function that is one to one: from its value, its argument and the log of that argument's slope.
# Outside the function's range one of the two is NaN.
INVERSES: dict[str, Callable[..., tuple[Any, Any]]] = {
    "exp": lambda z: (np.log(z), -np.log(z)),
    "exp2": lambda z: (np.log2(z), -np.log(z * np.log(2))),
    "expm1": lambda z: (np.log1p(z), -np.log1p(z)),
    "log": lambda z: (np.exp(z), z),
    "log1p": lambda z: (np.expm1(z), z),
    "sqrt": lambda z: (z * z, np.log(2 * z)),
    "cbrt": lambda z: (z**3, np.log(3 * z * z)),
    "expit": lambda z: (logit(z), -np.log(z) - np.log1p(-z)),
    "tanh": lambda z: (np.arctanh(z), -np.log1p(z) - np.log1p(-z)),
    "sinh": lambda z: (np.arcsinh(z), -np.log(np.hypot(1, z))),
    "arcsinh": lambda z: (np.sinh(z), np.logaddexp(z, -z) - np.log(2)),
    "arctan": lambda z: (np.where(np.abs(z) < np.pi / 2, np.tan(z), np.nan), -2 * np.log(np.cos(z))),
    "reciprocal": lambda z: (1 / z, -2 * np.log(np.abs(z))),
    "power": lambda z, p: (z ** (1 / p), (1 / p - 1) * np.log(z) - np.log(np.abs(p))),
}


@dataclass(frozen=True, eq=False)
class Transformed:
    """A new unknown: one of the INVERSES' functions, of something that is affine in earlier unknowns."""

    name: str
    argument: Polynomial
    parameters: tuple[Any, ...] = ()
