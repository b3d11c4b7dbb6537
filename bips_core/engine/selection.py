"""When replicas branch, and to what size."""

from typing import Any

from bips_core.engine.segments import offspring_scales
from bips_core.engine.swarm import Swarm
from bips_core.laws import LAWS
from bips_core.numerics.rng import Rng
from bips_core.settings import GridOption, Settings
from bips_core.settings.values import finite, one_of, whole


def _period(value: Any) -> int:
    return 0 if isinstance(value, str) and value.strip().lower() == "never" else whole(value)


def _share(value: Any) -> float:
    if not 0 < finite(value) <= 1:
        raise ValueError(f"must be a share of the population, above 0 and at most 1, not {value!r}")
    return float(value)


_METHODS = ("discrete", "kushner")
GridOption("law", "systematic", one_of("law", LAWS), "the branching law", methods=_METHODS, always_axis=True)
GridOption(
    "period", 1, _period, 'steps between selections, or "never"', methods=_METHODS, always_axis=True, rule=int
)
GridOption(
    "ess_threshold",
    1.0,
    _share,
    "select only if the effective sample size is under this share",
    methods=_METHODS,
)


class NormalisedBranching:
    """Branch by a law, with the weights normalised by each replica's present (or scheduled) population."""

    def __init__(self, settings: Settings, rng: Rng) -> None:
        self.settings, self.rng, self.law = settings, rng, LAWS[settings.law]
        self.resizes = self.law.population == "random" or settings.schedule is not None

    def __call__(self, t: int, swarm: Swarm) -> None:
        settings, due = self.settings, None
        swarm.selected = settings.selects_at(t)
        if not swarm.selected:
            return
        if settings.ess_threshold < 1:
            swarm.selected = due = swarm.ess < settings.ess_threshold * swarm.sizes
            if not due.any():
                return
        sizes = swarm.sizes if settings.schedule is None else (swarm.sizes > 0) * settings.size_at(t + 1)
        scales = swarm.buffer("scales", sizes.shape)
        offspring_scales(sizes, swarm.totals, scales)
        offspring = self.law.offspring(self.rng, swarm.weights, swarm.bounds, scales, sizes)
        if due is not None:
            offspring[~swarm.spread(due)] = 1
            scales[~due] = 1.0
        swarm.branch(offspring, scales, resizes=self.resizes, due=due)
