"""Log densities on the line, the half line, the unit interval and the circle."""

import math
from typing import Any

import numpy as np

from bips_core.numerics.compiled import inlined
from bips_core.numerics.elementary import LOG_ROOT_TWO_PI, cosine_and_sine, log, log1p, log_gamma
from bips_core.stats import large_shapes
from bips_core.stats.univariate import LARGEST_SHAPE, Univariate, density

_PI_HIGH = float(np.float32(math.pi))  # a whole number of turns times this is exact
_PI_LOW = math.pi - _PI_HIGH + math.sin(math.pi)


@inlined
def _is_valid(shape: float) -> bool:
    return (shape > 1e-300) & (shape < np.inf)


@inlined
def _unless_large(value: float, shape: float) -> float:
    return value if shape <= LARGEST_SHAPE else np.inf


@density
def _normal(z: float, _: float, __: float) -> float:
    return -0.5 * (z * z) - LOG_ROOT_TWO_PI


@density
def _laplace(z: float, _: float, __: float) -> float:
    return -abs(z) - math.log(2)


@density
def _cauchy(z: float, _: float, __: float) -> float:
    value = -math.log(math.pi) - log(1.0 + z * z)
    return value if abs(z) < 1e150 else np.nan


@density
def _student(z: float, df: float, _: float) -> float:
    constant = log_gamma(0.5 * df + 0.5) - log_gamma(0.5 * df) - 0.5 * log(math.pi * df)
    value = constant - (0.5 * df + 0.5) * log(1.0 + z * z * (1.0 / df))
    return _unless_large(value, df if abs(z) < 1e75 else np.inf) if _is_valid(df) else np.nan


@density
def _log_normal(z: float, s: float, _: float) -> float:
    deviation = log(z) / s
    value = -0.5 * deviation * deviation - log(z) - (log(s) + LOG_ROOT_TWO_PI)
    return (-np.inf if z <= 0.0 else value) if (s > 1e-100) & (s < 1e100) else np.nan


@density
def _gamma(z: float, a: float, _: float) -> float:
    value = (0.0 if a == 1.0 else (a - 1.0) * log(z)) - z - log_gamma(a)
    return (-np.inf if z < 0.0 else _unless_large(value, a)) if _is_valid(a) else np.nan


@density
def _beta(z: float, a: float, b: float) -> float:
    value = (0.0 if a == 1.0 else (a - 1.0) * log(z)) + (0.0 if b == 1.0 else (b - 1.0) * log1p(-z))
    value += 0.0 * z + log_gamma(a + b) - log_gamma(a) - log_gamma(b)  # NaN at NaN, whatever the shapes
    value = -np.inf if (z < 0.0) | (z > 1.0) else _unless_large(value, a + b)
    return value if _is_valid(a) & _is_valid(b) & _is_valid(a + b) else np.nan


@density
def _von_mises(z: float, kappa: float, log_constant: float) -> float:
    """cos z - 1 is -2 sin²(z/2), which loses no digits near the mode."""
    half_turns = np.rint(z * (1 / math.pi))
    cosine, sine = cosine_and_sine(0.5 * (z - half_turns * _PI_HIGH - half_turns * _PI_LOW))
    half_sine = sine if np.rint(0.5 * half_turns) == 0.5 * half_turns else cosine
    value = -2.0 * kappa * half_sine * half_sine - log_constant
    return value if (kappa >= 0.0) & (kappa < np.inf) & (abs(z) < 1e6) else np.nan


class Normal(Univariate):
    fill = _normal

    def logpdf(self, x: Any, loc: Any = 0.0, scale: Any = 1.0) -> Any:
        """The normal log density.

        Args:
            x: the points. All arguments are numbers or arrays that broadcast together.
            loc: the mean.
            scale: the standard deviation.

        Returns:
            An array of that broadcast shape: −inf outside the support, and NaN for an impossible parameter.
        """
        return self._evaluate(x, 0.0, 0.0, loc, scale)


class Laplace(Univariate):
    fill = _laplace

    def logpdf(self, x: Any, loc: Any = 0.0, scale: Any = 1.0) -> Any:
        """The Laplace log density, that of exp(−|x − loc| / scale) / (2 scale).

        Args:
            x: the points. All arguments are numbers or arrays that broadcast together.
            loc: the mean.
            scale: the mean absolute deviation.

        Returns:
            An array of that broadcast shape: −inf outside the support, and NaN for an impossible parameter.
        """
        return self._evaluate(x, 0.0, 0.0, loc, scale)


class Cauchy(Univariate):
    fill = _cauchy

    def logpdf(self, x: Any, loc: Any = 0.0, scale: Any = 1.0) -> Any:
        """The Cauchy log density.

        Args:
            x: the points. All arguments are numbers or arrays that broadcast together.
            loc: the median.
            scale: half the interquartile range.

        Returns:
            An array of that broadcast shape: −inf outside the support, and NaN for an impossible parameter.
        """
        return self._evaluate(x, 0.0, 0.0, loc, scale)


class Student(Univariate):
    fill = _student
    shapes, large = 1, large_shapes.student

    def logpdf(self, x: Any, df: Any, loc: Any = 0.0, scale: Any = 1.0) -> Any:
        """The log density of Student's t.

        Args:
            x: the points. All arguments are numbers or arrays that broadcast together.
            df: the degrees of freedom.
            loc: the median.
            scale: the factor by which a standard t is multiplied.

        Returns:
            An array of that broadcast shape: −inf outside the support, and NaN for an impossible parameter.
        """
        return self._evaluate(x, df, 0.0, loc, scale)


class LogNormal(Univariate):
    fill = _log_normal
    shapes = 1

    def logpdf(self, x: Any, s: Any, loc: Any = 0.0, scale: Any = 1.0) -> Any:
        """The log-normal log density.

        Args:
            x: the points. All arguments are numbers or arrays that broadcast together.
            s: the standard deviation of log(x − loc).
            loc: the lower end of the support.
            scale: the median of x − loc, which is exp of the logarithm's mean.

        Returns:
            An array of that broadcast shape: −inf outside the support, and NaN for an impossible parameter.
        """
        return self._evaluate(x, s, 0.0, loc, scale)


class Gamma(Univariate):
    fill = _gamma
    shapes, large = 1, large_shapes.gamma

    def logpdf(self, x: Any, a: Any, loc: Any = 0.0, scale: Any = 1.0) -> Any:
        """The gamma log density.

        Args:
            x: the points. All arguments are numbers or arrays that broadcast together.
            a: the shape.
            loc: the lower end of the support.
            scale: 1 / rate, so that the mean is loc + a × scale.

        Returns:
            An array of that broadcast shape: −inf outside the support, and NaN for an impossible parameter.
        """
        return self._evaluate(x, a, 0.0, loc, scale)


class Beta(Univariate):
    fill = _beta
    shapes, large = 2, large_shapes.beta

    def logpdf(self, x: Any, a: Any, b: Any, loc: Any = 0.0, scale: Any = 1.0) -> Any:
        """The beta log density.

        Args:
            x: the points. All arguments are numbers or arrays that broadcast together.
            a: the first shape; on (0, 1) the mean is a / (a + b).
            b: the second shape.
            loc: the lower end of the support.
            scale: the length of the support.

        Returns:
            An array of that broadcast shape: −inf outside the support, and NaN for an impossible parameter.
        """
        return self._evaluate(x, a, b, loc, scale)


class VonMises(Univariate):
    fill = _von_mises
    shapes = 1

    def logpdf(self, x: Any, kappa: Any, loc: Any = 0.0, scale: Any = 1.0) -> Any:
        """The von Mises log density of an angle, in radians.

        Args:
            x: the points. All arguments are numbers or arrays that broadcast together.
            kappa: the concentration.
            loc: the mean direction.
            scale: the period over 2π.

        Returns:
            An array of that broadcast shape: −inf outside the support, and NaN for an impossible parameter.
        """
        from scipy.special import i0e

        with np.errstate(all="ignore"):
            log_constant = np.log(2 * math.pi * i0e(np.asarray(kappa, float)))
        return self._evaluate(x, kappa, log_constant, loc, scale)


norm, laplace, cauchy, t = Normal("norm"), Laplace("laplace"), Cauchy("cauchy"), Student("t")
lognorm, gamma, beta, vonmises = LogNormal("lognorm"), Gamma("gamma"), Beta("beta"), VonMises("vonmises")
