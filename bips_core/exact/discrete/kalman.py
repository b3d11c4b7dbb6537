"""The Kalman filter, for a model that gives its `linear_form`, or whose `linear_steps` are derived.

It carries square roots of the covariances. A covariance itself loses a precise direction to rounding beside
a vague one, as under a prior variance of 1e10 and a noise of 1e-3.
"""

from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqrf, dtrtri

from bips_core.engine.estimates import has_default_statistics
from bips_core.errors import NoExactAnswer
from bips_core.exact.discrete.points import batch_error, normal_points
from bips_core.exact.discrete.problem import Problem, Solution, called, required_hook
from bips_core.exact.discrete.readout import Readout
from bips_core.exact.normal_laws import normal_estimates
from bips_core.interface.linear_steps import LinearSteps, Move, Observation, covariance_root
from bips_core.interface.model import Model, hook
from bips_core.interface.record import Record
from bips_core.models.discrete.linear_form import LinearForm
from bips_core.numerics.arrays import Array

_TOLERATED = 0.01  # an error, relative to the statistic's spread
_TOLERATED_IN_SPACE = 0.1  # the same for points in space, beyond which a few of them carry the mean
_ROUNDING, _UNSTATED = 2e-15, 1e-10  # of one step; and a relative error that counts as none


class Gaussian(NamedTuple):
    mean: Array
    root: Array  # times its transpose, the covariance

    @property
    def covariance(self) -> Array:
        return self.root @ self.root.T

    def states(self, normals: Array) -> Array:
        """The states that standard normal points, (n, d), stand for."""
        states = self.mean + normals @ _principal_root(self.covariance).T[::-1]
        return states[:, 0] if len(self.mean) == 1 else states


class KalmanFilter:
    def __init__(self, problem: Problem, steps: LinearSteps | None = None) -> None:
        """By default the `steps` are the model's."""
        problem.limit_steps(200_000 if problem.smoothed else 1_000_000, "the Kalman filter")
        self.problem, self.steps = problem, steps or _linear_steps(problem.model, problem.record)
        mean, root = (steps or _linear_steps(problem.source, problem.record))[:2]
        if mean.shape != self.steps.mean.shape:
            raise NoExactAnswer("the starting law has another dimension than the model")
        if root.shape[1] != len(mean):
            root = _triangle(np.vstack([root.T, np.zeros((len(mean), len(mean)))])).T
        self.initial = Gaussian(mean, root)
        self._vagueness = self._surprise = 0.0  # the most of any step so far, in standard deviations

    def run(self, steps: int) -> Iterator[tuple[Gaussian, Gaussian, float]]:
        """For each step: the predictor, the filter and the log-likelihood so far."""
        weighted, total = self.initial, 0.0
        for t in range(steps):
            if t:
                F, offset, noise = self.steps.move(t)
                mean = F @ weighted.mean + self.steps.coupling * weighted.mean + offset
                weighted = Gaussian(mean, _triangle(np.vstack([(F @ weighted.root).T, noise.T])).T)
            predicted = weighted
            if (seen := self.steps.observation(t)) is not None:
                weighted, log_shrinkage, surprise = _conditioned(predicted, *_whitened(seen, predicted.mean))
                total += seen.constant - log_shrinkage - 0.5 * surprise**2
                vagueness = (np.abs(seen.rows) @ np.abs(predicted.root)).max(initial=0.0)
                self._vagueness, self._surprise = (
                    max(self._vagueness, vagueness),
                    max(self._surprise, surprise),
                )
            yield predicted, weighted, total

    def _smoothed(self) -> Iterator[tuple[Gaussian, Gaussian, float]]:
        """As `run`, with the Rauch-Tung-Striebel smoother in place of the filter.

        The later data are carried back as one observation: gaps = rows · (x - the filter's mean) + N(0, I).
        So no covariance of the state is inverted, and any may be singular.
        """
        d, steps = len(self.initial.mean), list(self.run(self.problem.steps))
        if not np.isfinite(steps[-1][1].covariance).all():
            raise NoExactAnswer("the Kalman filter overflows")
        rows, gaps = np.empty((0, d)), np.empty(0)
        for t in reversed(range(len(steps))):
            predicted, weighted, total = steps[t]
            steps[t] = predicted, _conditioned(weighted, rows, gaps)[0], total
            if not t:
                break
            both = np.column_stack([rows, gaps + rows @ (weighted.mean - predicted.mean)])
            if (seen := self.steps.observation(t)) is not None:
                both = np.vstack([both, np.column_stack(_whitened(seen, predicted.mean))])
            (F, _, root), both = self.steps.move(t), np.asarray(np.linalg.qr(both, mode="r"))[:d]
            noise = np.vstack([(both[:, :-1] @ root).T, np.eye(len(both))])
            both = np.linalg.solve(np.transpose(np.linalg.qr(noise, mode="r")), both)
            rows, gaps = both[:, :-1] @ F, both[:, -1]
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
        method += f", derived from {self.steps.origin}" * bool(self.steps.origin)
        # A single variance keeps its digits however vague it is.
        rounding = _ROUNDING * self._vagueness * (1 + self._surprise) * (len(self.initial.mean) > 1)
        if not rounding < _TOLERATED:
            raise NoExactAnswer("the state is so much vaguer than the noise that rounding spoils the filter")
        rounding *= rounding > _UNSTATED
        if has_default_statistics(self.problem.model):
            values, errors = self._closed_forms(laws, rounding)
        else:
            if len(laws) > 2000:
                raise NoExactAnswer("a model's own statistics are integrated at up to 2,000 output times")
            integrate = self._on_a_line if len(self.initial.mean) == 1 else self._in_space
            values, errors = np.stack(list(map(integrate, self.problem.times, laws)), axis=1)
            method += "; the statistics are integrated numerically"
            if np.isnan(values).any():
                method += "; NaN where a mean lies too far in a tail, or does not exist"
        of_likelihood = rounding * (1 + self._surprise) * np.sqrt(1 + self.problem.times)
        return Solution(values, errors, np.array(log_likelihood), of_likelihood, method)

    def _closed_forms(self, laws: Sequence[Gaussian], rounding: float) -> tuple[Array, Array]:
        """The values, and how they change if each mean and root is off by `rounding` times a deviation."""
        columns, means = self.problem.columns, np.array([law.mean for law in laws])
        variances = np.array([law.covariance.diagonal() for law in laws]).clip(0)
        values = normal_estimates(columns, means, variances)
        if not rounding:
            return values, np.zeros_like(values)
        shifted = normal_estimates(columns, means + rounding * np.sqrt(variances), variances)
        widened = normal_estimates(columns, means, (1 + rounding) ** 2 * variances)
        return values, np.abs(shifted - values) + np.abs(widened - values)

    def _on_a_line(self, t: int, law: Gaussian) -> tuple[Array, Array]:
        coarse, fine = (
            Readout(self.problem, t, law.states(z[:, None]), np.exp(-z * z / 2), np.gradient(z))
            for z in (np.linspace(-9, 9, 10_000), np.linspace(-12, 12, 40_000))
        )
        errors = np.abs(fine.values - coarse.values) + fine.roughness()
        trusted = errors <= _TOLERATED * fine.spreads() + 1e-12 * np.abs(fine.values)
        return np.where(trusted, fine.values, np.nan), np.where(trusted, errors, np.nan)

    def _in_space(self, t: int, law: Gaussian) -> tuple[Array, Array]:
        points = normal_points(len(law.mean))
        *readouts, far = (
            Readout(self.problem, t, law.states(z), np.ones(len(z))) for z in (*points, 3 * points[0])
        )
        batches = np.array([readout.values for readout in readouts])
        values, errors = batches.mean(axis=0), batch_error(batches)
        # What is constant at all the points may yet change where none of them falls.
        unseen = 3 * np.ptp(np.nan_to_num(far.influence), axis=0) / points[..., 0].size
        errors = np.where(errors > 0, errors, unseen)
        spreads = np.mean([readout.spreads() for readout in readouts], axis=0)
        trusted = errors <= _TOLERATED_IN_SPACE * spreads + 1e-12 * np.abs(values)
        trusted[far.means :] = True
        return np.where(trusted, values, np.nan), np.where(trusted, errors, np.nan)


def _principal_root(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(values.clip(0))


def _triangle(rows: Array) -> Array:
    """The R of a QR decomposition. With the largest rows first, the small ones keep their digits."""
    factored = dgeqrf(rows[(-np.abs(rows).max(axis=1)).argsort(kind="stable")])[0]
    return factored[: rows.shape[1]] * _upper(rows.shape[1])


@cache
def _upper(size: int) -> Array:
    return np.triu(np.ones((size, size)))


def _linear_steps(model: Model, record: Record) -> LinearSteps:
    if not hook(model, "linear_form"):
        derived: LinearSteps = required_hook(model, "linear_steps")()
        return derived
    form = called(required_hook(model, "linear_form"))
    if not isinstance(form, LinearForm):
        raise NoExactAnswer("linear_form is for the built-in linear models and their subclasses")
    usual = Move(form.F, np.zeros(len(form.F)), covariance_root(form.Q))

    def move(t: int) -> Move:
        fed_back = form.feedback
        return usual._replace(offset=fed_back * np.nan_to_num(record.values[t - 1])) if fed_back else usual

    @cache
    def of_columns(pattern: bytes) -> Observation:
        seen = np.frombuffer(pattern, bool)
        return Observation.of(np.empty(0), form.H[seen], form.R[np.ix_(seen, seen)])

    def observation(t: int) -> Observation | None:
        seen = ~np.isnan(y := record.values[t])
        return Observation(y[seen], *of_columns(seen.tobytes())[1:]) if seen.any() else None

    return LinearSteps(form.mean, covariance_root(form.covariance), move, observation, form.coupling)


def _whitened(seen: Observation, mean: Array) -> tuple[Array, Array]:
    """(rows, gaps), where gaps = rows · (x - mean) + N(0, I)."""
    return seen.rows, seen.whiten @ (seen.y - seen.H @ mean)


def _conditioned(law: Gaussian, rows: Array, gaps: Array) -> tuple[Gaussian, float, float]:
    """The law given gaps = rows · (x - mean) + N(0, I), by least squares in units of its root.

    With it come the log of the factor by which its volume shrinks, and the gaps' size in deviations.
    """
    d = len(law.mean)
    system = np.eye(d + 1 + len(rows), d + 1)
    system[d, d], system[d + 1 :, :d], system[d + 1 :, d] = 0.0, rows @ law.root, gaps
    solved = _triangle(system)
    root = law.root @ dtrtri(solved[:d, :d])[0]
    log_shrinkage = np.log(np.abs(solved.diagonal()[:d])).sum()
    return Gaussian(law.mean + root @ solved[:d, d], root), log_shrinkage, abs(solved[d, d])
