"""The maximum of a noisy likelihood, and the curvature there, from polynomials fitted to fresh estimates.

The largest of many estimates is too high and in the wrong place. So a quadratic is fitted round the best
draw, and moved and rescaled until it holds its own maximum. A cubic on new points then gives the result.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy import optimize, stats

from bips_core.numerics.arrays import Array
from sweeps.fitting.posterior import log_mean

_SPREAD = 0.7  # of a design's points along any direction, in standard errors
_GROUPS = 16  # of the jackknife
_MOST_MOVES, _MOST_CUBICS = 15, 4


@dataclass(frozen=True)
class Maximum:
    values: Array  # over the parameters, as are the next four
    errors: Array  # Monte Carlo
    standard_errors: Array  # NaN at an edge, and infinite where the likelihood is flat
    at_edge: Array
    is_flat: Array
    log_likelihood: float
    log_likelihood_error: float
    is_settled: bool  # whether a polynomial has held its own maximum, and fitted the estimates

    def variables(self) -> dict[str, Array | float]:
        return {
            "mle": self.values,
            "mle_standard_error": self.standard_errors,
            "mle_error": self.errors,
            "max_log_likelihood": self.log_likelihood,
            "max_log_likelihood_error": self.log_likelihood_error,
        }


class _Polynomial:
    """Fitted by least squares. Its coefficients are held as a symmetric form in (1, x), of degree 2 or 3."""

    def __init__(self, x: Array, y: Array, degree: int) -> None:
        ones = np.column_stack([np.ones(len(x)), x])
        terms = np.array(list(combinations_with_replacement(range(ones.shape[1]), degree)))
        design = ones[:, terms].prod(axis=2)
        coefficients = np.linalg.lstsq(design, y - y.max(), rcond=None)[0]
        self.fitted = design @ coefficients
        self.residual_variance = ((y - y.max() - self.fitted) ** 2).sum() / (len(y) - len(terms))
        form = np.zeros((ones.shape[1],) * 3)
        form[tuple(np.pad(terms, ((0, 0), (3 - degree, 0))).T)] = coefficients
        orders = ((0, 1, 2), (0, 2, 1), (1, 0, 2), (1, 2, 0), (2, 0, 1), (2, 1, 0))
        self._form = sum(form.transpose(order) for order in orders) / 6

    def at(self, x: Array) -> tuple[float, Array, Array]:
        """The value, the gradient, and minus the Hessian."""
        one = np.append(1.0, x)
        matrix = self._form @ one
        return float(one @ matrix @ one), 3 * (matrix @ one)[1:], -6 * matrix[1:, 1:]


class _Search:
    """A point is centre + root · x for x in a ball, in each parameter's own scale or in its logarithm."""

    def __init__(
        self,
        log_likelihood: Callable[[Array], Array],
        rng: np.random.Generator,
        draws: Array,
        best: int,
        edges: Array,
        is_noisy: bool,
    ) -> None:
        self.log_likelihood, self.rng, self.is_noisy = log_likelihood, rng, is_noisy
        self.d = draws.shape[1]
        with np.errstate(all="ignore"):
            self.is_log = (edges[0] > 0) & (abs(stats.skew(np.log(draws))) < abs(stats.skew(draws)))
            self.low, self.high = np.nan_to_num(np.where(self.is_log, np.log(edges), edges))
            points = np.clip(np.where(self.is_log, np.log(draws), draws), self.low, self.high)
        self.centre, self.radius = points[best], _SPREAD * math.sqrt(self.d + 2)
        # The nearest draws give the first scale, since the others may lie round another mode.
        whitened = np.linalg.solve(_root_of(points), (points - self.centre).T)
        self.root = 1.5 * _root_of(points[np.argsort((whitened**2).sum(axis=0))[: len(points) // 3]])

    def values(self, x: Array) -> Array:
        points = np.clip(self.centre + x @ self.root.T, self.low, self.high)
        return np.where(self.is_log, np.exp(np.where(self.is_log, points, 0.0)), points)

    def design(self, size: int) -> tuple[Array, Array, Array]:
        """Points in the ball that have a likelihood, its log at each, and that estimate's variance.

        The log of an estimate is too low by half its variance, which differs from point to point. Two
        estimates at each point remove that bias, by the jackknife.
        """
        x = np.empty((0, self.d))
        for _ in range(200):
            normals = self.rng.standard_normal((4 * size, self.d + 2))
            ball = self.radius * (normals / np.linalg.norm(normals, axis=1, keepdims=True))[:, : self.d]
            points = self.centre + ball @ self.root.T
            x = np.vstack([x, ball[((self.low < points) & (points < self.high)).all(axis=1)]])[:size]
            if len(x) == size:
                break
        copies = 1 + self.is_noisy
        found = self.log_likelihood(np.tile(self.values(x), (copies, 1))).reshape(copies, -1)
        alive = np.isfinite(found).all(axis=0)
        one, other = found[0, alive], found[-1, alive]
        middle = (one + other) / 2
        correction = 2 * (np.logaddexp(one, other) - math.log(2) - middle)
        return x[alive], middle + correction, (one - other) ** 2 / 4 + 2 / 3 * correction**2

    def peak(self, surface: _Polynomial, start: Array) -> Array:
        """The surface's maximum within the ball and the prior's edges."""
        scales = np.linalg.norm(self.root, axis=1)
        rows = np.vstack([self.root, -self.root]) / np.tile(scales, 2)[:, None]
        room = np.minimum(
            np.append(self.centre - self.low, self.high - self.centre) / np.tile(scales, 2), 1e3
        )
        limits = [
            {"type": "ineq", "fun": lambda x: self.radius**2 - x @ x, "jac": lambda x: -2 * x},
            {"type": "ineq", "fun": lambda x: room + rows @ x, "jac": lambda x: rows},
        ]

        def depth(x: Array) -> tuple[float, Array]:
            value, gradient, _ = surface.at(x)
            return -value, -gradient

        found = optimize.minimize(depth, start, jac=True, method="SLSQP", constraints=limits, tol=1e-12).x
        return found if found @ found < 1.01 * self.radius**2 else start

    def best(self, surface: _Polynomial, x: Array) -> tuple[Array, bool]:
        """The peak; or, with True, the best of the design's points if the likelihood is zero at the peak."""
        highest = x[surface.fitted.argmax()]
        peak = self.peak(surface, highest)
        is_zero = not np.isfinite(self.log_likelihood(self.values(np.tile(peak, (2, 1))))).any()
        return highest if is_zero else peak, is_zero

    def at_edge(self, x: Array) -> Array:
        point, slack = self.centre + self.root @ x, 1e-6 * np.linalg.norm(self.root, axis=1)
        return (point < self.low + slack) | (point > self.high - slack)

    def move(self, x: Array, scaling: Array | float = 1.0) -> None:
        self.centre = np.clip(self.centre + self.root @ x, self.low, self.high)
        self.root = np.dot(self.root, scaling)

    def approach(self) -> None:
        """Move the centre to the maximum, and make the ball's unit a standard error in every direction."""
        terms, is_near = math.comb(self.d + 2, 2), False
        for _ in range(_MOST_MOVES):
            x, y, variances = self.design(max(100, 6 * terms) * (1 + is_near) if self.is_noisy else 4 * terms)
            if len(x) < 1.5 * terms:
                self.move(np.zeros(self.d), 0.5)
                continue
            surface = _Polynomial(x, y, 2)
            if surface.residual_variance > 0.5 + 2 * variances.mean():
                self.move(x[y.argmax()], 0.5)
                continue
            peak = self.best(surface, x)[0]
            height, gradient, curvature = surface.at(peak)
            # Where it is flat, the prior's width sets the scale; and at an edge, the slope does.
            slopes = np.linalg.solve(self.root.T, gradient) * self.at_edge(peak)
            limits = np.hypot(4 / (self.high - self.low), slopes)[:, None] * self.root
            precisions, directions = np.linalg.eigh(curvature + limits.T @ limits)
            scales = np.clip(precisions, 1 / 4, 9) ** -0.5
            self.move(peak, directions * scales)
            was_near, gain = is_near, height - surface.at(np.zeros(self.d))[0]
            is_near = bool(gain < 0.25 + 0.02 * self.d and (abs(np.log(scales)) < 0.45).all())
            if is_near and was_near:
                return

    def finish(self) -> Maximum | None:
        terms, unit = math.comb(self.d + 3, 3), 1.0  # the ball's unit, in standard errors
        for attempt in range(1, _MOST_CUBICS + 1):
            x, y, variances = self.design(max(600, 10 * terms) if self.is_noisy else 3 * terms)
            if len(x) < 1.5 * terms:
                return None
            surface = _Polynomial(x, y, 3)
            peak, is_blocked = self.best(surface, x)
            gain = surface.at(peak)[0] - surface.at(np.zeros(self.d))[0]
            is_outside = not is_blocked and peak @ peak > 0.9 * self.radius**2 and gain > 0.25 * unit**2
            misfit = surface.residual_variance - variances.mean() * (1 + 10 / math.sqrt(len(x)))
            # Away from the centre a cubic's curvature is noisy, so move there, unless the gain is chance.
            chance = 2 * math.sqrt(variances.mean() * terms / len(x))
            is_off_centre = not is_blocked and gain > 0.05 * unit**2 + chance
            if attempt == _MOST_CUBICS or not (is_off_centre or misfit > (1e-3 * unit**2) ** 2):
                break
            self.move(peak, 1.0 if is_off_centre else 0.5)
            unit *= 1.0 if is_off_centre else 0.5
        is_settled = not is_outside and misfit < (0.05 * unit**2) ** 2

        groups = np.arange(len(x)) % _GROUPS
        others = [_Polynomial(x[groups != k], y[groups != k], 3) for k in range(_GROUPS)]
        peaks = [self.values(self.peak(other, peak)) for other in others]
        errors = np.std(peaks, axis=0) * math.sqrt(_GROUPS - 1)
        values, at_edge = self.values(peak), self.at_edge(peak) | is_blocked
        # Flatness is judged in the middle of the points, since on a ridge the noise puts the peak anywhere.
        deviations = self._deviations(surface, others, x.mean(axis=0), at_edge, unit)
        if np.isfinite(deviations[~at_edge]).all():
            deviations = self._deviations(surface, others, peak, at_edge, unit)
        deviations[at_edge] = np.nan
        is_flat, is_settled = np.isinf(deviations), is_settled and not np.isnan(deviations[~at_edge]).any()
        heights = self.log_likelihood(np.tile(values, (200 if self.is_noisy else 2, 1)))
        standard_errors = deviations * np.where(self.is_log, values, 1.0)
        errors = np.where(is_blocked | is_flat, np.nan, errors)
        return Maximum(
            values, errors, standard_errors, at_edge, is_flat, *log_mean(heights), bool(is_settled)
        )

    def _deviations(
        self, surface: _Polynomial, others: list[_Polynomial], peak: Array, at_edge: Array, unit: float
    ) -> Array:
        """Standard errors, with those at an edge held there. Infinite if flat; NaN if noise hides that."""
        free = np.linalg.svd(self.root[at_edge])[2][at_edge.sum() :].T if at_edge.any() else np.eye(self.d)
        curvatures, directions = np.linalg.eigh(free.T @ surface.at(peak)[2] @ free)
        directions = free @ directions
        repeats = [np.diag(directions.T @ other.at(peak)[2] @ directions) for other in others]
        noise = np.std(repeats, axis=0) * math.sqrt(_GROUPS - 1)
        is_level = curvatures < np.maximum(3 * noise, 0.02 * unit**2)
        loadings = (self.root @ directions) ** 2
        deviations = np.sqrt(loadings[:, ~is_level] @ (1 / curvatures[~is_level]))
        for which, value in [(is_level, np.inf), (is_level & (noise > 0.2 * unit**2), np.nan)]:
            deviations[loadings[:, which].sum(axis=1) > 0.1 * loadings.sum(axis=1)] = value
        return deviations


def _root_of(points: Array) -> Array:
    covariance = np.atleast_2d(np.cov(points, rowvar=False))
    floor = 1e-9 * covariance.diagonal() + (1e-12 * np.abs(points).max(axis=0)) ** 2 + 1e-300
    return np.linalg.cholesky(covariance + np.diag(floor))


def find_maximum(
    log_likelihood: Callable[[Array], Array],
    rng: np.random.Generator,
    draws: Array,
    heights: Array,
    edges: Array,
    is_noisy: bool = True,
) -> Maximum:
    """The maximum between the `edges` that is nearest to the best of the posterior's draws.

    Args:
        log_likelihood: gives a fresh estimate for each row of values.
        rng: for the designs.
        draws: (draw, parameter).
        heights: an estimate of the log-likelihood at each draw.
        edges: the lowest and highest values, (2, parameter).
        is_noisy: False if `log_likelihood` is exact.
    """
    search = _Search(log_likelihood, rng, draws, int(heights.argmax()), edges, is_noisy)
    search.approach()
    if found := search.finish():
        return found
    unknown, neither = np.full(search.d, np.nan), np.zeros(search.d, bool)
    return Maximum(unknown, unknown, unknown, neither, neither, math.nan, math.nan, False)
