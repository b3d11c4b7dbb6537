"""The maximum of a noisy likelihood, and the curvature there, from polynomials fitted to fresh estimates.

The largest of many estimates is too high and in the wrong place. So a quadratic is fitted round the best
draw, and moved and rescaled until it holds its own maximum. A cubic on new points then gives the result,
or, where the log-likelihood is far from quadratic, a polynomial of higher degree on more points.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import optimize, stats

from bips_core.numerics.arrays import Array
from sweeps.fitting.polynomial import GROUPS, Polynomial, jackknife_error, jackknifed
from sweeps.fitting.posterior import log_mean

_SPREAD = 0.7  # of a design's points along any direction, in standard errors
_MOST_MOVES, _MOST_CUBICS = 15, 4
_HIGHEST_DEGREE, _MOST_TERMS = 6, 1001  # a quartic in ten parameters
_SKEWED = 0.025  # the root mean square of the cubic terms beyond which the quartic ones matter too


@dataclass(frozen=True)
class Maximum:
    values: Array  # over the parameters, as are the next five
    errors: Array  # Monte Carlo
    standard_errors: Array  # infinite if flat; NaN at an edge, or if noise hides the curvature
    standard_error_errors: Array  # Monte Carlo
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
            "mle_standard_error_error": self.standard_error_errors,
            "max_log_likelihood": self.log_likelihood,
            "max_log_likelihood_error": self.log_likelihood_error,
        }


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
        is_linear: Array | bool = False,
    ) -> None:
        self.log_likelihood, self.rng, self.is_noisy = log_likelihood, rng, is_noisy
        self.d = draws.shape[1]
        self.is_pressed = np.zeros(self.d, bool)  # whether the likelihood is still rising at an edge
        with np.errstate(all="ignore"):
            self.is_log = (edges[0] > 0) & (abs(stats.skew(np.log(draws))) < abs(stats.skew(draws)))
            self.is_log &= np.logical_not(is_linear)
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

    def peak(self, surface: Polynomial, start: Array) -> Array:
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

    def best(self, surface: Polynomial, x: Array) -> tuple[Array, bool]:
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
            surface = Polynomial(x, y, 2)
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

    def _has_room(self, degree: int) -> bool:
        return degree <= _HIGHEST_DEGREE and math.comb(self.d + degree, degree) <= _MOST_TERMS

    def _needs_more_than(self, cubic: Polynomial, x: Array, y: Array) -> bool:
        """A cubic takes quartic terms for curvature. Noise hides those, but large cubic terms imply them."""
        return self._has_room(4) and (
            cubic.excess_over(Polynomial(x, y, 2), 0.01) > _SKEWED
            or Polynomial(x, y, 4).excess_over(cubic, 0.01) > 0
        )

    def _quartic_or_higher(self, x: Array, y: Array) -> Polynomial:
        """Odd terms move the peak and even ones its curvature, so the degree rises by two."""
        surface = Polynomial(x, y, 4)
        while self._has_room(surface.degree + 2):
            if not (higher := Polynomial(x, y, surface.degree + 2)).excess_over(surface, 0.01):
                break
            surface = higher
        return surface

    def finish(self) -> Maximum | None:
        terms, unit = math.comb(self.d + 3, 3), 1.0  # the ball's unit, in standard errors
        size = max(600, 10 * terms) if self.is_noisy else 3 * terms
        for attempt in range(1, _MOST_CUBICS + 1):
            x, y, variances = self.design(size)
            if len(x) < 1.5 * terms:
                return None
            surface = Polynomial(x, y, 3)
            peak, is_blocked = self.best(surface, x)
            gain = surface.at(peak)[0] - surface.at(np.zeros(self.d))[0]
            # Away from the centre a cubic's curvature is noisy, so move there, unless the gain is chance.
            chance = 2 * math.sqrt(variances.mean() * terms / len(x))
            is_off_centre = not is_blocked and gain > 0.05 * unit**2 + chance
            is_final = attempt == _MOST_CUBICS or not is_off_centre
            is_free = not is_blocked and len(x) > size / 2 and not self._pressed(x, y, surface, peak).any()
            if self.is_noisy and is_final and is_free and self._needs_more_than(surface, x, y):
                x, y, variances = map(
                    np.concatenate, zip((x, y, variances), self.design(2 * size), strict=True)
                )
                peak, is_blocked = self.best(surface := self._quartic_or_higher(x, y), x)
                gain = surface.at(peak)[0] - surface.at(np.zeros(self.d))[0]
            is_outside = not is_blocked and peak @ peak > 0.9 * self.radius**2 and gain > 0.25 * unit**2
            misfit = surface.residual_variance - variances.mean() * (1 + 10 / math.sqrt(len(x)))
            if attempt == _MOST_CUBICS or not (is_off_centre or misfit > (1e-3 * unit**2) ** 2):
                break
            self.move(peak, 1.0 if is_off_centre else 0.5)
            unit *= 1.0 if is_off_centre else 0.5
        is_settled = not is_outside and misfit < (0.05 * unit**2) ** 2

        others = jackknifed(x, y, surface.degree)
        peaks = [self.peak(other, peak) for other in others]
        errors = jackknife_error([self.values(each) for each in peaks])
        values, at_edge = self.values(peak), self.at_edge(peak) | is_blocked
        self.is_pressed = self._pressed(x, y, surface, peak)
        # Flatness is judged in the middle of the points, since on a ridge the noise puts the peak anywhere,
        # even at an edge.
        middle, held = x.mean(axis=0), self.is_pressed | is_blocked
        deviations = self._deviations(surface, middle, others, [middle] * GROUPS, held, unit)
        if np.isfinite(deviations[0, ~held]).all():
            deviations = self._deviations(surface, peak, others, peaks, at_edge, unit)
        is_flat = np.isinf(deviations[0])
        at_edge &= ~is_flat
        deviations[:, at_edge] = np.nan
        heights = self.log_likelihood(np.tile(values, (200 if self.is_noisy else 2, 1)))
        errors = np.where(is_blocked | is_flat, np.nan, errors)
        return Maximum(
            values,
            errors,
            deviations[0],
            deviations[1],
            at_edge,
            is_flat,
            *log_mean(heights),
            bool(is_settled),
        )

    def _pressed(self, x: Array, y: Array, surface: Polynomial, peak: Array) -> Array:
        """Which parameters are at an edge towards which the likelihood clearly rises."""
        if not (at_edge := self.at_edge(peak)).any():
            return at_edge
        surfaces, middle = [surface, *jackknifed(x, y, surface.degree)], x.mean(axis=0)
        slopes = [each.at(middle)[1] for each in surfaces] @ self.root.T / np.linalg.norm(self.root, axis=1)
        return at_edge & (abs(slopes[0]) > np.maximum(3 * jackknife_error(slopes[1:]), 0.02))

    def _deviations(
        self,
        surface: Polynomial,
        peak: Array,
        others: list[Polynomial],
        peaks: list[Array],
        held: Array,
        unit: float,
    ) -> Array:
        """Standard errors with some parameters held, and their Monte Carlo errors: (2, parameter).

        One is infinite if the likelihood is flat, and NaN if noise hides whether it is.
        """
        free = np.linalg.svd(self.root[held])[2][held.sum() :].T if held.any() else np.eye(self.d)
        curvatures, directions = np.linalg.eigh(free.T @ surface.at(peak)[2] @ free)
        directions = free @ directions
        noise = jackknife_error([np.diag(directions.T @ other.at(peak)[2] @ directions) for other in others])
        is_level = curvatures < np.maximum(3 * noise, 0.02 * unit**2)
        curved = directions[:, ~is_level]

        def at(each: Polynomial, x: Array) -> Array:
            covariance = curved @ np.linalg.inv(curved.T @ each.at(x)[2] @ curved) @ curved.T
            return np.sqrt(abs(np.diag(self.root @ covariance @ self.root.T))) * np.where(
                self.is_log, self.values(x), 1.0
            )

        found = np.array([at(surface, peak), jackknife_error(list(map(at, others, peaks)))])
        loadings = (self.root @ directions) ** 2
        is_hidden = (noise > 0.2 * unit**2) | (surface.degree > 3)  # what needs such a degree is not level
        for which, value in [(is_level, np.inf), (is_level & is_hidden, np.nan)]:
            found[:, ~held & (loadings[:, which].sum(axis=1) > 0.1 * loadings.sum(axis=1))] = [
                [value],
                [np.nan],
            ]
        return found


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
    search_with = partial(_Search, log_likelihood, rng, draws, int(heights.argmax()), edges, is_noisy)
    (search := search_with()).approach()
    if found := search.finish():
        # In a logarithm, a likelihood that is high all the way to zero looks flat.
        if (
            is_doubtful := search.is_log & ~found.at_edge & ~(found.standard_errors < 2 * found.values)
        ).any():
            (search := search_with(is_doubtful)).approach()
            if (again := search.finish()) and again.is_settled:
                is_clear = np.isfinite(again.standard_errors).all() and not found.is_flat.any()
                slack = 2 * math.hypot(again.log_likelihood_error, found.log_likelihood_error) + 1e-6
                is_as_high = again.log_likelihood > found.log_likelihood - slack
                return again if is_as_high and (is_clear or search.is_pressed[is_doubtful].any()) else found
        return found
    unknown, neither = np.full(search.d, np.nan), np.zeros(search.d, bool)
    return Maximum(unknown, unknown, unknown, unknown, neither, neither, math.nan, math.nan, False)
