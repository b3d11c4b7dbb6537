"""One record of observations. The two kinds of time answer the same questions, so that few callers need ask
which kind they have."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bips_core.errors import SettingsError
from bips_core.interface.context import Context, context_of
from bips_core.interface.input_table import InputTable
from bips_core.interface.time_grid import ROUNDING, TimeGrid, even_mesh, held_steps
from bips_core.interface.times import as_dates, as_numbers, as_times, shown_days
from bips_core.numerics.arrays import Array

_ALL_CONTINUOUS_TIMES = 65
FORMS = ("path", "increments", "samples")
ROWS = "rows"  # the form of a record whose model is seen only at the rows' times
_LONG_SAMPLE = 8  # times the usual interval
_EVEN = 0.05  # the share by which the intervals of even rows may differ


@dataclass(frozen=True)
class Record:
    """In discrete time. `values` has a row for each step, and no columns for a model without data."""

    values: Array
    context: Context | None = field(default=None, kw_only=True)  # without one, the times are the steps
    future: int = field(default=0, kw_only=True)  # how many of the rows, at the end, are a forecast's steps

    @staticmethod
    def without_data(steps: int) -> "Record":
        return Record(np.empty((steps, 0)))

    @property
    def steps(self) -> int:
        return len(self.values)

    @property
    def columns(self) -> int:
        return self.values.shape[1]

    @property
    def moves_first(self) -> bool:
        return self.context is not None and self.context.moves_first

    def observation(self, t: int) -> Any:
        """Step t's observation as models take it: a float where there is one column."""
        return float(self.values[t, 0]) if self.columns == 1 else self.values[t]

    @cached_property
    def observations(self) -> list[Any]:
        """Every step's observation, or None where it is missing."""
        if self.columns == 1:
            return [y if y == y else None for y in self.values[:, 0].tolist()]
        missing: Any = np.isnan(self.values).all(axis=1) & (self.columns > 0)
        return [None if gone else y for y, gone in zip(self.values, missing.tolist(), strict=True)]

    def is_missing(self, t: int) -> bool:
        """Whether nothing at all was observed at step t."""
        if self.columns == 1:
            return bool(self.values[t, 0] != self.values[t, 0])
        return self.columns > 0 and bool(np.isnan(self.values[t]).all())

    @cached_property
    def rows(self) -> TimeGrid:
        """A step for each row."""
        dt = self.context.dt if self.context else None
        return TimeGrid(np.arange(self.steps), np.ones(self.steps) if dt is None else dt, self.observations)

    def shortened(self, steps: int) -> Self:
        """One that a filter gets through in at most so many steps, if the record decides their number."""
        return replace(self, values=self.values[:steps], context=self.context and self.context.first(steps))

    def opening(self, steps: int) -> Self:
        """Its first rows without their values, on which to try a simulation."""
        return replace(self, values=np.empty((steps, 0)))

    @property
    def span(self) -> tuple[float, float]:
        """The first output time as users count them, and the last as `elapsed` does."""
        return 0, self.steps - 1

    def named_times(self, name: str | None) -> Array:
        """The elapsed times that "all" and "last" stand for, or those of the default."""
        return np.arange(self.steps - 1 if _checked_name(name) == "last" else 0, self.steps)

    def elapsed(self, times: Array) -> Array:
        """Output times as filters take them."""
        if times.dtype.kind not in "iuf":
            raise SettingsError("times", 'must be "all", "last" or numbers')
        if times.dtype.kind != "i" and (times != np.round(times)).any():
            raise SettingsError("times", "steps must be whole numbers")
        return times.astype(int)

    def labelled(self, elapsed: Array) -> Array:
        """Output times as users count them."""
        return elapsed

    def rows_at(self, elapsed: Array) -> Array:
        """The latest row by each output time, or else the first."""
        return elapsed


@dataclass(frozen=True)
class ContinuousRecord(Record):
    """`mesh` holds the rows' times since the start, `origin`; and before them 0, if no row is at the start.

    A row has the values of Y, its increments since the row before, or those over the time between the two
    (a sensor's samples). An increment that is not known is a time during which that column is missing.
    """

    mesh: Array
    origin: float = 0.0
    form: str = "path"
    first_row: int = 0  # its place in the mesh

    @classmethod
    def checked(cls, values: Array, times: Array, form: str = "path") -> "ContinuousRecord":
        """From the data's own times."""
        if times.shape != (len(values),) or not (np.diff(times) > 0).all():
            raise SettingsError("mesh", "must give a time for each row, and rise")
        return cls.of(Record(values, context=context_of(len(values), times, {})), form)

    @classmethod
    def of(cls, rows: Record, form: str) -> "ContinuousRecord":
        """The same rows in continuous time. The record starts at their t0, or as `start_without_t0` finds."""
        context = rows.context
        if context is None or context.time is None or context.dt is None:
            raise SettingsError("times", "a model in continuous time needs times that are numbers or dates")
        time, lead = context.time, float(context.dt[0])
        if np.isnan(lead):
            time, lead = start_without_t0(form, time, rows.values[0])
            if time is not context.time and context.inputs:  # which stay at the times that they were given
                held = {name: np.append(own, own[-1]) for name, own in context.inputs.items()}
                table = InputTable(np.append(context.time[0], time), held, context.dates)
                context = replace(context, inputs={}, input_table=table)
            if lead:
                context = replace(context, time=time, dt=np.append(lead, np.diff(time)))
        elif form == "increments" and not lead and np.nan_to_num(rows.values[0]).any():
            raise SettingsError("t0", "must be before the first row, whose increment starts there")
        if len(time) < 2 and not lead:
            raise SettingsError("mesh", "the record needs two or more rows, or a t0 before its only one")
        origin = float(time[0] - lead)
        mesh = np.append([0.0] * bool(lead), time - origin)
        return cls(rows.values, mesh, origin, form, int(lead > 0), context=context)

    @classmethod
    def until(cls, horizon: float, steps: int = 1) -> "ContinuousRecord":
        """Even rows that hold nothing."""
        return cls.checked(np.empty((steps + 1, 0)), even_mesh(horizon, steps))

    @property
    def horizon(self) -> float:
        return float(self.mesh[-1])

    @property
    def moves_first(self) -> bool:
        return False  # the time before the first row is part of the mesh

    @cached_property
    def cumulative(self) -> Array:
        """At each mesh point Y, and then for each column the time for which it has been missing so far."""
        values, lengths = self.values[:, : self.columns * (self.form != ROWS)], np.diff(self.mesh)[:, None]
        if self.first_row:
            values = np.vstack([np.full(values.shape[1], np.nan), values])
        if self.form == "path" and not np.isnan(values).any():
            return np.hstack([values, np.zeros_like(values)])
        changes = changes_between(self.form, values[:-1], values[1:], lengths, is_first=True)
        return np.vstack([np.zeros(changes.shape[1]), changes.cumsum(axis=0)])

    @property
    def has_gaps(self) -> bool:
        return bool(self.form != ROWS and np.isnan(self.values[self.form == "increments" :]).any())

    def increments(self) -> list[tuple[Array, Array]]:
        """For each column, the increments of Y that were observed, and the times that they took."""
        dy, missed = np.split(np.diff(self.cumulative, axis=0).T, 2)
        lengths = np.diff(self.mesh)
        return [
            (own[dt > lengths / 2], dt[dt > lengths / 2])
            for own, dt in zip(dy, lengths - missed, strict=True)
        ]

    def long_sample(self) -> str:
        """A warning, if some sample seems to follow a gap that has no row."""
        lengths, is_read = np.diff(self.mesh), ~np.isnan(self.values[1 - self.first_row :]).all(axis=1)
        if self.form != "samples" or not is_read.any():
            return ""
        ratios = is_read * lengths / np.median(lengths[is_read])
        if ratios[k := int(ratios.argmax())] < _LONG_SAMPLE:
            return ""
        time = shown_days(self.origin + self.mesh[k + 1], self.has_dates)
        return (
            f"The sample at {time} is taken as the mean of h over {ratios[k]:.3g} times the usual interval,"
            " with that much less noise. If the sensor was off, add a row of NA one interval before it."
        )

    def path(self, times: Array) -> Array:
        """`cumulative` less its first row, interpolated linearly at the given times."""
        path = np.empty((len(times), self.cumulative.shape[1]))
        for j, column in enumerate(self.cumulative.T):
            path[:, j] = np.interp(times, self.mesh, column) - column[0]
        return path

    def at(self, times: Array) -> Array:
        """Y - Y(0) at the given times: (len(times), columns)."""
        return self.path(times)[:, : self.columns]

    def even_grid(self, steps: int, moves: int = 1) -> TimeGrid:
        """So many steps of equal length over the horizon, each made of `moves` moves."""
        mesh, ends = even_mesh(self.horizon, steps * moves), even_mesh(self.horizon, steps)
        return TimeGrid.along(ends, np.full(steps + 1, mesh[1]), self.path(mesh), moves)

    @cached_property
    def rows(self) -> TimeGrid:
        """A step for each mesh point."""
        observed = [None] * self.first_row + self.observations
        return TimeGrid(self.mesh, np.diff(self.mesh, prepend=0.0), observed)

    def shortened(self, steps: int) -> Self:
        if self.form != ROWS or steps < 2:
            return self
        return replace(super().shortened(steps), mesh=self.mesh[: steps + self.first_row])

    def opening(self, steps: int) -> Self:
        return replace(self, values=np.empty((2 - self.first_row, 0)), mesh=self.mesh[:2])

    @property
    def span(self) -> tuple[float, float]:
        return self.origin, self.horizon * (1 + ROUNDING)

    def named_times(self, name: str | None) -> Array:
        if self.form == ROWS:
            return self.mesh[-1 if _checked_name(name) == "last" else self.first_row :]
        return even_mesh(self.horizon, _ALL_CONTINUOUS_TIMES - 1)[0 if _checked_name(name) == "all" else -1 :]

    @property
    def has_dates(self) -> bool:
        return self.context is not None and self.context.dates

    def as_numbers(self, key: str, given: Any) -> Array:
        """Times of the same kind as the rows', as a model sees them."""
        if ((times := as_times(key, given)).dtype.kind == "M") != self.has_dates:
            raise SettingsError(
                key, f"must be {'dates' if self.has_dates else 'numbers'}, as the rows' times are"
            )
        return as_numbers(times)

    def elapsed(self, times: Array) -> Array:
        """Since the origin, and slightly late, so that rounding puts none before its mesh point."""
        times = self.as_numbers("times", times)
        if not self.origin:
            return times
        elapsed, slack = times - self.origin, 4 * np.spacing(abs(self.origin) + self.horizon)
        late = np.minimum(elapsed + slack * (elapsed > 0), self.horizon)
        if self.form == ROWS:  # where a later time would be one between two rows
            near = self.mesh[self.mesh.searchsorted(elapsed - slack).clip(max=len(self.mesh) - 1)]
            late = np.where(near <= elapsed + slack, near, late)
        return np.where((elapsed > self.horizon + slack) | (elapsed < -slack), elapsed, late.clip(0))

    def labelled(self, elapsed: Array) -> Array:
        times = self.origin + elapsed
        if self.form == ROWS and self.context and self.context.time is not None:  # which that sum may round
            last = min(len(self.mesh), self.first_row + len(self.context.time)) - 1
            rows = self.mesh.searchsorted(elapsed).clip(self.first_row, last)
            times = np.where(self.mesh[rows] == elapsed, self.context.time[rows - self.first_row], times)
        return as_dates(times) if self.has_dates else times

    def rows_at(self, elapsed: Array) -> Array:
        return (held_steps(self.mesh, elapsed) - self.first_row).clip(0)


def changes_between(form: str, before: Array, after: Array, lengths: Any, *, is_first: bool) -> Array:
    """What rows add to `ContinuousRecord.cumulative`, given the rows before them and the times between.

    A sample at the very start has no interval of its own, and is added to the first.
    """
    dy = after - before if form == "path" else after * (lengths if form == "samples" else 1.0)
    changes = np.hstack([np.nan_to_num(dy), np.isnan(dy) * lengths])
    if is_first and form == "samples":
        changes[0] += np.append(np.nan_to_num(before[0]), np.isnan(before[0]) - 1.0) * np.ravel(lengths)[0]
    return changes


def start_without_t0(form: str, time: Array, first: Array) -> tuple[Array, float]:
    """Without a t0: the times that end the rows' intervals, and how long before the first the record starts.

    Rows that count from 0 start there. Otherwise samples start at their first row, and increments one step
    before it, unless that row only marks the start. If an increment's time is 0, each starts its interval.
    """
    if form not in ("increments", "samples"):
        return time, 0.0
    steps = np.diff(time) if len(time) > 1 else time
    if form == "samples":
        return time, float(time[0]) * bool(np.isclose(time[0], steps[0], _EVEN, 0))
    step = float(steps.mean())
    is_even = np.allclose(steps, step, _EVEN, 0)
    if not np.nan_to_num(first).any() and (time[0] == 0 or not is_even):
        return time, 0.0
    if not is_even:
        raise SettingsError(
            "t0",
            "the times are uneven, so the length of one interval is unknown; let each row's time end its"
            " interval, and give t0 or add a first row of zeros at the time when the record starts",
        )
    if time[0] == 0:
        time = np.append(time[1:], time[-1] + step)
        return time, float(time[0])
    return time, float(time[0]) if np.isclose(time[0], step, _EVEN, 0) else step


def _checked_name(name: str | None) -> str | None:
    if name not in (None, "all", "last"):
        raise SettingsError("times", f'must be "all", "last" or a list, not "{name}"')
    return name


def spread_steps(steps: int, count: int) -> list[int]:
    """At most `count` of the steps that a move leads to, evenly spaced."""
    return np.linspace(1, steps - 1, min(steps - 1, count), dtype=int).tolist()
