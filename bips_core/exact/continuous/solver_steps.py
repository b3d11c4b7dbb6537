"""The steps that a filter takes through a record, and what it gives at the output times."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bips_core.errors import NoExactAnswer
from bips_core.interface.record import ROWS, ContinuousRecord
from bips_core.interface.time_grid import ROUNDING, even_mesh, held_steps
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
    """A row of `spans` holds the increments of Y and the times for which its columns were observed, or for a
    potential the time alone: the arguments of a weight. A signal that is seen only at rows is weighed
    instead by what is `observed`: for each such point, the row's time and value.

    At each of the mesh points `times`, weigh and then move over the next interval. The filter at the point
    `stops[k]` is the measure that arrives there, weighed by `closing[k]` and moved on for `beyond[k]`.
    Unless the moves have their `own_lengths`, each is made for the time `dt`, and over a shorter interval its
    change to the measure is scaled by that interval's `fractions`.
    """

    times: Array
    spans: Array
    stops: Array
    closing: Array
    beyond: Array
    observed: dict[int, tuple[float, Any]] | None = None
    polynomial: bool = False
    own_lengths: bool = False
    smoothed: bool = False  # each stop is given all that is weighed up to the last

    @classmethod
    def on(
        cls,
        record: ContinuousRecord,
        mesh: Array,
        stops: Array,
        at_end: float = 0.5,
        totals: Array | None = None,
    ) -> "SolverSteps":
        """`at_end` is the share of an interval's weight taken at its end: ½ for the trapezoid rule.

        After the record's end nothing is weighed, so the filter there is a forecast.
        """
        intervals = np.diff(spans_until(record, mesh) if totals is None else totals, axis=0)
        arriving = np.vstack([np.zeros(intervals.shape[1]), at_end * intervals])
        spans, last, observed = arriving[:-1] + (1 - at_end) * intervals, stops.max(), None
        if record.form == ROWS:
            rows = zip(mesh.searchsorted(record.mesh).tolist(), record.rows, strict=True)
            observed = {point: (record.origin + row.time, row.y) for point, row in rows if row.y is not None}
        times = mesh[: max(last, 1) + 1]
        return cls(times, spans[:last], stops, arriving[stops], np.zeros(len(stops)), observed)

    @cached_property
    def lengths(self) -> Array:
        return np.diff(self.times)

    @cached_property
    def dt(self) -> float:
        return float(self.lengths.max())

    @cached_property
    def fractions(self) -> Array:
        return np.ones(len(self.spans)) if self.own_lengths else self.lengths[: len(self.spans)] / self.dt

    @cached_property
    def leaving(self) -> Array:
        """The whole span of each point: that of the last is what closes it."""
        return np.vstack([self.spans, self.closing[-1]])

    def distinct_moves(self, steps: Array, *, is_timed: bool) -> tuple[Array, Array, Array]:
        """The starts and lengths of the moves that these steps need, and which of them each step takes."""
        if not self.own_lengths or not len(steps):
            return np.zeros(1), np.array([self.dt]), np.zeros(len(steps), int)
        if is_timed:
            return self.times[steps], self.lengths[steps], np.arange(len(steps))
        _, first, kinds = np.unique((self.lengths[steps] / self.dt).round(11), True, True)
        return self.times[steps[first]], self.lengths[steps[first]], kinds

    def stretches(self, most: int, *, backward: bool = False) -> Iterator[tuple[int, list[Array]]]:
        """Each distinct stop, and the points that are weighed and left on the way there, `most` at a time."""
        stops, sign = np.unique(self.stops).tolist(), -1 if backward else 1
        done = stops[-1] * backward
        for stop in stops[::sign]:
            points, done = np.arange(done, stop, sign), stop
            yield stop, [points[first : first + most] for first in range(0, len(points), most)]


def spans_until(record: ContinuousRecord, times: Array) -> Array:
    """The sum of the spans up to each time."""
    (y, missed), times = np.split(record.path(times), 2, axis=1), np.minimum(times, record.horizon)[:, None]
    return np.hstack([y, times - missed]) if y.size else times


def of_method(record: ContinuousRecord, times: Array, settings: Settings) -> SolverSteps:
    """The steps that the particles take."""
    if settings.M is None:
        mesh = _cut(record.mesh, np.full(len(record.mesh) - 1, settings.substeps))
        table = SolverSteps.on(record, mesh, stops := held_steps(mesh, times))
        beyond = np.where(times - mesh[stops] > 1e-9 * table.dt, times - mesh[stops], 0.0)
        return replace(table, beyond=beyond, own_lengths=True)
    substeps = settings.substeps if settings.method == "zakai" else 1
    stops = substeps * held_steps(even_mesh(record.horizon, settings.M), times)
    mesh = even_mesh(record.horizon, settings.M * substeps)
    table = SolverSteps.on(record, mesh, stops, 0.0 if settings.method == "kushner" else 0.5)
    return replace(table, polynomial=settings.weights == "polynomial", own_lengths=True)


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
    record: ContinuousRecord, times: Array, steps: int, breaks: Array, *, thinned: bool = False
) -> tuple[SolverSteps, Sequence[SolverSteps]]:
    """The steps of the true filter, and two that see every second row of the record, in steps twice as long.

    Their differences from it measure both the error of the steps and what the record leaves unknown of Y.
    The two may cancel, so where the rows are sparser than the steps, a third changes the steps alone.
    Where steps are costly, the record is first `thinned` to about as many rows. All end a step at each of
    the `breaks`, and the true filter halfway between two as well.
    """

    def through(rows: Array, longest: float, more: Array) -> SolverSteps:
        known = record.mesh[rows]
        mesh = _subdivided(_with(np.union1d(known, times), more), longest)
        totals = np.column_stack([np.interp(mesh, known, each) for each in spans_until(record, known).T])
        table = SolverSteps.on(record, mesh, stops := held_steps(mesh, times), totals=totals)
        table.closing[:] += spans_until(record, times) - totals[stops]  # the latest value of Y is always seen
        return table

    rows, longest = np.arange(len(record.mesh)), record.horizon / steps
    if times.max() / longest > 4 * _MOST_STEPS:
        raise NoExactAnswer(f"so late a time would take over {4 * _MOST_STEPS:,} steps")
    if record.form == ROWS:  # all are seen, and only the steps between them change
        points = _with(np.union1d(record.mesh, times), breaks)
        parts = np.ceil(np.diff(points) / (4 * longest))
        meshes = [_cut(points, k * parts) for k in (4, 2, 1)]
        fine, *coarser = (SolverSteps.on(record, mesh, mesh.searchsorted(times)) for mesh in meshes)
        return fine, coarser
    if thinned:
        rows = np.union1d(rows[:: max(1, len(rows) // steps)], rows[-1])
    halves = (np.union1d(rows[k::2], rows[[0, -1]]) for k in (0, 1))
    seen = [*halves, rows] if 2 * (len(rows) - 1) <= steps else halves
    halfway = ((breaks[1:] + breaks[:-1]) / 2)[np.diff(breaks) < 2 * longest]
    fine = through(rows, longest, np.union1d(breaks, halfway))
    return fine, [through(some, 2 * longest, breaks) for some in seen]


def _with(points: Array, more: Array) -> Array:
    """With those of `more` that are not among the points already, to within rounding."""
    slack = 2 * ROUNDING * points[-1]
    return np.union1d(points, more[points.searchsorted(more - slack) == points.searchsorted(more + slack)])


def _subdivided(points: Array, longest: float) -> Array:
    """The points, with as many more as leave no interval above `longest`."""
    return _cut(points, np.maximum(np.ceil(np.diff(points) / longest - 1e-6), 1))


def _cut(points: Array, parts: Array) -> Array:
    """With each interval cut into so many equal parts."""
    places = np.r_[0.0, parts.cumsum()]
    return np.interp(np.arange(places[-1] + 1), places, points)
