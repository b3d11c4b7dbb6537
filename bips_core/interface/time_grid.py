"""The steps that a filter takes through a record, in discrete or continuous time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, count, repeat
from typing import Any, NamedTuple

import numpy as np

from bips_core.numerics.arrays import Array


class Step(NamedTuple):
    """All that a filter is told of the data at one step. Step 0 has no move.

    Where a step leads to a row, `y` is its observation, or None if it is missing. On a mesh it has a row for
    the step's start and one for the end of each of its moves, as `ContinuousRecord.path` gives them.
    """

    t: int
    dt: float  # the time that each of the step's moves takes
    y: Any
    y_before: Any  # that of the step before
    time: float = np.nan  # at which it ends, counted as output times are


@dataclass(frozen=True)
class TimeGrid:
    """Each field has an entry for each step. A model reads the inputs at a step from its `data`."""

    times: Array  # when it ends, counted as output times are: in steps, or in time since the first row
    dt: Array
    observed: Sequence[Any] | Array

    @classmethod
    def along(cls, times: Array, dt: Array, path: Array, moves: int = 1) -> "TimeGrid":
        """In continuous time. `path` holds Y at the start, and after each of a step's `moves`."""
        rows = np.arange(-moves, len(path) - moves, moves)[:, None] + np.arange(moves + 1)
        return cls(times, dt, path[rows.clip(0)])

    def __len__(self) -> int:
        return len(self.times)

    def __iter__(self) -> Iterator[Step]:
        before = chain([None], self.observed)
        fields = zip(count(), self.dt.tolist(), self.observed, before, self.times.tolist())
        return map(tuple.__new__, repeat(Step), fields)

    def steps_at(self, times: Any) -> Array:
        return held_steps(self.times, times)


def even_mesh(horizon: float, steps: int) -> Array:
    return np.linspace(0.0, horizon, steps + 1)


ROUNDING = 1e-12  # of the horizon: a time this near to a mesh point has reached it


def held_steps(mesh: Array, times: Any) -> Array:
    """For each time, the last mesh point at or before it: an estimate is held until the next."""
    return mesh.searchsorted(np.asarray(times) + ROUNDING * mesh[-1], side="right") - 1
