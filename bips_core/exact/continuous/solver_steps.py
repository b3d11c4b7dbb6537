"""The steps that a filter takes through a record, and what it gives at the output times."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bips_core.errors import NoExactAnswer
from bips_core.interface.record import ContinuousRecord
from bips_core.interface.time_grid import even_mesh, held_steps
from bips_core.numerics.arrays import Array
from bips_core.settings import Settings

LEAST_STEPS, _MOST_STEPS, _MOST_WORK = 4096, 2**19, 1e9
_LONGEST = 3.0  # a step times the filter's rate, up to which doubling the step shows all its error


class Solution(NamedTuple):
    estimates: Array  # (time, statistic)
    log_likelihood: Array  # (time,)

    def distance(self, *others: "Solution") -> "Solution":
        """The largest difference from any of the others."""
        return Solution(
            np.max([np.abs(self.estimates - other.estimates) for other in others], axis=0),
            np.max([np.abs(self.log_likelihood - other.log_likelihood) for other in others], axis=0),
        )

    def plus(self, other: "Solution") -> "Solution":
        return Solution(self.estimates + other.estimates, self.log_likelihood + other.log_likelihood)


@dataclass(frozen=True)
class SolverSteps:
    """A row of `spans` is an increment of Y and then one of time: the arguments of a weight.

    At each mesh point, weigh by that point's row and move over the next interval. The filter at the
    point `stops[k]` is the measure that arrives there, weighed by `closing[k]`. A move is made for the
    time `dt`; over a shorter interval, its change to the measure is scaled by that interval's `fractions`.
    """

    dt: float
    fractions: Array
    spans: Array
    stops: Array
    closing: Array
    polynomial: bool = False

    @classmethod
    def on(
        cls,
        record: ContinuousRecord,
        mesh: Array,
        stops: Array,
        *,
        at_end: float = 0.5,
        polynomial: bool = False,
    ) -> "SolverSteps":
        """`at_end` is the share of an interval's weight taken at its end: ½ for the trapezoid rule.

        After the record's end nothing is weighed, so the filter there is a forecast.
        """
        intervals = np.diff(
            np.column_stack([record.at(mesh), np.where(mesh > record.span[1], record.horizon, mesh)]), axis=0
        )
        arriving = np.vstack([np.zeros(intervals.shape[1]), at_end * intervals])
        lengths, used = np.diff(mesh), slice(stops.max())
        dt = float(lengths.max())
        spans = arriving[:-1] + (1 - at_end) * intervals
        return cls(dt, lengths[used] / dt, spans[used], stops, arriving[stops], polynomial)


def of_method(record: ContinuousRecord, times: Array, settings: Settings) -> SolverSteps:
    """The steps that the particles take."""
    assert settings.M is not None
    substeps = settings.substeps if settings.method == "zakai" else 1
    stops = substeps * held_steps(even_mesh(record.horizon, settings.M), times)
    mesh = even_mesh(record.horizon, settings.M * substeps)
    at_end = 0.0 if settings.method == "kushner" else 0.5
    return SolverSteps.on(record, mesh, stops, at_end=at_end, polynomial=settings.weights == "polynomial")


def steps_needed(record: ContinuousRecord, rate: float, work: int) -> int:
    """For a filter that the data change at this `rate`, and whose step takes `work` products.

    Over much longer steps the weighing swamps the move, and to double them shows little of their error.
    """
    most = np.clip(_MOST_WORK / work, LEAST_STEPS, _MOST_STEPS)
    steps = int(np.clip(2 * rate * record.horizon, LEAST_STEPS, most))
    if rate * min(record.horizon / steps, np.diff(record.mesh).max()) > _LONGEST:
        raise NoExactAnswer(f"the data change the filter too fast for {steps:,} steps to follow it")
    return steps


def of_record(
    record: ContinuousRecord, times: Array, steps: int
) -> tuple[SolverSteps, Sequence[SolverSteps]]:
    """The steps of the true filter, and two that see every second row of the record, in steps twice as long.

    Their differences from it measure both the error of the steps and what the record leaves unknown of Y.
    The two may cancel, so where the rows are sparser than the steps, a third changes the steps alone.
    """

    def through(rows: Array, longest: float) -> SolverSteps:
        seen = ContinuousRecord(record.values[rows], record.mesh[rows])
        mesh = _subdivided(np.union1d(seen.mesh, times), longest)
        table = SolverSteps.on(seen, mesh, held_steps(mesh, times))
        table.closing[:, :-1] += record.at(times) - seen.at(times)  # the latest value of Y is always seen
        return table

    rows, longest = np.arange(record.steps), record.horizon / steps
    if times.max() / longest > 4 * _MOST_STEPS:
        raise NoExactAnswer(f"so late a time would take over {4 * _MOST_STEPS:,} steps")
    halves = (np.union1d(rows[k::2], rows[[0, -1]]) for k in (0, 1))
    seen = [*halves, rows] if 2 * (record.steps - 1) <= steps else halves
    return through(rows, longest), [through(some, 2 * longest) for some in seen]


def _subdivided(points: Array, longest: float) -> Array:
    """The points, with as many more as leave no interval above `longest`."""
    parts = np.maximum(np.ceil(np.diff(points) / longest - 1e-6), 1)
    places = np.r_[0.0, parts.cumsum()]
    return np.interp(np.arange(places[-1] + 1), places, points)
