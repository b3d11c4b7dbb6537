"""The unnormalised filter of Crisan, Gaines and Lyons: particles of mass 1/N that branch independently."""

from functools import partial

import numpy as np

from bips_core.engine.block import Block, Recorded
from bips_core.engine.stepped import run_stepped
from bips_core.engine.swarm import Swarm
from bips_core.engine.weighing import WeighingCalls
from bips_core.interface.record import even_mesh, held_steps
from bips_core.laws import LAWS
from bips_core.methods.continuous.moves import moves_of
from bips_core.methods.continuous.weights import Sensor, trapezoid
from bips_core.numerics.arrays import Array
from bips_core.numerics.rng import Rng
from bips_core.settings import GridOption, Settings, Status
from bips_core.settings.values import count

GridOption("substeps", 4, count, "moves in each generation", methods=("zakai",), discretises=True)
GridOption(
    "cap", None, count, "stop a replica past this population; 64 N", methods=("zakai",), sizes_memory=True
)


class UnnormalisedBranching:
    """Bernoulli branching with the weight itself as mean, so that every particle keeps mass 1/N."""

    def __init__(self, settings: Settings, rng: Rng) -> None:
        self.rng, self.cap, self.log_unit = rng, settings.population_cap, -np.log(settings.N)

    def __call__(self, t: int, swarm: Swarm) -> None:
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


class Zakai:
    """Step t ends generation t, whose log-weights are summed along its substeps by the trapezoid rule."""

    def __init__(self, block: Block, M: int) -> None:
        self.rng, self.calls, self.steps = block.rng, WeighingCalls(block.model), M + 1
        substeps = block.settings.substeps
        mesh = even_mesh(block.record.horizon, M * substeps)
        dy = np.diff(block.record.at(mesh), axis=0).reshape(M, substeps, block.record.columns)
        self.dy, self.dt = trapezoid(dy.swapaxes(0, 1)), trapezoid(np.full(substeps, mesh[1]))
        self.moves = moves_of(block.model, block.settings.scheme, float(mesh[1]))
        self.sensor = Sensor(block.model, block.record.columns)
        self.select = UnnormalisedBranching(block.settings, block.rng)
        self.gains = np.empty(0)

    def initial(self, n: int) -> Array:
        return self.moves.initial(self.rng, n)

    def weigh(self, t: int, swarm: Swarm) -> None:
        if t > 0:
            self.calls.weigh(self.sensor.name, t, self.gains, swarm)

    def look_ahead(self, t: int, swarm: Swarm) -> None:
        """A generation branches on its own past alone."""

    def move(self, t: int, swarm: Swarm) -> None:
        self.gains = swarm.buffer("gains")
        swarm.x = self.calls.move("drift", t, partial(self._live, t), swarm.x, self.gains)

    def _live(self, t: int, x: Array, gains: Array) -> Array:
        gains[:] = self.sensor.gains(t, self.dy[0, t - 1], self.dt[0], x)
        for j in range(1, len(self.dt)):
            x = self.moves.step(self.rng, t, x)
            gains += self.sensor.gains(t, self.dy[j, t - 1], self.dt[j], x)
        return x


def run_zakai(block: Block) -> Recorded:
    M = block.settings.M
    assert M is not None
    steps = held_steps(even_mesh(block.record.horizon, M), np.array(block.output.times))
    recorded = run_stepped(Zakai(block, M), block, steps, "selected", "selected")
    population = recorded.arrays["population"]
    recorded.arrays["mass"] = np.where(population < 0, np.nan, population / block.settings.N)
    return recorded
