"""The estimates taken from weighted particles: means, the distribution function and quantiles."""

from collections.abc import Mapping

import numpy as np

from bips_core.engine import segments
from bips_core.engine.swarm import Swarm
from bips_core.interface.calls import Calls, read_only
from bips_core.interface.model import Signal
from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel
from bips_core.settings import Output, OutputOption
from bips_core.settings.values import finite, one_of, set_of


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
OutputOption("cdf", (), set_of(finite), "the distribution function of the first statistic, at these points")
OutputOption("quantiles", (), set_of(_level), "the quantiles of the first statistic, at these levels")


def has_default_statistics(model: Signal) -> bool:
    return type(model).statistics is Signal.statistics


def named_values(calls: Calls, method: str, t: int | None, x: Array) -> dict[str, Array]:
    """The checked result of a model's `statistics` or `path_statistics`."""
    named = calls.run(method, t, getattr(calls.model, method), read_only(x))
    if not isinstance(named, Mapping) or not named:
        raise calls.error(method, t, "must return a dict from names to arrays, with at least one entry")
    return {str(name): calls.checked(method, t, v, (len(x),), float) for name, v in named.items()}


def statistic_names(model: Signal, output: Output, x: Array) -> tuple[str, ...]:
    """The distribution function and the quantiles are those of the model's first statistic."""
    return (
        *named_values(Calls(model), "statistics", 0, x),
        *(f"cdf({point:.12g})" for point in output.cdf),
        *(f"quantile({level:.12g})" for level in output.quantiles),
    )


class Estimates:
    def __init__(self, model: Signal, output: Output, x: Array) -> None:
        self.calls, self.names = Calls(model), statistic_names(model, output, x[:8])
        self.points, self.levels = np.array(output.cdf, float), np.array(output.quantiles, float)
        self.means = len(self.names) - len(self.points) - len(self.levels)
        self.fused = has_default_statistics(model) and self.means == len(self.names)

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
        if len(self.points):
            out[:, self.means : self.means + len(self.points)] = self._distribution(values[0], swarm)
        if len(self.levels):
            out[:, -len(self.levels) :] = quantiles(swarm.weights, values[0], swarm.bounds, self.levels)

    def values(self, t: int, x: Array) -> list[Array]:
        named = named_values(self.calls, "statistics", t, x)
        if tuple(named) != self.names[: self.means]:
            raise self.calls.error("statistics", t, f"returned {list(named)}, not the names it gave at first")
        return list(named.values())

    def _distribution(self, values: Array, swarm: Swarm) -> Array:
        bins, replicas = len(self.points) + 1, len(swarm.sizes)
        places = swarm.spread(np.arange(replicas) * bins) + np.searchsorted(self.points, values)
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
