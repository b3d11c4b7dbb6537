"""The unnormalised filter of Crisan, Gaines and Lyons: particles of mass 1/N that branch independently."""

from functools import partial

import numpy as np

from bips_core.engine.block import Block, Recorded
from bips_core.engine.particle_filter import Observer
from bips_core.engine.recorder import Recorder
from bips_core.engine.swarm import Swarm
from bips_core.interface.time_grid import Step
from bips_core.laws import LAWS
from bips_core.methods.continuous.mesh import OnMesh
from bips_core.methods.continuous.weights import trapezoid
from bips_core.numerics.arrays import Array
from bips_core.settings import GridOption, Status
from bips_core.settings.values import count

GridOption("substeps", 4, count, "moves in each generation", methods=("zakai",), discretises=True)
GridOption(
    "cap", None, count, "stop a replica past this population; 64 N", methods=("zakai",), sizes_memory=True
)


class Zakai(OnMesh):
    """Step t ends generation t, whose log-weights are summed along its substeps by the trapezoid rule."""

    def __init__(self, block: Block) -> None:
        super().__init__(block, block.settings.substeps)
        self.dts = trapezoid(np.full(self.substeps, self.dt))
        self.cap, self.log_unit = self.settings.population_cap, -np.log(self.settings.N)

    def step(self, swarm: Swarm, step: Step, observe: Observer) -> None:
        if t := step.t:
            gains, dy = swarm.buffer("gains"), trapezoid(step.y[1:] - step.y[:-1])
            swarm.x = self.calls.move("drift", t, partial(self._live, t, dy), swarm.x, gains)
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
        offspring = LAWS["bernoulli"].offspring(self.rng, swarm.weights, swarm.bounds, scales, swarm.sizes)
        swarm.branch(offspring, scales, resizes=True)
        swarm.log_units[swarm.sizes > 0] = self.log_unit
        if swarm.sizes.max() > self.cap:
            swarm.stop(swarm.sizes > self.cap, Status.PASSED_CAP)

    def _live(self, t: int, dy: Array, x: Array, gains: Array) -> Array:
        gains[:] = self.sensor.gains(t, dy[0], self.dts[0], x)
        for j in range(1, len(self.dts)):
            x = self.moves.step(self.rng, t, x)
            gains += self.sensor.gains(t, dy[j], self.dts[j], x)
        return x

    def results(self, swarm: Swarm, recorder: Recorder) -> Recorded:
        recorded = super().results(swarm, recorder)
        population = recorded.arrays["population"]
        recorded.arrays["mass"] = np.where(population < 0, np.nan, population / self.settings.N)
        return recorded
