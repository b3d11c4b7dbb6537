"""The laws of a program's continuous draws, and the functions of them that can be inverted."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.special import betaln, erfcinv, erfinv, gammaln, logit, ndtr, stdtr, xlog1py, xlogy

from bips_core.derivation.polynomials import Polynomial
from bips_core.numerics.elementary import LOG_ROOT_TWO_PI


class DrawDistribution(NamedTuple):
    """At location 0 and scale 1. A draw can be compared with a number if its law has a `mass`."""

    low: float
    high: float
    log_density: Callable[..., Any]  # of a point between those two, and the parameters
    mass: Callable[..., Any] | None = None  # of an interval, given its ends and the parameters
    middle: Callable[..., Any] = lambda *_: 0.0  # a point in its bulk, given the parameters


def _student(e: Any, df: Any) -> Any:
    return -betaln(0.5, df / 2) - 0.5 * np.log(df) - (df + 1) / 2 * np.log1p(e * e / df)


def _symmetric_mass(tail: Callable[..., Any], low: Any, high: Any, *parameters: Any) -> Any:
    """`tail` is the distribution function below zero, where it keeps its digits."""
    a, b = (tail(*parameters, -np.abs(end)) for end in (low, high))
    return np.where(low > 0, a - b, np.where(high < 0, b - a, (0.5 - a) + (0.5 - b)))


def _exponential_mass(low: Any, high: Any) -> Any:
    return np.where(low < high, -np.exp(-low) * np.expm1(low - high), 0.0)


LAWS = {
    "normal": DrawDistribution(
        -np.inf, np.inf, lambda e: -0.5 * e * e - LOG_ROOT_TWO_PI, partial(_symmetric_mass, ndtr)
    ),
    "uniform": DrawDistribution(0.0, 1.0, lambda e: 0.0, lambda low, high: high - low),
    "exponential": DrawDistribution(0.0, np.inf, np.negative, _exponential_mass),
    "laplace": DrawDistribution(
        -np.inf, np.inf, lambda e: -np.abs(e) - np.log(2), partial(_symmetric_mass, lambda e: np.exp(e) / 2)
    ),
    "t": DrawDistribution(-np.inf, np.inf, _student, partial(_symmetric_mass, stdtr)),
    "gamma": DrawDistribution(0.0, np.inf, lambda e, a: xlogy(a - 1, e) - e - gammaln(a), middle=lambda a: a),
    "beta": DrawDistribution(
        0.0,
        1.0,
        lambda e, a, b: xlogy(a - 1, e) + xlog1py(b - 1, -e) - betaln(a, b),
        middle=lambda a, b: a / (a + b),
    ),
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
        return mass(*self.interval, *self.parameters) if mass and self.interval else 1.0

    @property
    def typical(self) -> Any:
        """A value that it may take, and at which its density is not far from the largest."""
        (low, high), middle = self.ends, LAWS[self.law].middle(*self.parameters)
        margin = np.minimum(high - low, 1.0) / 2
        return np.where(
            (low < middle) & (middle < high), middle, np.clip(middle, low + margin, high - margin)
        )

    def between(self, low: Any, high: Any) -> "Draw":
        """An end that rounding alone parts from an old one is that one, as where chances add up to 1."""
        old = self.ends
        for end in old:
            low, high = (np.where(np.abs(new - end) < 1e-14 * np.abs(new), end, new) for new in (low, high))
        return self._replace(interval=(np.clip(low, *old), np.clip(high, *old)))

    def log_density(self, e: Any) -> Any:
        logs, (low, high) = LAWS[self.law].log_density(e, *self.parameters), self.ends
        if self.interval is None and low == -np.inf:
            return logs
        if not self.parameters:  # a point far in a tail may have been rounded to an end
            return np.where((low <= e) & (e <= high), logs, -np.inf)
        return np.where((low < e) & (e < high), logs, -np.inf)


def _whole_root(z: Any, p: Any) -> tuple[Any, Any]:
    root, log_slope = INVERSES["power"](np.abs(z) if p % 2 else z, p)
    return np.sign(z) * root, log_slope


def _of_ratio(z: Any, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    return (a - z * c) / (z * d - b), np.log(np.abs(b * c - a * d)) - 2 * np.log(np.abs(z * d - b))


# For each function: from its value, its argument and the log of that argument's slope.
# Outside the function's range one of the two is NaN.
INVERSES: dict[str, Callable[..., tuple[Any, Any]]] = {
    "exp": lambda z: (np.log(z), -np.log(z)),
    "exp2": lambda z: (np.log2(z), -np.log(z * np.log(2))),
    "expm1": lambda z: (np.log1p(z), -np.log1p(z)),
    "log": lambda z: (np.exp(z), z),
    "log2": lambda z: (np.exp2(z), z * np.log(2) + np.log(np.log(2))),
    "log10": lambda z: (10.0**z, z * np.log(10) + np.log(np.log(10))),
    "log1p": lambda z: (np.expm1(z), z),
    "sqrt": lambda z: (z * z, np.log(2 * z)),
    "cbrt": lambda z: (z**3, np.log(3 * z * z)),
    "expit": lambda z: (logit(z), -np.log(z) - np.log1p(-z)),
    "tanh": lambda z: (np.arctanh(z), -np.log1p(z) - np.log1p(-z)),
    "sinh": lambda z: (np.arcsinh(z), -np.log(np.hypot(1, z))),
    "arcsinh": lambda z: (np.sinh(z), np.logaddexp(z, -z) - np.log(2)),
    "arctan": lambda z: (np.where(np.abs(z) < np.pi / 2, np.tan(z), np.nan), -2 * np.log(np.cos(z))),
    "arctanh": lambda z: (np.tanh(z), np.log(4) - 2 * np.logaddexp(z, -z)),
    "arcsin": lambda z: (np.where(np.abs(z) < np.pi / 2, np.sin(z), np.nan), np.log(np.cos(z))),
    "erf": lambda z: (erfinv(z), erfinv(z) ** 2 + np.log(np.pi / 4) / 2),
    "erfc": lambda z: (erfcinv(z), erfcinv(z) ** 2 + np.log(np.pi / 4) / 2),
    "ndtri": lambda z: (ndtr(z), -0.5 * z * z - LOG_ROOT_TWO_PI),
    "softplus": lambda z: (z + np.log(-np.expm1(-z)), -np.log(-np.expm1(-z))),
    "absolute": lambda z: (np.where(z < 0, np.nan, z), 0.0),
    "ratio": _of_ratio,
    "whole power": _whole_root,
    "power": lambda z, p: (z ** (1 / p), (1 / p - 1) * np.log(z) - np.log(np.abs(p))),
}
_NOT_UFUNCS: dict[str, Callable[..., Any]] = {
    "softplus": partial(np.logaddexp, 0.0),
    "ratio": lambda e, a, b, c, d: (a + b * e) / (c + d * e),
    "whole power": np.float_power,
}


@dataclass(frozen=True, eq=False)
class Transformed:
    """A new unknown: one of the INVERSES' functions, of something that is affine in earlier unknowns."""

    name: str
    argument: Polynomial
    parameters: tuple[Any, ...] = ()

    def __hash__(self) -> int:
        return hash((self.name, self.argument))

    def __eq__(self, other: object) -> bool:
        """So the two in exp(z) / (1 + exp(z)) are one unknown."""
        if not isinstance(other, Transformed) or self.parameters:
            return self is other
        return self.name == other.name and self.argument is other.argument

    def __call__(self, argument: Any) -> Any:
        function = _NOT_UFUNCS.get(self.name) or getattr(np, self.name, None) or getattr(special, self.name)
        return function(argument, *self.parameters)

    def preimages(self, z: Any) -> Iterator[tuple[Any, Any]]:
        """Each argument that gives z, with the log of its slope. An even function has two."""
        argument, log_slope = INVERSES[self.name](z, *self.parameters)
        yield argument, log_slope
        if self.name == "absolute" or (self.name == "whole power" and self.parameters[0] % 2 == 0):
            yield -argument, log_slope
