"""Path-space limits (Del Moral and Guionnet, 3.1).

A path is particle number i at each step, so in the limit its states are independent, each with the law of its
step's predictor. The operator A of the theorem sees a function only through its means given one state, φ_t:
(I - A)⁻¹φ = φ + Σ v_t(x_t), where v_{t-1} = ḡ_{t-1} K(φ_t + v_t) and the last v is 0.
"""

import math
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from bips_core.engine.estimates import named_values
from bips_core.errors import NoExactAnswer
from bips_core.exact.discrete.filters import Filters
from bips_core.exact.discrete.kalman import KalmanFilter
from bips_core.exact.discrete.lattice import Lattice
from bips_core.exact.discrete.points import BATCHES, batch_error, uniform_points
from bips_core.exact.discrete.problem import Problem
from bips_core.interface.checked_model import CheckedModel
from bips_core.numerics.arrays import Array
from bips_core.settings import Output, Settings
from bips_core.theory.support import VarianceLattices
from bips_core.theory.system import System

_MOST_ENUMERATED = 1 << 24  # numbers in the table of all paths
_MOST_COORDINATES = 1024  # in one path
_CELLS = 4096
_TOLERATED = 1e-3  # a mean's error in standard deviations: what a million paths can just detect


class _Moments(NamedTuple):
    mean: Array
    method: str
    variance: Array
    masses: list[Array]  # for each step, η(x) φ_t(x) with φ centred: (state, path statistic)


class PathLimits:
    def __init__(self, problem: Problem) -> None:
        self.length = problem.output.paths
        if self.length * problem.sample[0].size > _MOST_COORDINATES:
            raise NoExactAnswer(f"paths of more than {_MOST_COORDINATES} numbers are not integrated")
        self.filters = Filters(replace(problem, output=Output((self.length - 1,), "predicted")))

    @cached_property
    def mean(self) -> tuple[Array, str]:
        best = self.filters.best
        if not isinstance(best, KalmanFilter):
            return self._moments.mean, self._moments.method
        laws = [predicted for predicted, _, _ in best.run(self.length)]
        batches = []
        for batch in range(BATCHES):
            normals = ndtri(_points(self.length * len(laws[0].mean), batch))
            steps = zip(laws, np.split(normals, self.length, axis=1), strict=True)
            batches.append(self._statistics([law.states(z) for law, z in steps]))
        return _sampled_mean(np.array(batches))

    def variance(self, settings: Settings) -> Array:
        if settings.chosen().keys() - {"N", "law", "children", "start"} or settings.law != "multinomial":
            raise NoExactAnswer("it is known for multinomial selection at every step, with no variant")
        return self._variance

    @cached_property
    def _variance(self) -> Array:
        system = System(self._lattice, Settings(1))
        if self._support.unbounded[0, -1] or system.underflow < self.length - 1:
            raise NoExactAnswer("the weights are so uneven that it is infinite, or beyond floating point")
        total, v = self._moments.variance.copy(), np.zeros_like(self._moments.masses[-1])
        for t in reversed(range(self.length)):
            law, masses = system.arriving(t)[:, None], self._moments.masses[t]
            total += (2 * masses * v + law * v * v).sum(axis=0)
            if t:
                later = np.where(law > 0, masses / law, 0.0) + v
                v = system.weight(t - 1)[:, None] * (system.move(t) @ later)
        return total

    @cached_property
    def _support(self) -> VarianceLattices:
        if np.isnan(self.filters.finite.solution.log_likelihood).any():
            raise NoExactAnswer("the grid filter does not converge")
        return VarianceLattices(self.filters.finite, stretches=False)

    @cached_property
    def _lattice(self) -> Lattice:
        return list(islice(self._support.lattices(), 3))[-1]

    @cached_property
    def _moments(self) -> _Moments:
        lattice = self._lattice
        cells = [lattice.cells(t, _CELLS) for t in range(self.length)]
        laws = [c.spread(lattice.flow.measure(t, predicted=True)).clip(0) for t, c in enumerate(cells)]
        laws, sizes = [law / law.sum() for law in laws], [len(law) for law in laws]
        enumerated = math.prod(sizes) * self.length * lattice.states[0][0].size <= _MOST_ENUMERATED
        if enumerated:
            places = list(np.unravel_index(np.arange(math.prod(sizes)), sizes))
            weights = math.prod(law[place] for law, place in zip(laws, places, strict=True))
        else:
            points = np.vstack([_points(self.length, batch) for batch in range(BATCHES)])
            places = [_inverted(c.states, law, u) for c, law, u in zip(cells, laws, points.T, strict=True)]
            weights = np.full(len(points), 1 / len(points))
        values = self._statistics([c.states[place] for c, place in zip(cells, places, strict=True)])
        values[np.equal(weights, 0)] = 0.0
        mean = weights @ values
        terms = (values - mean).T * weights
        masses = [
            c.gathered(np.array([np.bincount(place, row, len(c.states)) for row in terms]).T)
            for c, place in zip(cells, places, strict=True)
        ]
        variance = (terms.T * (values - mean)).sum(axis=0)
        if enumerated:
            return _Moments(mean, "paths enumerated", variance, masses)
        return _Moments(*_sampled_mean(values.reshape(BATCHES, -1, len(mean))), variance, masses)

    def _statistics(self, steps: list[Array]) -> Array:
        calls, paths = CheckedModel(self.filters.problem.model), np.stack(steps, axis=1)
        return np.array(list(named_values(calls, "path_statistics", self.length - 1, paths).values())).T


def _points(dimension: int, batch: int) -> Array:
    return uniform_points(dimension, min(15, 20 - dimension.bit_length()), batch)


def _inverted(states: Array, law: Array, uniforms: Array) -> Array:
    """Places in `states`. Sobol points gain most when near numbers give near states, so they are sorted."""
    order = np.lexsort(states.reshape(len(states), -1).T[::-1])
    return order[np.searchsorted(law[order].cumsum()[:-1], uniforms)]


def _sampled_mean(values: Array) -> tuple[Array, str]:
    """From (batch, point, path statistic). A store has no room for this error, so a large one gives NaN."""
    sure = batch_error(values.mean(axis=1)) <= _TOLERATED * values.std(axis=(0, 1))
    method = f"paths integrated over Sobol points, to within {_TOLERATED} standard deviations"
    return np.where(sure, values.mean(axis=(0, 1)), np.nan), method + ("" if sure.all() else " or else NaN")
