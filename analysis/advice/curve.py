"""A squared error as a function of N, with a 95% band, and the N at which it meets a target."""

from dataclasses import dataclass

import numpy as np

from analysis.estimates.intervals import Sample, Z, level

LARGEST_N = 1e12
_CANDIDATES = np.geomspace(1, LARGEST_N, 2000)
# The mean and standard deviation of c before any data. At the onset, N·Var of the log-likelihood was 1.0 to
# 1.35 times its limit in count, volatility, growth and two local level models.
_BEND, _BEND_DOUBT = 0.25, 0.3
_MISFIT = 0.05  # how far a cell may lie off the curve, as a share of the bend there
_LIMIT_DOUBT = 0.03  # of an exact variance: its own error, and what the bend does not describe


@dataclass(frozen=True)
class Curve:
    """The log of a squared error at each candidate N, and the half-width of its band."""

    centre: np.ndarray
    half: np.ndarray

    def reaches(self, level: float, side: int = 0) -> float:
        """The least N from which the curve (or its lower, -1, or upper, +1, edge) stays under the level."""
        if not level > 0:
            return np.inf
        excess = self.centre + side * self.half - np.log(level)
        above = np.flatnonzero(excess > 0)
        if not above.size:
            return 1.0
        if (last := above[-1]) == len(excess) - 1:
            return np.inf
        crossing = np.interp(0, excess[[last + 1, last]], np.log(_CANDIDATES[[last + 1, last]]))
        return float(np.ceil(np.exp(crossing)))


def fit_curve(N: np.ndarray, squares: Sample, onset: float | None, limit: float | None = None) -> Curve:
    """Weighted least squares through the cells of one line.

    Where only N changes, theory gives the slope in the limit but not before it, so the curve is
    a - log N + c·log(1 + onset/N), which bends below the `onset` of the limit.
    An exact `limit` of N times the squared error is one more measurement, of a.
    With no onset, as when M follows N, it is a straight line of any slope.
    """
    interval = level(squares)
    total = (np.log(interval.high / interval.low).values / (2 * Z)) ** 2
    own = np.minimum(squares.relative_noise.values, total)
    # The cells share their records, so more cells do not average that part of the noise away.
    shared = np.mean(total - own)

    def terms(n: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The known part, the regressors, and the variance about the curve."""
        if onset is None:
            return 0 * n, np.stack([np.ones_like(n), np.log(n)], axis=1), 0 * n
        bend = np.log1p(onset / n)
        misfit = (_MISFIT * np.minimum(bend, 2)) ** 2
        return _BEND * bend - np.log(n), np.stack([np.ones_like(n), bend], axis=1), misfit

    known, design, misfit = terms(N)
    y, weights = np.log(interval.measured.values) - known, 1 / np.maximum(own + misfit, 1e-12)
    if limit is not None:
        design, y = np.vstack([design, [1.0, 0.0]]), np.append(y, np.log(limit))
        weights = np.append(weights, _LIMIT_DOUBT**-2)
    prior = np.diag([0.0, 0.0 if onset is None else _BEND_DOUBT**-2])
    covariance = np.linalg.inv(design.T * weights @ design + prior)
    coefficients = covariance @ (design.T * weights) @ y
    # A curve that fits worse than the noise allows gets a band that is wider in proportion.
    scatter = max(1.0, weights @ (y - design @ coefficients) ** 2 / max(len(y) - 2, 1))
    known, design, misfit = terms(_CANDIDATES)
    variance = scatter * (((design @ covariance) * design).sum(axis=1) + misfit) + shared
    return Curve(known + design @ coefficients, Z * np.sqrt(variance))
