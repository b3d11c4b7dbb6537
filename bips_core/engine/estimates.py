"""The estimates taken from weighted particles: means, the distribution function and quantiles."""

from collections.abc import Mapping

import numpy as np

from bips_core.engine import segments
from bips_core.engine.columns import Columns, numbers_by_statistic
from bips_core.engine.swarm import Swarm
from bips_core.interface.calls import Calls, read_only
from bips_core.interface.model import Signal
from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel
from bips_core.settings import Output, OutputOption
from bips_core.settings.values import finite, one_of


def _level(value: float) -> float:
    if not 0 < finite(value) < 1:
        raise ValueError("levels must lie strictly between 0 and 1")
    return float(value)


OutputOption(
    "measure",
    "weighted",
    one_of("measure", ("weighted", "predicted", "selected")),
    'the particles to estimate from: "predicted" before weighing, "selected" after branching',
    methods=("discrete",),
)
_FORMS = "a list for the first statistic, or a table of lists by statistic"
OutputOption("cdf", (), numbers_by_statistic(finite), f"the distribution function at these points: {_FORMS}")
OutputOption("quantiles", (), numbers_by_statistic(_level), f"the quantiles at these levels: {_FORMS}")


def has_default_statistics(model: Signal) -> bool:
    return type(model).statistics is Signal.statistics


def named_values(calls: Calls, method: str, t: int | None, x: Array) -> dict[str, Array]:
    """The checked result of a model's `statistics` or `path_statistics`."""
    named = calls.run(method, t, getattr(calls.model, method), read_only(x))
    if not isinstance(named, Mapping) or not named:
        raise calls.error(method, t, "must return a dict from names to arrays, with at least one entry")
    return {str(name): calls.checked(method, t, v, (len(x),), float) for name, v in named.items()}


def columns_for(model: Signal, output: Output, x: Array) -> Columns:
    """`x` holds a few states, on which the model's statistics show their names."""
    return Columns(named_values(Calls(model), "statistics", 0, x), output)


def statistic_names(model: Signal, output: Output, x: Array) -> tuple[str, ...]:
    return columns_for(model, output, x).names


class Estimates:
    def __init__(self, model: Signal, output: Output, x: Array) -> None:
        self.calls, self.columns = Calls(model), columns_for(model, output, x[:8])
        self.names = self.columns.names
        self.fused = has_default_statistics(model) and self.columns.only_means

    def take(self, t: int, swarm: Swarm, out: Array) -> None:
        """Fill `out`, (replicas, statistics); NaN for replicas that have stopped."""
        if self.fused:
            segments.moments(
                swarm.weights, swarm.x, segments.columns_of(swarm.x), swarm.bounds, swarm.totals, out
            )
            return
        if not len(swarm):
            return
        values = self.values(t, swarm.x)
        for s, column in enumerate(values):
            out[:, s] = swarm.means(column)
        for s, points, place in self.columns.cdf:
            out[:, place] = _distribution(values[s], swarm, points)
        for s, levels, place in self.columns.quantiles:
            out[:, place] = quantiles(swarm.weights, values[s], swarm.bounds, levels)

    def values(self, t: int, x: Array) -> list[Array]:
        named = named_values(self.calls, "statistics", t, x)
        if tuple(named) != self.columns.statistics:
            raise self.calls.error("statistics", t, f"returned {list(named)}, not the names it gave at first")
        return list(named.values())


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
