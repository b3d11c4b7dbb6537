"""The normalised filter of Crisan, Del Moral and Lyons: weigh where a step starts, select, move."""

from functools import partial

import numpy as np

from bips_core.engine.block import Block, Recorded
from bips_core.engine.selection import NormalisedBranching
from bips_core.engine.stepped import run_stepped
from bips_core.engine.swarm import Swarm
from bips_core.interface.model import needs_data
from bips_core.methods.continuous.mesh import OnMesh
from bips_core.settings import GridOption
from bips_core.settings.values import one_of

GridOption(
    "weights",
    "exponential",
    one_of("weights", ("exponential", "polynomial")),
    'a step\'s weight, or its "polynomial" expansion',
    methods=("kushner",),
    suits=lambda model, method: needs_data(model),
    discretises=True,
)


class Kushner(OnMesh):
    """Step t stands at the t-th mesh point, so the estimates there are the loop's "predicted" ones."""

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        self.dy, sensor = np.diff(self.y, axis=0), self.sensor
        self.gains = sensor.polynomial_gains if block.settings.weights == "polynomial" else sensor.gains
        self.select = NormalisedBranching(block.settings, block.rng)

    def weigh(self, t: int, swarm: Swarm) -> None:
        if t < len(self.dy):
            self.calls.weigh_by(self.sensor.name, t, partial(self.gains, t, self.dy[t], self.dt), swarm)

    def move(self, t: int, swarm: Swarm) -> None:
        swarm.x = self.calls.move("drift", t, partial(self.moves.step, self.rng, t), swarm.x)


def run_kushner(block: Block) -> Recorded:
    system = Kushner(block)
    return run_stepped(system, block, system.output_steps, "predicted", "predicted")
