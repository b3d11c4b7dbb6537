"""What the filters that step along an even mesh have in common."""

from typing import cast

import numpy as np

from bips_core.engine.block import Block
from bips_core.engine.swarm import Swarm
from bips_core.engine.traceable_filter import TraceableFilter
from bips_core.interface.model import Diffusion, timed
from bips_core.interface.record import ContinuousRecord
from bips_core.interface.time_grid import Step, TimeGrid
from bips_core.methods.continuous.coefficients import When
from bips_core.methods.continuous.moves import initial_states, moves_of
from bips_core.methods.continuous.weights import Sensor
from bips_core.numerics.arrays import Array


class OnMesh(TraceableFilter):
    """Each of the M steps is made of `substeps` moves, which take a time `dt`."""

    def __init__(self, block: Block, substeps: int = 1) -> None:
        super().__init__(block)
        self.record = cast(ContinuousRecord, block.record)
        self.substeps, self.dt = substeps, self.record.horizon / (block.settings.M * substeps)
        self.moves = moves_of(block.model, block.settings.scheme, self.dt)
        self.sensor = Sensor(block.model, block.record.columns)
        self.traceable = ("move", "weights") if isinstance(block.model, Diffusion) else ()
        self.is_timed = bool(timed(block.model))

    def grid(self) -> TimeGrid:
        return self.record.even_grid(self.settings.M, self.substeps)

    def start(self) -> Swarm:
        return Swarm(self.draw_initial(self.rng, self.block.replicas * self.settings.N), self.block.replicas)

    def draw_initial(self, rng: np.random.Generator, n: int) -> Array:
        return initial_states(self.settings.start or self.block.model, rng, n)

    def when(self, step: Step, moves: int = 0) -> When:
        """The time after so many of a step's moves."""
        return ((step.t - 1) * self.substeps + moves) * self.dt if self.is_timed else None
