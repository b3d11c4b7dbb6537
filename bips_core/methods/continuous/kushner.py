"""The normalised filter of Crisan, Del Moral and Lyons: weigh where a step starts, select, move."""

from functools import partial

import numpy as np

from bips_core.engine.block import Block, Recorded
from bips_core.engine.selection import NormalisedBranching
from bips_core.engine.stepped import run_stepped
from bips_core.engine.swarm import Swarm
from bips_core.engine.weighing import WeighingCalls
from bips_core.interface.model import needs_data
from bips_core.interface.record import even_mesh, held_steps
from bips_core.methods.continuous.moves import moves_of
from bips_core.methods.continuous.weights import Sensor
from bips_core.numerics.arrays import Array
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


class Kushner:
    """Step t stands at the t-th mesh point, so the estimates there are the loop's "predicted" ones."""

    def __init__(self, block: Block, mesh: Array) -> None:
        self.rng, self.calls, self.steps, self.dt = (
            block.rng,
            WeighingCalls(block.model),
            len(mesh),
            float(mesh[1]),
        )
        self.dy = np.diff(block.record.at(mesh), axis=0)
        self.moves = moves_of(block.model, block.settings.scheme, self.dt)
        self.sensor = sensor = Sensor(block.model, block.record.columns)
        self.gains = sensor.polynomial_gains if block.settings.weights == "polynomial" else sensor.gains
        self.select = NormalisedBranching(block.settings, block.rng)

    def initial(self, n: int) -> Array:
        return self.moves.initial(self.rng, n)

    def weigh(self, t: int, swarm: Swarm) -> None:
        if t < len(self.dy):
            self.calls.weigh_by(self.sensor.name, t, partial(self.gains, t, self.dy[t], self.dt), swarm)

    def look_ahead(self, t: int, swarm: Swarm) -> None:
        """The weights hold all that is known of the next step."""

    def move(self, t: int, swarm: Swarm) -> None:
        swarm.x = self.calls.move("drift", t, partial(self.moves.step, self.rng, t), swarm.x)


def run_kushner(block: Block) -> Recorded:
    assert block.settings.M is not None
    mesh = even_mesh(block.record.horizon, block.settings.M)
    steps = held_steps(mesh, np.array(block.output.times))
    return run_stepped(Kushner(block, mesh), block, steps, "predicted", "predicted")
