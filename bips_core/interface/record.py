"""One record of observations, in discrete or continuous time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bips_core.errors import SettingsError
from bips_core.interface.context import Context
from bips_core.interface.time_grid import TimeGrid, even_mesh
from bips_core.numerics.arrays import Array

_ALL_CONTINUOUS_TIMES = 65


@dataclass(frozen=True)
class Record:
    """`values` has a row for each step, and no columns for a model without data.

    In continuous time the rows are Y at `times`, which count from the data's own first time, `origin`.
    """

    values: Array
    times: Array | None = None
    origin: float = 0.0
    context: Context | None = None  # in discrete time; without one, the times are the steps

    @classmethod
    def without_data(cls, steps: int = 2, horizon: float | None = None) -> "Record":
        return cls(np.empty((steps, 0)), None if horizon is None else np.array([0.0, horizon]))

    @classmethod
    def continuous(cls, values: Array, times: Array) -> "Record":
        """Y at the given times, counted from the first."""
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

    @property
    def steps(self) -> int:
        return len(self.values)

    @property
    def columns(self) -> int:
        return self.values.shape[1]

    @property
    def moves_first(self) -> bool:
        return self.context is not None and self.context.moves_first

    @property
    def mesh(self) -> Array:
        assert self.times is not None, "a discrete record has no mesh"
        return self.times

    @property
    def horizon(self) -> float:
        return float(self.mesh[-1])

    def since_origin(self, times: Array) -> Array:
        """The data's own times on the mesh, a hair late, so that rounding puts none before its mesh point."""
        if not self.origin:
            return times
        elapsed, hair = times - self.origin, 4 * np.spacing(abs(self.origin) + self.horizon)
        late = np.minimum(elapsed + hair * (elapsed > 0), self.horizon)
        return np.where(elapsed > self.horizon + hair, elapsed, late)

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

    @cached_property
    def rows(self) -> TimeGrid:
        """A step for each row."""
        dt = self.context.dt if self.context else None
        return TimeGrid(np.arange(self.steps), np.ones(self.steps) if dt is None else dt, self.observations)

    def even_grid(self, steps: int, moves: int = 1) -> TimeGrid:
        """So many steps of equal length over the horizon, each made of `moves` moves."""
        mesh = even_mesh(self.horizon, steps * moves)
        return TimeGrid.along(
            even_mesh(self.horizon, steps), np.full(steps + 1, mesh[1]), self.at(mesh), moves
        )

    def is_missing(self, t: int) -> bool:
        """Whether nothing at all was observed at step t."""
        if self.columns == 1:
            return bool(self.values[t, 0] != self.values[t, 0])
        return self.columns > 0 and bool(np.isnan(self.values[t]).all())

    def at(self, times: Array) -> Array:
        """Y - Y(0) at the given times, interpolated linearly: (len(times), columns)."""
        path = np.empty((len(times), self.columns))
        for j in range(self.columns):
            path[:, j] = np.interp(times, self.mesh, self.values[:, j]) - self.values[0, j]
        return path


def named_times(record: Record, name: str | None) -> Array:
    """The output times "all" or "last". The default is all in discrete time and the last in continuous."""
    if name not in (None, "all", "last"):
        raise SettingsError("times", f'must be "all", "last" or a list, not "{name}"')
    if record.times is None:
        return np.arange(record.steps - 1 if name == "last" else 0, record.steps)
    return (
        np.linspace(0, record.horizon, _ALL_CONTINUOUS_TIMES) if name == "all" else np.array([record.horizon])
    )


def spread_steps(steps: int, count: int) -> list[int]:
    """At most `count` of the steps that a move leads to, evenly spaced."""
    return np.linspace(1, steps - 1, min(steps - 1, count), dtype=int).tolist()
