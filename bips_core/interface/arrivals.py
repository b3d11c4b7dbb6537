"""Turn rows that arrive one at a time into the steps of the time grid that their whole record would have.

Adding a row gives a new object, so a row that is refused later has changed nothing.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from bips_core.errors import SettingsError
from bips_core.interface.context import checked_context, checked_inputs, checked_rows, context_of
from bips_core.interface.future import Asked, Future, elapsed_times, following, future_of
from bips_core.interface.input_table import InputTable
from bips_core.interface.record import ROWS, ContinuousRecord, Record, changes_between, start_without_t0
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

    @property
    def shape(self) -> Record:
        """The record that a filter is made for."""
        return self.record

    def added(self, y: Any, time: Any, inputs: Any) -> Arrival:
        if not np.ndim(np.asarray(y, object)) and np.isnan(checked_rows([y])).all():
            y = None  # a single NaN says nothing of the number of columns
        row, kept = _checked_row(y, self.columns), slice(0 if self.keeps_all else -1, None)
        earlier, is_blank = self.record.values[kept], not (self.columns and self.count)
        values = np.vstack([np.full((len(earlier), row.size), np.nan) if is_blank else earlier, row])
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

    rows: DiscreteRows  # as they were given
    form: str
    horizon: float
    points: int | None  # after the first, up to the horizon
    moves: int  # between the points, in one step
    origin: float = 0.0
    first_row: int = 0  # 1 if the record starts before it
    first: Array = field(default_factory=lambda: np.empty(0))  # `ContinuousRecord.cumulative` at the start
    latest: tuple[float, Array] | None = None  # the last row's time since the start, and the same there
    gap: float = 0.0  # between the last two
    is_plain: bool = True  # whether the rows so far are values of Y, with none missing
    passed: int = 0  # points
    path: tuple[Array, ...] = ()  # less `first`, at those of the step that is under way

    @property
    def count(self) -> int:
        return self.rows.count

    @property
    def time(self) -> Any:
        return self.rows.time

    @property
    def shape(self) -> ContinuousRecord:
        """The record that a filter is made for: the rows that are kept, on a mesh of the horizon alone."""
        rows = self.rows.record if self.count else Record(np.full((1, self.rows.columns or 0), np.nan))
        mesh, context = np.array([0.0, self.horizon]), rows.context
        if context and self.first_row and self.rows.keeps_all:  # the start may have been found, not given
            context = replace(context, dt=np.append(context.time[0] - self.origin, context.dt[1:]))  # type: ignore[index]
        return ContinuousRecord(rows.values, mesh, self.origin, self.form, self.first_row, context=context)

    @property
    def record(self) -> ContinuousRecord:
        """The same, on a mesh of the time so far."""
        return replace(self.shape, mesh=np.array([0.0, self.latest[0] if self.latest else 0.0]))

    def added(self, y: Any, time: Any, inputs: Any) -> Arrival:
        if time is None or isinstance(time, bool):
            raise SettingsError("time", f"a row in continuous time needs a number or a date, not {time!r}")
        if self.rows.columns is None and self.form != ROWS and not np.ndim(np.asarray(y, object)):
            y = [np.nan if y is None else y]  # the number of columns is needed at once
        rows = self.rows.added(y, time, inputs).rows
        assert isinstance(rows, DiscreteRows)
        context = rows.record.context
        assert context is not None and context.dt is not None
        state, values, times = replace(self, rows=rows), rows.record.values, np.asarray(context.time)[-2:]
        if not self.count:
            lead = float(np.nan_to_num(context.dt[0]))
            if self.form == "increments" and rows.t0 is not None and not lead and np.nan_to_num(values).any():
                raise SettingsError("t0", "must be before the first row, whose increment starts there")
            return state._started(float(times[0]), lead, values[0])
        steps: list[Step] = []
        if self.count == 1 and rows.t0 is None:  # only now is the first interval's length known
            ends, lead = start_without_t0(self.form, times, values[0])
            if ends is not times:
                raise SettingsError(
                    "time", "must end the interval of its increment, so the first cannot be 0"
                )
            if lead:
                state, (_, *steps), _ = state._started(float(times[0]), lead, values[0])  # type: ignore[assignment]
        return state._passing(float(times[-1]) - state.origin, values[-2], values[-1], steps)

    def future(self, asked: Asked, M: int | None, t: int) -> tuple[Array, Array, float]:
        """The times of the forecasts, how long after the end of step t they are, and when that is."""
        so_far, reached = self.record, self.horizon * (t / M) if M else self.record.horizon
        if isinstance(asked, int) and self.form != ROWS:
            ahead = elapsed_times(self.shape, asked, M) - self.horizon
        else:
            so_far = (
                so_far if self.rows.is_even or not isinstance(asked, int) else replace(so_far, context=None)
            )
            ahead = np.maximum(elapsed_times(so_far, asked, None) - reached, 0.0)
        return replace(so_far, form="path").labelled(reached + ahead), ahead, reached

    def _started(self, time: float, lead: float, row: Array) -> Arrival:
        """With a first row that is `lead` after the start."""
        is_plain = self.form == "path" and not lead and not np.isnan(row).any()
        first = np.append(row if is_plain else np.zeros(row.size), np.zeros(row.size))
        state = replace(self, origin=time - lead, first_row=int(lead > 0), first=first, is_plain=is_plain)
        state = replace(state, latest=(0.0, first), path=(0 * first,))
        y: Any = np.zeros((self.moves + 1, first.size))
        if self.form == ROWS:
            y = None if lead else Record(row[None]).observations[0]
        steps = [Step(0, 0.0, y, None, 0.0)]
        return (
            state._passing(time - state.origin, row + np.nan, row, steps) if lead else Arrival(state, steps)
        )

    def _passing(self, elapsed: float, row_before: Array, row: Array, steps: list[Step]) -> Arrival:
        assert self.latest is not None
        gap = elapsed - self.latest[0]
        state = replace(self, gap=gap, is_plain=self.is_plain and not np.isnan(row).any())
        if self.form == ROWS:
            step = Step(self.passed + 1, gap, Record(row[None]).observations[0], None, elapsed)
            return Arrival(replace(state, latest=(elapsed, self.first), passed=step.t), [*steps, step])
        if state.is_plain:
            return state._reaching(elapsed, np.append(row, 0 * row), steps)
        change = changes_between(self.form, row_before[None], row[None], gap, is_first=not self.latest[0])
        return state._reaching(elapsed, self.latest[1] + change[0], steps)

    def _reaching(self, elapsed: float, row: Array, steps: list[Step]) -> Arrival:
        assert self.latest is not None
        (before, row_before), first, horizon = self.latest, self.first, self.horizon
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
        digit = np.spacing(abs(self.origin) + elapsed)
        slack = ROUNDING * horizon + 4 * digit + min(self.count * digit, dt / 1000)
        if len(path) == self.moves and time <= elapsed + slack:
            nearly = Step((passed + 1) // self.moves, dt, np.array([*path, row - first]), None)
        return Arrival(replace(self, latest=(elapsed, row), passed=passed, path=path), steps, nearly)
