"""Turn rows that arrive one at a time into the steps of the time grid that their whole record would have.

Adding a row gives a new object, so a row that is refused later has changed nothing.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from bips_core.errors import SettingsError
from bips_core.interface.context import checked_context, checked_inputs, checked_rows, context_of
from bips_core.interface.future import Asked, Future, elapsed_times, following, future_of
from bips_core.interface.input_table import InputTable
from bips_core.interface.record import ContinuousRecord, Record
from bips_core.interface.time_grid import ROUNDING, Step
from bips_core.interface.times import as_times, shown_time
from bips_core.numerics.arrays import Array


class Arrival(NamedTuple):
    rows: "DiscreteRows | ContinuousRows"  # with the new one
    steps: list[Step]  # that it completes
    nearly: Step | None = None  # one that it completes but for rounding, and the next row completes in full


def _checked_row(y: Any, columns: int | None) -> Array:
    """(1, column). Without `columns`, any number will do."""
    if columns == 0:
        if y is not None:
            raise SettingsError("y", "this model takes no observations; leave y out")
        return np.empty((1, 0))
    row = np.full((1, columns or 1), np.nan) if y is None else checked_rows(y if np.ndim(y) else [y])
    if 1 not in row.shape or row.size != (columns or row.size):
        due = "a number or a row of numbers" if columns is None else f"one row of {columns} value(s)"
        raise SettingsError("y", f"must be {due}, but has shape {np.shape(y)}")
    return row.reshape(1, -1)


@dataclass(frozen=True)
class DiscreteRows:
    """Each row is a step. `record` has the latest two, or all of them if the model may read them."""

    keeps_all: bool
    columns: int | None  # unknown until something is observed
    t0: Any = None
    input_table: InputTable | None = None
    is_even: bool = True  # whether the rows so far, kept or not, are evenly spaced
    longest: float = 0.0  # of the gaps between them
    count: int = 0
    record: Record = field(default_factory=lambda: Record(np.empty((0, 1))))
    labels: Array | None = None  # the times of those rows, as they were given

    @property
    def time(self) -> Any:
        return self.count - 1 if self.labels is None else self.labels[-1]

    def added(self, y: Any, time: Any, inputs: Any) -> Arrival:
        if not np.ndim(np.asarray(y, object)) and np.isnan(checked_rows([y])).all():
            y = None  # a single NaN says nothing of the number of columns
        row, kept = _checked_row(y, self.columns), slice(0 if self.keeps_all else -1, None)
        earlier = self.record.values[kept]
        values = np.vstack([np.full((len(earlier), row.size), np.nan) if not self.columns else earlier, row])
        labels, t0 = self._labels(time, kept), self.t0 if self.keeps_all or self.count < 2 else None
        context = checked_context(len(values), labels, self._inputs(inputs, kept), t0)
        record, is_even = Record(values, context=context.with_table(self.input_table)), self.is_even
        if is_even and not self.keeps_all and labels is not None and self.labels is not None:
            is_even = following(context_of(3, np.append(self.labels, labels[-1]), {}), 1) is not None
        columns = self.columns if y is None else row.size
        last = Record(values[-2:]).observations
        step = Step(self.count, float(record.rows.dt[-1]), last[-1], last[0] if self.count else None)
        rows = replace(self, columns=columns, count=self.count + 1, record=record, labels=labels)
        longest = max(self.longest, step.dt) if self.count else 0.0
        return Arrival(replace(rows, is_even=is_even, longest=longest), [step])

    def future(self, asked: Asked, inputs: Any, table: InputTable | None) -> Future:
        """`inputs` are for the further steps; or else a `table` replaces the one that is held."""
        record, context = self.record, self.record.context
        assert context is not None
        if self.labels is None:  # the rows that are kept need not be the first
            context = replace(context, time=np.arange(self.count - record.steps, self.count, dtype=float))
        later = {} if table else checked_inputs(inputs, 0, goes_on=True)
        for name in sorted(later.keys() - context.inputs.keys()):
            raise SettingsError("inputs", f'"{name}" was not given with the rows')
        context = replace(context, later=later).with_table(table or self.input_table)
        return future_of(replace(record, context=context), asked, self.is_even, self.longest)

    def _labels(self, time: Any, kept: slice) -> Array | None:
        if self.count and (time is None) != (self.labels is None):
            raise SettingsError("time", "must be given for every row or for none")
        label = None if time is None else as_times("time", [time])
        if label is None or self.labels is None:
            return label
        if (label.dtype.kind == "M") != (self.labels.dtype.kind == "M") or not label[0] > self.labels[-1]:
            raise SettingsError(
                "time", f"must be later than the last row's, {shown_time(self.time)}, not {time}"
            )
        return np.append(self.labels[kept], label)

    def _inputs(self, inputs: Any, kept: slice) -> dict[str, Array]:
        if inputs is not None and not hasattr(inputs, "items"):
            raise SettingsError("inputs", 'must give each input a name, as in {"rain": 0.4}')
        given = {} if inputs is None else {name: [value] for name, value in inputs.items()}
        new: Mapping[str, Array] = checked_context(1, None, given, None).inputs
        held = self.record.context.inputs if self.record.context else dict.fromkeys(new, np.empty(0))
        for name in sorted(new.keys() ^ held.keys()):
            found = "is missing; give NaN if it is unknown" if name in held else "was not in the first row"
            raise SettingsError("inputs", f'"{name}" {found}')
        return {name: np.append(held[name][kept], new[name]) for name in new}


@dataclass(frozen=True)
class ContinuousRows:
    """Y is interpolated at the points of an even mesh, which goes on past the horizon.

    Without a mesh, each row is a step.
    """

    record: ContinuousRecord  # of no use but for its columns and its horizon
    points: int | None  # after the first, up to the horizon
    moves: int  # between the points, in one step
    count: int = 0
    origin: tuple[float, Array] | None = None  # the first row: its time, and Y
    latest: tuple[float, Array] | None = None  # the same of the last, with the time since the first
    passed: int = 0  # points
    path: tuple[Array, ...] = ()  # Y less its first value, at those of the step that is under way
    time: float = 0.0

    def added(self, y: Any, time: Any, inputs: Any) -> Arrival:
        if inputs is not None:
            raise SettingsError("inputs", "is for models in discrete time")
        row = _checked_row(y, self.record.columns)[0]
        if np.isnan(row).any():
            raise SettingsError("y", "a continuous record has no gaps; leave that row out")
        if isinstance(time, bool) or not isinstance(time, Real) or not np.isfinite(float(time)):
            raise SettingsError("time", f"a row in continuous time needs its time as a number, not {time!r}")
        rows, steps, time = self, [], float(time)
        if self.origin is None:  # a model without data starts at time 0
            rows = replace(self, origin=(time if row.size else 0.0, row), latest=(0.0, row), path=(0 * row,))
            steps.append(Step(0, 0.0, np.zeros((self.moves + 1, row.size)), None))
        assert rows.origin is not None
        if time < rows.origin[0] or (self.count and time <= self.time):
            raise SettingsError("time", f"must be later than {self.time:.12g}, not {time:.12g}")
        return replace(rows, count=self.count + 1, time=time)._reaching(time - rows.origin[0], row, steps)

    def future(self, asked: Asked, M: int | None, t: int) -> tuple[Array, Array]:
        """The times of the forecasts, and how long after the end of step t they are."""
        assert self.origin is not None and self.latest is not None
        horizon, origin = self.record.horizon, self.origin[0]
        reached = horizon * (t / M) if M else self.latest[0]
        if isinstance(asked, int):
            ahead = elapsed_times(self.record, asked, M) - horizon
        else:
            so_far = replace(self.record, mesh=np.array([0.0, self.latest[0]]), origin=origin)
            ahead = np.maximum(elapsed_times(so_far, asked, None) - reached, 0.0)
        return origin + reached + ahead, ahead

    def _reaching(self, elapsed: float, row: Array, steps: list[Step]) -> Arrival:
        assert self.origin is not None and self.latest is not None
        (before, row_before), first, horizon = self.latest, self.origin[1], self.record.horizon
        dt = horizon / self.points if self.points else elapsed - before
        if not self.points and not row.size and elapsed > horizon * (1 + ROUNDING):
            raise SettingsError("time", f"{elapsed:g} is past the horizon; make the filter with a longer one")

        def point(k: int) -> float:
            if not self.points:
                return elapsed if k == self.passed + 1 and elapsed > before else np.inf
            return horizon if k == self.points else k * dt

        def path_at(time: float) -> Array:
            return (
                np.array(
                    [np.interp(time, (before, elapsed), ends) for ends in zip(row_before, row, strict=True)]
                )
                - first
            )

        passed, path, nearly = self.passed, self.path, None
        while (time := point(passed + 1)) <= elapsed:
            passed, path = passed + 1, (*path, path_at(time))
            if len(path) > self.moves:
                steps.append(Step(passed // self.moves, dt, np.array(path), None))
                path = path[-1:]
        # A time far from zero has few digits left, and one that is a running sum is rounded at every row.
        digit = np.spacing(abs(self.origin[0]) + elapsed)
        slack = ROUNDING * horizon + 4 * digit + min(self.count * digit, dt / 1000)
        if len(path) == self.moves and time <= elapsed + slack:
            nearly = Step((passed + 1) // self.moves, dt, np.array([*path, row - first]), None)
        return Arrival(replace(self, latest=(elapsed, row), passed=passed, path=path), steps, nearly)
