"""What the systems that step along an even mesh have in common."""

import numpy as np

from bips_core.engine.block import Block
from bips_core.engine.swarm import Swarm, WeighingCalls
from bips_core.interface.record import even_mesh, held_steps
from bips_core.methods.continuous.moves import moves_of
from bips_core.methods.continuous.weights import Sensor
from bips_core.numerics.arrays import Array


class OnMesh:
    """Each of the M steps is made of `substeps` moves, which take a time `dt` and end where Y is `y`."""

    def __init__(self, block: Block, substeps: int = 1) -> None:
        record, M = block.record, block.settings.M
        self.rng, self.calls, self.steps = block.rng, WeighingCalls(block.model), M + 1
        self.output_steps = held_steps(even_mesh(record.horizon, M), np.array(block.output.times))
        mesh = even_mesh(record.horizon, M * substeps)
        self.y, self.dt = record.at(mesh), float(mesh[1])
        self.moves = moves_of(block.model, block.settings.scheme, self.dt)
        self.sensor = Sensor(block.model, record.columns)

    def initial(self, n: int) -> Array:
        return self.moves.initial(self.rng, n)

    def look_ahead(self, t: int, swarm: Swarm) -> None:
        """Selection depends on the past alone: the weights hold all that is known of the next step."""
