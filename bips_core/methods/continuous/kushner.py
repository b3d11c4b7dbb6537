"""The normalised filter of Crisan, Del Moral and Lyons: weigh where a step starts, select, move."""

from functools import partial
from typing import Any

import numpy as np

from bips_core.engine.block import Block
from bips_core.engine.compiled_steps import MOVE, RECORD, SELECT, WEIGH, Stages
from bips_core.engine.particle_filter import Observer
from bips_core.engine.selection import NormalisedBranching
from bips_core.engine.swarm import Swarm
from bips_core.interface.model import needs_data
from bips_core.interface.time_grid import Step
from bips_core.methods.continuous.mesh import OnMesh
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


class Kushner(OnMesh):
    """Estimates are taken after the move, at the mesh points."""

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        sensor = self.sensor
        self.gains = sensor.polynomial_gains if block.settings.weights == "polynomial" else sensor.gains
        self.select = NormalisedBranching(block.settings, block.rng, block.model)

    def step(self, swarm: Swarm, step: Step, observe: Observer) -> None:
        if t := step.t:
            self.calls.weigh(self.sensor.name, t - 1, self.log_weights(swarm.x, step, swarm.room()), swarm)
            if swarm.count:
                self.select(t - 1, swarm)
            if not swarm.count:
                return
            swarm.x = self.moved(swarm.x, step)
        observe("weighted", t, swarm)

    def stages(self) -> Stages | None:
        return self.select.stages(WEIGH, SELECT, MOVE, RECORD)

    def draw_move(self, rng: Any, x: Array, step: Step, room: Array | None = None) -> Array:
        return self.calls.move(
            "drift", step.t, partial(self.moves.step, rng, step.t, when=self.when(step)), x
        )

    def compute_weights(self, rng: Any, x: Array, step: Step, room: Array | None = None) -> Array:
        gains = partial(self.gains, step.t - 1, step.y[1] - step.y[0], step.dt, when=self.when(step))
        return self.calls.values(self.sensor.name, step.t - 1, gains, x, room)

    def backward_density(self, t: int, x: Array, z: Array) -> Array:
        """With the weight that the step gives its start."""
        when = (t - 1) * self.dt
        dy = np.diff(self.record.path(np.array([when, when + self.dt])), axis=0)[0]
        return self.gains(t - 1, dy, self.dt, x, when) + self.moves.log_density(x, z, when, self.dt)
