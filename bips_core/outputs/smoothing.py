"""Estimates of E[f(X_t) | all the data], by following each last particle back through the steps.

`genealogy` follows its ancestors. `backward` offers each of them one exchange with a particle drawn by
weight, accepted by the ratio of the move's densities, so the cost stays linear in N (Dau and Chopin).
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bips_core.derivation.optional import density_fault, derived_from, with_derived
from bips_core.engine.block import BlockResults
from bips_core.engine.collectors import Collector, CollectorSetup
from bips_core.engine.swarm import Swarm
from bips_core.errors import ModelError
from bips_core.interface.model import MeanFieldModel, Model, Signal
from bips_core.interface.move_density import MoveDensity
from bips_core.interface.probe import Trial
from bips_core.interface.record import Record
from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel
from bips_core.settings import Output, OutputOption, Settings, Variable
from bips_core.settings.values import one_of, set_of

SMOOTHERS = ("genealogy", "backward")


class _Step(NamedTuple):
    x: Array
    parents: Array  # places among the particles of the step before
    weights: Array
    bounds: Array


class Smoothers(Collector):
    def __init__(self, setup: CollectorSetup) -> None:
        super().__init__(setup)
        block = setup.block
        self.names, self.estimates = block.output.smoothers, setup.estimates
        self.rng = block.side_rng("back")
        self.places = setup.rows
        self.density: Callable[[int, Array, Array], Array] | None = None
        if "backward" in self.names:
            self.density = setup.density or MoveDensity.of(with_derived(block.model, block.record))
        self.history: dict[int, _Step] = {}
        shape = (setup.times, block.replicas, len(self.estimates.names), len(self.names))
        self.smoothed = self.by_time["smoothed"] = np.full(shape, np.nan)

    def see(self, stage: str, t: int, swarm: Swarm) -> None:
        if stage == "weighted" and t >= next(iter(self.places)):
            x = swarm.x.copy() if self.density or t in self.places else _NOTHING
            weights = swarm.weights.copy() if self.density else _NOTHING
            self.history[t] = _Step(x, swarm.carried.get("ancestor", _NOTHING), weights, swarm.bounds.copy())
            swarm.carried["ancestor"] = np.arange(len(swarm), dtype=np.int32)

    def finish(self, recorded: BlockResults, swarm: Swarm, order: Array) -> None:
        """The last particles keep their weights, and take the positions of each earlier step in turn."""
        last = swarm.x
        for s, name in enumerate(self.names if len(swarm) else ()):
            lines, later = swarm.carried["ancestor"], _NOTHING
            for t, step in reversed(self.history.items()):
                if name == "backward":
                    if len(later):
                        lines = self._exchanged(t, step, lines, later, swarm.bounds)
                    later = step.x.take(lines, axis=0)
                if t in self.places:
                    swarm.x = step.x.take(lines, axis=0)
                    estimates = np.full(self.smoothed.shape[1:3], np.nan)
                    self.estimates.take(t, swarm, estimates)
                    self.smoothed[self.places[t], :, :, s] = estimates
                lines = step.parents[lines] if len(step.parents) else lines
        swarm.x = last
        super().finish(recorded, swarm, order)

    def _exchanged(self, t: int, step: _Step, lines: Array, later: Array, bounds: Array) -> Array:
        assert self.density is not None
        offered = _drawn_by_weight(self.rng.random(len(lines)), bounds, step.weights, step.bounds)
        held, rival = (self.density(t + 1, step.x.take(rows, axis=0), later) for rows in (lines, offered))
        return np.where(held - rival < self.rng.standard_exponential(len(lines)), offered, lines)


_NOTHING = np.empty(0)


@kernel
def _drawn_by_weight(uniforms: Array, draws: Array, weights: Array, bounds: Array) -> Array:
    """Independent draws from each segment's weights. A table of where each stratum starts keeps it linear."""
    drawn = np.empty(uniforms.size, np.int32)
    for r in range(bounds.size - 1):
        if draws[r + 1] > draws[r]:
            running = np.cumsum(weights[bounds[r] : bounds[r + 1]])
            n, starts = running.size, np.zeros(running.size + 1, np.int32)
            scale = n / running[-1]
            for i in range(n):
                running[i] *= scale
                starts[min(int(running[i]) + 1, n)] += 1
            starts = np.cumsum(starts)
            for j in range(draws[r], draws[r + 1]):
                point = uniforms[j] * running[-1]
                i = starts[min(int(point), n - 1)]
                while running[i] <= point and running[i] < running[-1]:
                    i += 1
                drawn[j] = bounds[r] + i
    return drawn


def _refuse(model: Signal, record: Record, settings: Settings, output: Output) -> None:
    if settings.start is not None:
        raise ValueError("a wrong start never leaves the smoothed law of the first steps; leave start out")
    if "backward" not in output.smoothers or not isinstance(model, Model):  # the others check their own
        return
    if isinstance(model, MeanFieldModel) or settings.bandwidth > 0:
        raise ValueError(
            '"backward" needs the density of the move, which a mean field or a bandwidth changes; "genealogy"'
            " works for any model"
        )
    _check_density(Trial(model, record))


@lru_cache(maxsize=1)
def _check_density(trial: Trial) -> None:
    with np.errstate(all="ignore"):
        model = with_derived(trial.model, trial.record)
        if (density := MoveDensity.of(model)) is None:
            derived = derived_from(model)
            why = derived and derived.obstacles.get("transition_log_density")
            raise ValueError(
                '"backward" needs a model with transition_log_density, gaussian_move or finite_form;'
                f' {why}; "genealogy" works for any'
            )
        density.check(trial.record)
        if density.name == "transition_log_density" and (fault := density_fault(model, normalised=False)):
            raise ModelError(f"{type(model).__name__}.{fault}")


def _bytes(output: Output, steps: int, coordinates: int) -> int:
    held = steps - (output.times[0] if isinstance(output.times[0], int) else 0)
    if "backward" in output.smoothers:
        return held * (12 + 8 * coordinates)
    return 4 * held + 8 * coordinates * len(output.times)


def _smoothers(names: object) -> tuple[str, ...]:
    chosen = set_of(one_of("smoother", SMOOTHERS))(names)
    return tuple(name for name in SMOOTHERS if name in chosen)


_DIMS = ("time", "statistic")
OutputOption(
    "smoothers",
    (),
    _smoothers,
    f"estimates given all the data: {', '.join(SMOOTHERS)}",
    refuse=_refuse,
    collector=Smoothers,
    labels=lambda model, output: {"smoother": output.smoothers},
    particle_bytes=_bytes,
    variables={
        "smoothed": Variable((*_DIMS, "smoother"), "the estimate given all the data"),
        "exact_smoothed": Variable(_DIMS, "the true smoother", product="exact"),
        "exact_smoothed_error": Variable(_DIMS, "numerical error of exact_smoothed", product="exact"),
    },
)
