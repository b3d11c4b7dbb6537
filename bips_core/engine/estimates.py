"""The estimates taken from weighted particles: means, the distribution function and quantiles."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from bips_core.engine import segments
from bips_core.engine.columns import EstimateColumns, numbers_by_statistic
from bips_core.engine.swarm import Swarm
from bips_core.engine.traced_steps import TracingState
from bips_core.interface.checked_model import CheckedModel, read_only
from bips_core.interface.model import Signal
from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel
from bips_core.settings import Output, OutputOption
from bips_core.settings.values import finite, one_of
from bips_core.tracing.program import Program
from bips_core.tracing.traced import TracedFunction


def _level(value: float) -> float:
    if not 0 < finite(value) < 1:
        raise ValueError("levels must lie strictly between 0 and 1")
    return float(value)


OutputOption(
    "measure",
    "weighted",
    one_of("measure", ("weighted", "predicted", "selected")),
    'the particles to estimate from: "predicted" before weighting, "selected" after resampling',
    methods=("discrete",),
)
_FORMS = "a list for the first statistic, or a table of lists by statistic"
OutputOption("cdf", (), numbers_by_statistic(finite), f"the distribution function at these points: {_FORMS}")
OutputOption("quantiles", (), numbers_by_statistic(_level), f"the quantiles at these levels: {_FORMS}")


def has_default_statistics(model: Signal) -> bool:
    return type(model).statistics is Signal.statistics


def named_values(calls: CheckedModel, method: str, t: int | None, x: Array) -> dict[str, Array]:
    """The checked result of a model's `statistics` or `path_statistics`."""
    named = calls.run(method, t, getattr(calls.model, method), read_only(x))
    if not isinstance(named, Mapping) or not named:
        raise calls.error(method, t, "must return a dict from names to arrays, with at least one entry")
    return {str(name): calls.checked(method, t, v, (len(x),), float) for name, v in named.items()}


def columns_for(model: Signal, output: Output, x: Array) -> EstimateColumns:
    """`x` holds a few states, on which the model's statistics show their names."""
    return EstimateColumns(named_values(CheckedModel(model), "statistics", 0, x), output)


def statistic_names(model: Signal, output: Output, x: Array) -> tuple[str, ...]:
    return columns_for(model, output, x).names


class Estimates:
    def __init__(self, model: Signal, output: Output, x: Array, trace: bool = False) -> None:
        """With `trace`, the means do not depend on the other outputs even in their last bits."""
        self.calls, self.columns = CheckedModel(model), columns_for(model, output, x[:8])
        self.names, self.only_means = self.columns.names, self.columns.only_means
        self.are_moments, self.trace = has_default_statistics(model), trace
        self._traced: TracedFunction | None = None
        self._tracing: TracingState | None = None  # for which they were recorded
        self._compared: set[Program] = set()

    def traced(self, tracing: TracingState) -> TracedFunction | None:
        """The model's own statistics, if they are traced. That has no bearing on the particles.

        They are recorded anew whenever the steps are: a parameter may change between two rows of a `Filter`.
        """
        if self.are_moments or (sample := tracing.sample) is None or not tracing.is_on:
            return None
        if self._traced is None or (tracing is not self._tracing and not self._traced.obstacle):
            function = partial(_stacked, self.calls, self.columns.statistics)
            self._traced = TracedFunction(function, sample, [[1]], 1, self._compared)
            self._tracing = tracing
        return None if self._traced.obstacle else self._traced

    def take(self, t: int, swarm: Swarm, out: Array) -> None:
        """Fill `out`, (replicas, statistics); NaN for replicas that have stopped."""
        x, only_means = swarm.x, self.only_means
        if not swarm.count:
            return
        if self.are_moments and (only_means or self.trace):
            _take_moments(swarm, out)
            values = [] if only_means else self.values(t, x)
        else:
            traced = self.traced(swarm.tracing)
            values = (
                list(traced(0, None, x, values=(t,)).T)
                if traced and traced.dtype == x.dtype
                else self.values(t, x)
            )
            for s, column in enumerate(values):
                out[:, s] = swarm.means(column)
        for s, points, place in self.columns.cdf:
            out[:, place] = _distribution(values[s], swarm, points)
        for s, levels, place in self.columns.quantiles:
            out[:, place] = quantiles(swarm.weights, values[s], swarm.bounds, levels)

    def values(self, t: int, x: Array) -> list[Array]:
        return _values(self.calls, self.columns.statistics, t, x)


def _take_moments(swarm: Swarm, out: Array) -> None:
    x, sums = swarm.x, (swarm.bounds, swarm.totals)
    if not swarm.tracing.is_on:
        segments.moments(swarm.weights, x, segments.columns_of(x), *sums, out)
        return
    rows, pair = x.reshape(len(x), -1), np.empty((len(out), 2))
    for j in range(d := rows.shape[1]):  # summed as in the compiled call, and with room for one coordinate
        segments.column_moments(swarm.weights, np.ascontiguousarray(rows[:, j], float)[None], *sums, pair)
        out[:, j], out[:, d + j] = pair.T


def _values(calls: CheckedModel, names: tuple[str, ...], t: int, x: Array) -> list[Array]:
    named = named_values(calls, "statistics", t, x)
    if tuple(named) != names:
        raise calls.error("statistics", t, f"returned {list(named)}, not the names it gave at first")
    return list(named.values())


def _stacked(calls: CheckedModel, names: tuple[str, ...], rng: Any, x: Array, t: int) -> Array:
    return np.column_stack(_values(calls, names, t, x))


def _distribution(values: Array, swarm: Swarm, points: Array) -> Array:
    bins, replicas = len(points) + 1, len(swarm.sizes)
    places = swarm.spread(np.arange(replicas) * bins) + np.searchsorted(points, values)
    masses = np.bincount(places, swarm.weights, replicas * bins).reshape(replicas, bins)
    return masses.cumsum(axis=1)[:, :-1] / swarm.totals[:, None]


def quantiles(weights: Array, values: Array, bounds: Array, levels: Array) -> Array:
    """For each segment and increasing level, the least value whose distribution function reaches it."""
    sizes = np.diff(bounds)
    if (sizes == sizes[0]).all():
        order = (np.argsort(values.reshape(len(sizes), -1)) + bounds[:-1, None]).ravel()
    else:
        order = np.lexsort((values, np.repeat(np.arange(len(sizes)), sizes)))
    return _sorted_quantiles(weights[order], values[order], bounds, levels)


@kernel
def _sorted_quantiles(weights: Array, values: Array, bounds: Array, levels: Array) -> Array:
    out = np.full((bounds.size - 1, levels.size), np.nan)
    for r in range(bounds.size - 1):
        total, running, q = 0.0, 0.0, 0
        for i in range(bounds[r], bounds[r + 1]):
            total += weights[i]
        for i in range(bounds[r], bounds[r + 1]):
            running += weights[i]
            while q < levels.size and running >= levels[q] * total * (1 - 1e-14):
                out[r, q] = values[i]
                q += 1
    return out
