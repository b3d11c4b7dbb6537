"""The Kalman filter, for a model that gives its `linear_form`."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from bips_core.engine.estimates import has_default_statistics
from bips_core.errors import NoExactAnswer
from bips_core.exact.discrete.points import batch_error, normal_points
from bips_core.exact.discrete.problem import Problem, Solution, called, required_hook
from bips_core.exact.discrete.readout import Readout
from bips_core.interface.model import Model
from bips_core.models.discrete.linear_form import LinearForm
from bips_core.numerics.arrays import Array

_TOLERATED = 0.01  # an error, relative to the statistic's spread


class Gaussian(NamedTuple):
    mean: Array
    covariance: Array

    def states(self, normals: Array) -> Array:
        """The states that standard normal points, (n, d), stand for."""
        states = self.mean + normals @ _root(self.covariance).T[::-1]
        return states[:, 0] if len(self.mean) == 1 else states


class KalmanFilter:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.form = problem, _linear_form(problem.model)
        start = _linear_form(problem.source)
        if start.mean.shape != self.form.mean.shape:
            raise NoExactAnswer("the starting law has another dimension than the model")
        self.initial = Gaussian(start.mean, start.covariance)
        problem.limit_steps(200_000 if problem.smoothed else 1_000_000, "the Kalman filter")

    def run(self, steps: int) -> Iterator[tuple[Gaussian, Gaussian, float]]:
        """For each step: the predictor, the filter and the log-likelihood so far."""
        form, predicted, total = self.form, self.initial, 0.0
        for y in self.problem.record.values[:steps]:
            weighted, increment = _update(form, predicted, y)
            total += increment
            yield predicted, weighted, total
            mean = form.F @ weighted.mean + form.coupling * weighted.mean
            if form.feedback:
                mean += form.feedback * np.nan_to_num(y)
            predicted = Gaussian(mean, form.F @ weighted.covariance @ form.F.T + form.Q)

    def _smoothed(self) -> Iterator[tuple[Gaussian, Gaussian, float]]:
        """As `run`, with the Rauch-Tung-Striebel smoother in place of the filter.

        The later data are carried back as one observation: gaps = rows · (x - the filter's mean) + N(0, I).
        So no covariance of the state is inverted, and any may be singular.
        """
        form, steps = self.form, list(self.run(self.problem.steps))
        if not np.isfinite(steps[-1][1].covariance).all():
            raise NoExactAnswer("the Kalman filter overflows")
        rows, gaps, root = np.empty((0, len(form.F))), np.empty(0), _root(form.Q)
        for t in reversed(range(len(steps))):
            (predicted, weighted, total), y = steps[t], self.problem.record.values[t]
            change = Gaussian(0 * weighted.mean, weighted.covariance)
            for row, gap in zip(rows, gaps, strict=True):
                change, _ = _conditioned(change, gap[None], row[None], np.eye(1))
            steps[t] = predicted, Gaussian(weighted.mean + change.mean, change.covariance), total
            seen = ~np.isnan(y)
            own = np.column_stack([form.H, y - form.H @ predicted.mean])[seen]
            own = np.linalg.solve(np.linalg.cholesky(form.R[np.ix_(seen, seen)]), own)
            later = np.column_stack([rows, gaps + rows @ (weighted.mean - predicted.mean)])
            both = np.linalg.qr(np.vstack([later, own]), mode="r")[: len(form.F)]
            noise = np.vstack([(both[:, :-1] @ root).T, np.eye(len(both))])
            both = np.linalg.solve(np.linalg.qr(noise, mode="r").T, both)
            rows, gaps = both[:, :-1] @ form.F, both[:, -1]
        return iter(steps)

    @cached_property
    def recorded(self) -> list[tuple[Gaussian, float]]:
        """The measure asked for and the log-likelihood, at each output time."""
        problem = self.problem
        steps = self._smoothed() if problem.smoothed else self.run(problem.steps)
        found = {
            t: (predicted if problem.predicted else weighted, total)
            for t, (predicted, weighted, total) in enumerate(steps)
            if t in problem.wanted
        }
        if not all(np.isfinite(law.covariance).all() and np.isfinite(total) for law, total in found.values()):
            raise NoExactAnswer("the Kalman filter overflows")
        return [found[t] for t in problem.times]

    @cached_property
    def solution(self) -> Solution:
        laws, log_likelihood = zip(*self.recorded, strict=True)
        method = "Rauch-Tung-Striebel" if self.problem.smoothed else "Kalman filter"
        if has_default_statistics(self.problem.model):
            values = np.array([self._closed_form(law) for law in laws])
            errors = np.zeros_like(values)
        else:
            if len(laws) > 2000:
                raise NoExactAnswer("a model's own statistics are integrated at up to 2,000 output times")
            integrate = self._on_a_line if len(self.initial.mean) == 1 else self._in_space
            values, errors = np.stack(list(map(integrate, self.problem.times, laws)), axis=1)
            method += "; the statistics are integrated numerically"
            if np.isnan(values).any():
                method += "; NaN where a mean lies too far in a tail, or does not exist"
        return Solution(values, errors, np.array(log_likelihood), np.zeros(len(laws)), method)

    def _closed_form(self, law: Gaussian) -> Array:
        output, variances = self.problem.output, law.covariance.diagonal().clip(0)
        gaps, scale = np.array(output.cdf, float) - law.mean[0], np.sqrt(variances[0])
        below = ndtr(gaps / scale) if scale else gaps >= 0
        quantiles = law.mean[0] + scale * ndtri(np.array(output.quantiles, float))
        return np.concatenate([law.mean, law.mean**2 + variances, below, quantiles])

    def _on_a_line(self, t: int, law: Gaussian) -> tuple[Array, Array]:
        coarse, fine = (
            Readout(self.problem, t, law.states(z[:, None]), np.exp(-z * z / 2), np.gradient(z))
            for z in (np.linspace(-9, 9, 10_000), np.linspace(-12, 12, 40_000))
        )
        errors = np.abs(fine.values - coarse.values) + fine.roughness()
        trusted = errors <= _TOLERATED * fine.spreads() + 1e-12 * np.abs(fine.values)
        return np.where(trusted, fine.values, np.nan), np.where(trusted, errors, np.nan)

    def _in_space(self, t: int, law: Gaussian) -> tuple[Array, Array]:
        batches = np.array(
            [
                Readout(self.problem, t, law.states(z), np.ones(len(z))).values
                for z in normal_points(len(law.mean))
            ]
        )
        return batches.mean(axis=0), batch_error(batches)


def _root(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(values.clip(0))


def _linear_form(model: Model) -> LinearForm:
    form = called(required_hook(model, "linear_form"))
    if not isinstance(form, LinearForm):
        raise NoExactAnswer("linear_form is for the built-in linear models and their subclasses")
    return form


def _update(form: LinearForm, law: Gaussian, y: Array) -> tuple[Gaussian, float]:
    """Condition on the columns of y that are present."""
    H, R, seen = form.H, form.R, ~np.isnan(y)
    if not seen.any():
        return law, 0.0
    if not seen.all():
        y, H, R = y[seen], H[seen], R[np.ix_(seen, seen)]
    return _conditioned(law, y, H, R)


def _conditioned(law: Gaussian, y: Array, H: Array, R: Array) -> tuple[Gaussian, float]:
    innovation, spread = y - H @ law.mean, H @ law.covariance @ H.T + R
    solved = np.linalg.solve(spread, np.column_stack([innovation, H @ law.covariance]))
    gain = solved[:, 1:].T
    kept = np.eye(len(law.mean)) - gain @ H  # Joseph's form stays positive under a vague prior
    weighted = Gaussian(law.mean + gain @ innovation, kept @ law.covariance @ kept.T + gain @ R @ gain.T)
    return weighted, -0.5 * (np.linalg.slogdet(2 * np.pi * spread)[1] + innovation @ solved[:, 0])
