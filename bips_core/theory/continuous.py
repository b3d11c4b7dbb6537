"""All that theory says of one continuous-time model and one record.

At a fixed M, `kushner` is a discrete model whose estimate is the predictor. So is `zakai`: a generation is a
stretch of its substeps, and ends in Bernoulli branching to a population that grows as the total mass does.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from bips_core.errors import NoExactAnswer
from bips_core.exact.answers import Answer, require_known
from bips_core.exact.continuous import ContinuousAnswers
from bips_core.exact.continuous.solver_steps import SolverSteps, of_method
from bips_core.exact.discrete.kalman import KalmanFilter
from bips_core.interface.model import Chain
from bips_core.interface.record import ContinuousRecord
from bips_core.interface.time_grid import even_mesh, held_steps
from bips_core.numerics.arrays import Array
from bips_core.settings import OPTIONS, Output, Settings
from bips_core.theory.fluctuations import Fluctuations, Variances
from bips_core.theory.mesh_lattice import MeshLattice, MeshProblem
from bips_core.theory.mesh_steps import LatticeSteps, lattice_steps, linear_steps
from bips_core.theory.moran import MoranFluctuations
from bips_core.theory.variances import AsymptoticVariances, Recursion, Recursions

_MATCH = 0.01  # between a lattice's limit and the discretised filter, in the filter's standard deviations
_NO_MATCH = "no recursion here follows the discretised filter closely enough"


class ContinuousTheory(ContinuousAnswers):
    """Adds the asymptotic variances of the methods that step along a mesh."""

    def __init__(self, model: Any, record: ContinuousRecord, output: Output, start: Any = None) -> None:
        super().__init__(model, record, output, start)
        self._discretised = lru_cache(32)(super().at_size)
        self._on_mesh = lru_cache(2)(lambda settings: _MeshVariances(self, settings))

    @np.errstate(all="ignore")
    def _variances(self, settings: Settings) -> Answer:
        if settings.M is None:
            return super()._variances(settings)
        return self._on_mesh(_mesh_of(settings)).at_times(settings.replace(start=None))

    def at_size(self, settings: Settings) -> Answer:
        require_known(settings)
        return (
            super().at_size(settings) if settings.start is not None else self._discretised(_mesh_of(settings))
        )


def _mesh_of(settings: Settings) -> Settings:
    """Without the options that have no bearing on the limit in N."""
    kept = {
        name: value
        for name, value in settings.chosen().items()
        if name in OPTIONS and OPTIONS[name].discretises and name != "start"
    }
    return Settings(**kept | {"N": 1, "method": settings.method})


class _MeshVariances(AsymptoticVariances):
    """For the cells that are discretised as `settings` are."""

    rough_target = 0.02  # a grid's density ripples by about half as much, however fine it is

    def __init__(self, answers: ContinuousTheory, settings: Settings) -> None:
        self.answers, self.settings = answers, settings
        held = held_steps(even_mesh(answers.record.horizon, settings.M), answers.times)
        stops, self._order = np.unique(held, return_inverse=True)
        self._stride = settings.substeps + 1 if settings.method == "zakai" else 1
        output = answers.output.replace(times=tuple(self._stride * stops), measure="predicted")
        super().__init__(MeshProblem(answers.model, answers.record, output, answers.model))

    def at_times(self, settings: Settings) -> Answer:
        if settings.method == "kushner":
            answer = self(settings)
        else:
            answer = self.converged(settings)
            del answer.arrays["asymptotic_variance_population"]
        return Answer({name: array[self._order] for name, array in answer.arrays.items()}, answer.method)

    @cached_property
    def kalman(self) -> KalmanFilter | None:
        if (signal := self.answers.linear) is None or self._table.polynomial:
            return None
        kalman = KalmanFilter(self.problem, linear_steps(signal, self._table, self.settings.scheme))
        *_, (law, _, log_likelihood) = kalman.run(self.problem.steps)
        squares = law.covariance.diagonal().clip(0) + law.mean**2
        if not self._matches(law.mean, np.sqrt(squares) * 1e-3, log_likelihood):
            raise NoExactAnswer(_NO_MATCH)
        return kalman

    def recursions(self, settings: Settings) -> Recursions:
        return self._recursions

    @cached_property
    def _recursions(self) -> Recursions:
        return Recursions(self._matching(), least=1 if isinstance(self.answers.model, Chain) else 2)

    @cached_property
    def _table(self) -> SolverSteps:
        """With a stop at each of the M steps, up to the last that is asked for."""
        mesh = even_mesh(self.answers.record.horizon, self.settings.M)
        return of_method(
            self.answers.record, mesh[: self.problem.times[-1] // self._stride + 1], self.settings
        )

    def _matching(self) -> Iterator[Recursion]:
        """Only a lattice whose own filter is the discretised one can be trusted with its variances."""
        settings, problem, last = self.settings, self.problem, self.problem.steps - 1
        for level, on in enumerate(lattice_steps(self.answers, self._table, settings.scheme)):
            found: Recursion
            if settings.method == "moran":
                if on.grid is None:
                    raise NoExactAnswer("moran on a chain has a formula only where it needs no mesh")
                found = moran = MoranFluctuations(problem, settings, on.initial, on.grid, level)
                readout, log_likelihood = moran.limit(last)
            else:
                is_zakai = settings.method == "zakai"
                points = np.arange(len(self._table.spans))
                steps = _generations(on, self._table) if is_zakai else (on.moves(), on.log_weights(points))
                lattice = MeshLattice(problem, on.initial, *steps, on.grid)
                found = _Generations(lattice) if is_zakai else Fluctuations(lattice)
                readout, log_likelihood = lattice.readout(last), lattice.flow.log_likelihood[last]
            means = slice(problem.columns.means)
            if self._matches(readout.values[means], readout.spreads()[means], log_likelihood):
                yield found

    def _matches(self, means: Array, spreads: Array, log_likelihood: float) -> bool:
        limit = self.answers.at_size(self.settings).arrays
        due, error = (limit[name][-1, : len(means)] for name in ("discretised", "discretised_error"))
        room = _MATCH * spreads + 1e-6 * np.abs(due) + 1e-9 + 3 * error
        gap = abs(log_likelihood - limit["discretised_log_likelihood"][-1])
        return bool(gap < _MATCH and not (np.abs(means - due) > room).any())


def _generations(on: LatticeSteps, table: SolverSteps) -> tuple[list[Array], Array]:
    """Where two generations meet, each has a step with its own half of the trapezoid rule's weight."""
    starts, ends = table.stops[:-1], table.stops[1:]
    spans = table.spans.copy()
    spans[starts] -= table.closing[:-1]
    log_weights = np.insert(
        on.log_weights(np.arange(len(spans)), spans), ends, on.log_weights(ends, table.closing[1:]), axis=0
    )
    moves, stay = on.moves(), np.eye(log_weights.shape[1])
    return [move for a, b in zip(starts, ends, strict=True) for move in (*moves[a:b], stay)], log_weights


class _Generations(Fluctuations):
    def variances(self, settings: Settings) -> Variances:
        period, masses = settings.substeps + 1, np.exp(self.lattice.flow.log_likelihood)
        sizes = masses[np.arange(len(masses)) // period * period]
        return super().variances(Settings(1, law="bernoulli", period=period, schedule=tuple(sizes)))
