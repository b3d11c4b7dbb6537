"""The unnormalised filter of Crisan, Gaines and Lyons: particles of mass 1/N that branch independently."""

import math
from functools import partial
from typing import Any

import numpy as np

from bips_core.engine.block import Block, BlockResults
from bips_core.engine.collectors import Collectors
from bips_core.engine.compiled_steps import (
    BRANCHED,
    MOVE,
    RECORD,
    SELECT,
    UNUSUAL,
    WEIGH_BY_GAINS,
    Stages,
    selection_address,
)
from bips_core.engine.particle_filter import Observer
from bips_core.engine.selection import compiled_law, offspring_under
from bips_core.engine.swarm import Swarm
from bips_core.interface.model import is_continuous
from bips_core.interface.time_grid import Step
from bips_core.methods.continuous.mesh import OnMesh
from bips_core.methods.continuous.weights import trapezoid
from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel, span
from bips_core.numerics.stream import Stream
from bips_core.settings import GridOption, Status
from bips_core.settings.values import count

GridOption(
    "substeps",
    4,
    count,
    "moves in each generation, or between two rows if the signal is observed only at the rows",
    methods=("discrete", "zakai"),
    suits=lambda model, method: is_continuous(model),
    rule=int,
    discretises=True,
)
GridOption(
    "cap",
    None,
    count,
    "stop a replica whose population passes this; by default 64 N",
    methods=("zakai",),
    sizes_memory=True,
)


class Zakai(OnMesh):
    """Step t ends generation t, whose log-weights are summed along its substeps by the trapezoid rule."""

    def __init__(self, block: Block) -> None:
        super().__init__(block, block.settings.substeps)
        self.dts = trapezoid(np.full(self.substeps, self.dt))
        self.cap, self.log_unit = self.settings.population_cap, -np.log(self.settings.N)
        self.traceable = self.traceable[:1]

    def step(self, swarm: Swarm, step: Step, observe: Observer) -> None:
        if t := step.t:
            swarm.x, gains = self.moved(swarm.x, step, swarm.buffer("gains"))
            self.calls.weigh(self.sensor.name, t, gains, swarm)
        if swarm.count:
            self.select(swarm)
            observe("weighted", t, swarm)

    def select(self, swarm: Swarm) -> None:
        """Bernoulli branching with the weight itself as mean, so that every particle keeps mass 1/N."""
        swarm.selected = True
        scales = np.exp(np.clip(swarm.log_units - self.log_unit, -600, 600))
        # Rounding takes less than one from each mean, so these pass the cap for certain. Stopping them
        # before they branch bounds the memory, however large the weights.
        certain = scales * swarm.totals > self.cap + swarm.sizes
        if certain.any():
            swarm.stop(certain, Status.PASSED_CAP)
        scales[swarm.sizes == 0] = 1.0
        offspring = offspring_under("bernoulli", self.rng, swarm, swarm.weights, scales, swarm.sizes)
        swarm.branch(offspring, scales, resizes=True)
        swarm.log_units[swarm.sizes > 0] = self.log_unit
        if swarm.sizes.max() > self.cap:
            swarm.stop(swarm.sizes > self.cap, Status.PASSED_CAP)

    def stages(self) -> Stages:
        order = np.array([MOVE, WEIGH_BY_GAINS, SELECT, RECORD])
        return Stages(order, selection_address(_select), np.array([self.log_unit, self.cap], float))

    def draw_move(self, rng: Any, x: Array, step: Step, room: Array | None = None) -> tuple[Array, Array]:
        gains, dy = np.empty(len(x)) if room is None else room, trapezoid(step.y[1:] - step.y[:-1])
        return self.calls.move("drift", step.t, partial(self._live, rng, step, dy), x, gains), gains

    def compute_weights(self, rng: Any, x: Array, step: Step, room: Array | None = None) -> Array:
        """Nothing beyond the gains, which are summed along the move and come with it."""
        return np.zeros(len(x))

    def _live(self, rng: Any, step: Step, dy: Array, x: Array, gains: Array) -> Array:
        gains[:] = self.sensor.gains(step.t, dy[0], self.dts[0], x, self.when(step))
        for j in range(1, len(self.dts)):
            x = self.moves.step(rng, step.t, x, self.when(step, j - 1))
            gains += self.sensor.gains(step.t, dy[j], self.dts[j], x, self.when(step, j))
        return x

    def results(self, swarm: Swarm, collectors: Collectors) -> BlockResults:
        recorded = super().results(swarm, collectors)
        population = recorded.arrays["population"]
        recorded.arrays["mass"] = np.where(population < 0, np.nan, population / self.settings.N)
        return recorded


_bernoulli = compiled_law("bernoulli")


@kernel
def _select(
    stream: Stream,
    weights: Array,
    bounds: Array,
    sums: Array,
    log_units: Array,
    parameters: Array,
    offspring: Array,
    keeps: Array,
) -> int:
    """`Zakai.select` for `Stages`, short of the cap."""
    log_unit, cap, sizes = parameters[0], parameters[1], np.empty(keeps.size, np.int64)
    for r in range(keeps.size):
        sizes[r], keeps[r] = bounds[r + 1] - bounds[r], False
        sums[2, r] = math.exp(min(max(log_units[r] - log_unit, -600.0), 600.0)) if sizes[r] else 1.0
        log_units[r] = log_unit if sizes[r] else log_units[r]
        if sums[2, r] * sums[0, r] + sizes[r] > cap:  # rounding adds less than one to each mean
            return UNUSUAL
    drawn = _bernoulli(stream, weights, bounds, sums[2], sizes)
    for i in span(0, drawn.size):
        offspring[i] = drawn[i]
    return BRANCHED
