"""One record of observations. The two kinds of time answer the same questions, so that few callers need ask
which kind they have."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bips_core.errors import SettingsError
from bips_core.interface.context import Context
from bips_core.interface.time_grid import ROUNDING, TimeGrid, even_mesh
from bips_core.numerics.arrays import Array

_ALL_CONTINUOUS_TIMES = 65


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

    @property
    def span(self) -> tuple[float, float]:
        """The first output time as users count them, and the last as `elapsed` does."""
        return 0, self.steps - 1

    def named_times(self, name: str | None) -> Array:
        """The elapsed times that "all" and "last" stand for, or those of the default."""
        return np.arange(self.steps - 1 if _checked_name(name) == "last" else 0, self.steps)

    def elapsed(self, times: Array) -> Array:
        """Output times as filters take them."""
        if times.dtype.kind != "i" and (times != np.round(times)).any():
            raise SettingsError("times", "steps must be whole numbers")
        return times.astype(int)


@dataclass(frozen=True)
class ContinuousRecord(Record):
    """The rows are Y at the times `mesh`, which count from the data's own first time, `origin`."""

    mesh: Array
    origin: float = 0.0

    @classmethod
    def checked(cls, values: Array, times: Array) -> "ContinuousRecord":
        """From the data's own times."""
        if times.shape != (len(values),) or len(times) < 2 or not (np.diff(times) > 0).all():
            raise SettingsError(
                "mesh", "the record needs two or more rows, and a time for each that increases"
            )
        if np.isnan(values).any():
            row = int(np.isnan(values).any(axis=1).argmax())
            raise SettingsError(
                "y", f"the value at time {times[row]:g} is missing; a continuous record has no gaps"
            )
        return cls(values, times - times[0], float(times[0]))

    @classmethod
    def until(cls, horizon: float) -> "ContinuousRecord":
        """For a model without data."""
        return cls(np.empty((2, 0)), np.array([0.0, horizon]))

    @property
    def horizon(self) -> float:
        return float(self.mesh[-1])

    def at(self, times: Array) -> Array:
        """Y - Y(0) at the given times, interpolated linearly: (len(times), columns)."""
        path = np.empty((len(times), self.columns))
        for j in range(self.columns):
            path[:, j] = np.interp(times, self.mesh, self.values[:, j]) - self.values[0, j]
        return path

    def even_grid(self, steps: int, moves: int = 1) -> TimeGrid:
        """So many steps of equal length over the horizon, each made of `moves` moves."""
        mesh, ends = even_mesh(self.horizon, steps * moves), even_mesh(self.horizon, steps)
        return TimeGrid.along(ends, np.full(steps + 1, mesh[1]), self.at(mesh), moves)

    def shortened(self, steps: int) -> Self:
        return self

    @property
    def span(self) -> tuple[float, float]:
        return self.origin, self.horizon * (1 + ROUNDING)

    def named_times(self, name: str | None) -> Array:
        return even_mesh(self.horizon, _ALL_CONTINUOUS_TIMES - 1)[0 if _checked_name(name) == "all" else -1 :]

    def elapsed(self, times: Array) -> Array:
        """Since the origin, and slightly late, so that rounding puts none before its mesh point."""
        if not self.origin:
            return times.astype(float)
        elapsed, slack = times - self.origin, 4 * np.spacing(abs(self.origin) + self.horizon)
        late = np.minimum(elapsed + slack * (elapsed > 0), self.horizon)
        return np.where(elapsed > self.horizon + slack, elapsed, late)


def _checked_name(name: str | None) -> str | None:
    if name not in (None, "all", "last"):
        raise SettingsError("times", f'must be "all", "last" or a list, not "{name}"')
    return name


def spread_steps(steps: int, count: int) -> list[int]:
    """At most `count` of the steps that a move leads to, evenly spaced."""
    return np.linspace(1, steps - 1, min(steps - 1, count), dtype=int).tolist()
