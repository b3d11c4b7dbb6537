"""When replicas branch, and to what size."""

from functools import cache
from typing import Any

import numpy as np

from bips_core.engine.compiled_steps import BRANCHED, LARGEST_BLOCK, NONE_DUE, Stages, selection_address
from bips_core.engine.ordering import by_position, shuffled
from bips_core.engine.segments import bounds_after, divide_units
from bips_core.engine.swarm import Swarm
from bips_core.interface.model import Signal
from bips_core.laws import LAWS, own_law
from bips_core.laws.own import CheckedOffspring, OwnLaw
from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel, span
from bips_core.numerics.rng import Rng
from bips_core.numerics.stream import Stream, stream_of
from bips_core.settings import GridOption, Settings, Status
from bips_core.settings.values import finite, one_of, whole


def _law(value: Any) -> str | OwnLaw:
    return value if isinstance(value, OwnLaw) else own_law(value) or one_of("law", LAWS)(value)


def _period(value: Any) -> int:
    return 0 if isinstance(value, str) and value.strip().lower() == "never" else whole(value)


def _share(value: Any) -> float:
    if not 0 < finite(value) <= 1:
        raise ValueError(f"must be a share of the population, above 0 and at most 1, not {value!r}")
    return float(value)


_METHODS = ("discrete", "kushner")
GridOption(
    "law",
    "systematic",
    _law,
    'the resampling scheme: a branching law, or "my_laws.py:name"',
    methods=_METHODS,
    always_axis=True,
)
GridOption(
    "period", 1, _period, 'steps between selections, or "never"', methods=_METHODS, always_axis=True, rule=int
)
GridOption(
    "ess_threshold",
    1.0,
    _share,
    "select only if the effective sample size is under this share of the population",
    methods=_METHODS,
)
GridOption(
    "order",
    "given",
    one_of("order", ("given", "shuffled", "sorted")),
    "how particles are lined up for resampling: as given, shuffled, or sorted by position",
    methods=_METHODS,
)


class NormalisedBranching:
    """Branch by a law, with the weights normalised by each replica's present (or scheduled) population."""

    def __init__(self, settings: Settings, rng: Rng, model: Signal) -> None:
        self.settings, self.rng, law = settings, rng, settings.law
        self.own = CheckedOffspring(law, rng, model) if isinstance(law, OwnLaw) else None
        # What kind of population a user's law has was only seen in a trial, so it is not relied on.
        self.resizes = bool(self.own or settings.schedule) or LAWS[law].population == "random"
        is_plain = settings.order == "given" and settings.ess_threshold == settings.period == 1
        self.is_default = is_plain and law == "systematic" and not self.resizes

    def __call__(self, t: int, swarm: Swarm) -> None:
        settings, due = self.settings, None
        swarm.selected = settings.selects_at(t)
        if not swarm.selected:
            return
        if settings.ess_threshold < 1:
            swarm.selected = due = swarm.ess < settings.ess_threshold * swarm.sizes
            if not due.any():
                return
        sizes, scales = swarm.sizes, swarm.scales
        if settings.schedule is not None:
            sizes = (sizes > 0) * settings.size_at(t + 1)
            scales = np.where(sizes > 0, sizes / swarm.totals, 1.0)
        offspring = self._offspring(swarm, scales, sizes)
        if due is not None:
            offspring[~swarm.spread(due)] = 1
            scales = np.where(due, scales, 1.0)
        if self.own:
            offspring = self._within_cap(offspring, swarm)
        swarm.branch(offspring, scales, resizes=self.resizes, due=due)

    def _offspring(self, swarm: Swarm, scales: Array, sizes: Array) -> Array:
        if self.settings.order == "given":
            return self._by_law(swarm, swarm.weights, scales, sizes, swarm.x)
        is_sorted = self.settings.order == "sorted"
        order = by_position(swarm.x, swarm.bounds) if is_sorted else shuffled(self.rng, swarm.bounds)
        x, offspring = swarm.x[order] if self.own else swarm.x, np.empty(len(order), np.int32)
        offspring[order] = self._by_law(swarm, swarm.weights.take(order), scales, sizes, x)
        return offspring

    def _by_law(self, swarm: Swarm, weights: Array, scales: Array, sizes: Array, x: Array) -> Array:
        if self.own:
            return self.own(weights, swarm.bounds, scales, sizes, x)
        return offspring_under(self.settings.law, self.rng, swarm, weights, scales, sizes)

    def stages(self, *order: int) -> Stages | None:
        """With this selection, if it can be compiled."""
        settings = self.settings
        if self.own or settings.order != "given" or settings.schedule is not None:
            return None
        return Stages(
            np.array(order),
            selection_address(_selection(settings.law)),
            np.array([float(settings.ess_threshold)]),
        )

    def _within_cap(self, offspring: Array, swarm: Swarm) -> Array:
        """A biased law can make the population grow without bound: stop those replicas before they do."""
        passing = np.diff(bounds_after(offspring, swarm.bounds)) > 64 * self.settings.largest_size + 1024
        if passing.any():
            offspring = offspring[~swarm.spread(passing)]
            swarm.stop(passing, Status.PASSED_CAP)
        return offspring


def offspring_under(law: str, rng: Rng, swarm: Swarm, weights: Array, scales: Array, sizes: Array) -> Array:
    """A traced step draws them as the compiled call does, unless they are more than that ever has room for.

    numpy then makes the large arrays, since it asks the system for large pages and numba does not.
    """
    if not swarm.tracing.is_on or swarm.count > 2 * LARGEST_BLOCK:
        return LAWS[law].offspring(rng, weights, swarm.bounds, scales, sizes)
    with stream_of(rng) as stream:
        return compiled_law(law)(stream, weights, swarm.bounds, scales, sizes)


@cache
def compiled_law(law: str) -> Any:
    return kernel(LAWS[law].offspring)


@cache
def _selection(law: str) -> Any:
    """`NormalisedBranching` as a kernel for `Stages`. Its one parameter is the threshold."""
    draw = compiled_law(law)

    def select(
        stream: Stream,
        weights: Array,
        bounds: Array,
        sums: Array,
        log_units: Array,
        parameters: Array,
        offspring: Array,
        keeps: Array,
    ) -> int:
        sizes, due = np.empty(keeps.size, np.int64), 0
        for r in range(keeps.size):
            sizes[r] = bounds[r + 1] - bounds[r]
            keeps[r] = parameters[0] < 1.0 and not sums[1, r] < parameters[0] * sizes[r]
            due += not keeps[r]
        if not due:
            return NONE_DUE
        drawn = draw(stream, weights, bounds, sums[2], sizes)
        for r in range(keeps.size):
            for i in span(bounds[r], bounds[r + 1]):
                offspring[i] = 1 if keeps[r] else drawn[i]
            sums[2, r] = 1.0 if keeps[r] else sums[2, r]
        divide_units(log_units, sums[2])
        return BRANCHED

    select.__qualname__ = f"select_{law}"
    return kernel(select)
