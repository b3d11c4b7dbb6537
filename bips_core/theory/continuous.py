"""All that theory says of one continuous-time model and one record.

At a fixed M, `kushner` is a discrete model whose estimate is the predictor. So is `zakai`: a generation is a
stretch of its substeps, and ends in Bernoulli branching to a population that grows as the total mass does.
A signal that is seen only at the rows' times is a discrete model too, whose move is made of its substeps.
"""

from abc import abstractmethod
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from bips_core.errors import NoExactAnswer
from bips_core.exact.answers import Answer, require_known
from bips_core.exact.continuous import ContinuousAnswers
from bips_core.exact.continuous.linear import LinearSignal
from bips_core.exact.continuous.solver_steps import SolverSteps, of_method
from bips_core.exact.discrete.kalman import KalmanFilter
from bips_core.interface.linear_steps import LinearSteps
from bips_core.interface.model import Chain
from bips_core.interface.record import ROWS, ContinuousRecord
from bips_core.interface.time_grid import even_mesh, held_steps
from bips_core.methods.continuous.at_rows import row_steps
from bips_core.numerics.arrays import Array
from bips_core.settings import OPTIONS, Output, Settings
from bips_core.theory.fluctuations import Fluctuations, Variances
from bips_core.theory.mesh_lattice import MeshLattice, MeshProblem, RowProblem
from bips_core.theory.mesh_steps import LatticeSteps, lattice_steps, linear_rows, linear_steps
from bips_core.theory.moran import MoranFluctuations
from bips_core.theory.variances import AsymptoticVariances, Recursions

_MATCH = 0.01  # between a lattice's limit and the discretised filter, in the filter's standard deviations


class ContinuousTheory(ContinuousAnswers):
    """Adds the asymptotic variances of the methods that step along a mesh."""

    def __init__(self, model: Any, record: ContinuousRecord, output: Output, start: Any = None) -> None:
        super().__init__(model, record, output, start)
        self._discretised = lru_cache(32)(super().at_size)
        self._stepped = lru_cache(2)(partial(_RowVariances if record.form == ROWS else _MeshVariances, self))

    @np.errstate(all="ignore")
    def _variances(self, settings: Settings) -> Answer:
        if settings.M is None and self.record.form != ROWS:
            return super()._variances(settings)
        return self._stepped(_mesh_of(settings)).at_times(settings.replace(start=None))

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


class _SteppedVariances(AsymptoticVariances):
    """For the cells that are discretised as `settings` are.

    `steps` holds the discrete model's step at each output time, or -1 where there is none.
    """

    rough_target = 0.02  # a grid's density ripples by about half as much, however fine it is
    problem: MeshProblem

    def __init__(
        self,
        answers: ContinuousTheory,
        settings: Settings,
        steps: Array,
        kind: type[MeshProblem],
        measure: str,
    ) -> None:
        self.answers, self.settings, self._known = answers, settings, steps >= 0
        stops, self._order = np.unique(steps[self._known], return_inverse=True)
        output = answers.output.replace(times=tuple(stops), measure=measure)
        super().__init__(kind(answers.model, answers.record, output, answers.model))

    @property
    @abstractmethod
    def _table(self) -> SolverSteps:
        """With a stop at each of the method's steps, up to the last that is asked for."""

    @abstractmethod
    def _linear_steps(self, signal: LinearSignal) -> LinearSteps: ...

    @abstractmethod
    def _recursion(self, on: LatticeSteps, level: int) -> Fluctuations | MoranFluctuations: ...

    @abstractmethod
    def _at_steps(self, settings: Settings) -> Answer: ...

    def at_times(self, settings: Settings) -> Answer:
        answer, arrays = self._at_steps(settings), {}
        for name, array in answer.arrays.items():
            arrays[name] = np.full((len(self._known), *array.shape[1:]), np.nan)
            arrays[name][self._known] = array[self._order]
        return Answer(arrays, answer.method + "; NaN between the rows" * (not self._known.all()))

    @cached_property
    def kalman(self) -> KalmanFilter | None:
        if (signal := self.answers.linear) is None or self._table.polynomial:
            return None
        return KalmanFilter(self.problem, self._linear_steps(signal))

    def recursions(self, settings: Settings) -> Recursions:
        return self._recursions

    @cached_property
    def _recursions(self) -> Recursions:
        steps = lattice_steps(self.answers, self._table, self.settings.scheme)
        made = (self._recursion(on, level) for level, on in enumerate(steps))
        return Recursions(
            (each for each in made if self._matches(each)),
            least=1 if isinstance(self.answers.model, Chain) else 2,
        )

    def _matches(self, recursion: Fluctuations | MoranFluctuations) -> bool:
        """Only a lattice whose own filter is the discretised one can be trusted with its variances."""
        readout, log_likelihood = recursion.limit(self.problem.steps - 1)
        limit, last = self.answers.at_size(self.settings).arrays, np.flatnonzero(self._known)[-1]
        means = slice(self.problem.columns.means)
        due, error = (limit[name][last, means] for name in ("discretised", "discretised_error"))
        room = _MATCH * readout.spreads()[means] + 1e-6 * np.abs(due) + 1e-9 + 3 * error
        gap = abs(log_likelihood - limit["discretised_log_likelihood"][last])
        return bool(gap < _MATCH and not (np.abs(readout.values[means] - due) > room).any())


class _MeshVariances(_SteppedVariances):
    def __init__(self, answers: ContinuousTheory, settings: Settings) -> None:
        self._mesh = even_mesh(answers.record.horizon, settings.M)
        self._stride = settings.substeps + 1 if settings.method == "zakai" else 1
        steps = self._stride * held_steps(self._mesh, answers.times)
        super().__init__(answers, settings, steps, MeshProblem, "predicted")

    @cached_property
    def _table(self) -> SolverSteps:
        stops = self._mesh[: self.problem.times[-1] // self._stride + 1]
        return of_method(self.answers.record, stops, self.settings)

    def _linear_steps(self, signal: LinearSignal) -> LinearSteps:
        return linear_steps(signal, self._table, self.settings.scheme)

    def _recursion(self, on: LatticeSteps, level: int) -> Fluctuations | MoranFluctuations:
        problem, method = self.problem, self.settings.method
        if method == "kushner":
            log_weights = on.log_weights(np.arange(len(self._table.spans)))
            return Fluctuations(MeshLattice(problem, on.initial, on.moves(), log_weights, on.grid))
        if method == "zakai":
            return _Generations(MeshLattice(problem, on.initial, *_generations(on, self._table), on.grid))
        if on.grid is None:
            raise NoExactAnswer("moran on a chain has a formula only where it needs no mesh")
        return MoranFluctuations(problem, self.settings, on.initial, on.grid, level)

    def _at_steps(self, settings: Settings) -> Answer:
        if settings.method == "kushner":
            return self(settings)
        answer = self.converged(settings)
        del answer.arrays["asymptotic_variance_population"]
        return answer


class _RowVariances(_SteppedVariances):
    def __init__(self, answers: ContinuousTheory, settings: Settings) -> None:
        steps = row_steps(answers.record, answers.times)
        if (steps % 1).all():
            raise NoExactAnswer("the variances are known only at the rows' times")
        steps = np.where(steps % 1, -1, steps).astype(int)
        super().__init__(answers, settings, steps, RowProblem, answers.output.measure)

    @cached_property
    def _table(self) -> SolverSteps:
        return of_method(self.answers.record, self.answers.record.mesh[: self.problem.steps], self.settings)

    def _linear_steps(self, signal: LinearSignal) -> LinearSteps:
        return linear_rows(signal, self._table, self.settings.scheme)

    def _recursion(self, on: LatticeSteps, level: int) -> Fluctuations:
        stops = self._table.stops
        return Fluctuations(
            MeshLattice(self.problem, on.initial, on.moves_between(stops), on.log_weights(stops), on.grid)
        )

    def _at_steps(self, settings: Settings) -> Answer:
        return self(settings.replace(first_step=self.answers.record.first_row))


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
