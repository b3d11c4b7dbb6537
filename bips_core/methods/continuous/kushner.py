"""The normalised filter of Crisan, Del Moral and Lyons: weigh where a step starts, select, move."""

from functools import partial

from bips_core.engine.block import Block
from bips_core.engine.particle_filter import Observer
from bips_core.engine.selection import NormalisedBranching
from bips_core.engine.swarm import Swarm
from bips_core.interface.model import needs_data
from bips_core.interface.time_grid import Step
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
    """Estimates are taken after the move, at the mesh points."""

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        sensor = self.sensor
        self.gains = sensor.polynomial_gains if block.settings.weights == "polynomial" else sensor.gains
        self.select = NormalisedBranching(block.settings, block.rng, block.model)

    def step(self, swarm: Swarm, step: Step, observe: Observer) -> None:
        if t := step.t:
            gains = partial(self.gains, t - 1, step.y[1] - step.y[0], step.dt)
            self.calls.weigh_by(self.sensor.name, t - 1, gains, swarm)
            if swarm.count:
                self.select(t - 1, swarm)
            if not swarm.count:
                return
            swarm.x = self.calls.move("drift", t, partial(self.moves.step, self.rng, t), swarm.x)
        observe("weighted", t, swarm)
