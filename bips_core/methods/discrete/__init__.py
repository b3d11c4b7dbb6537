"""The discrete-time filter and its variants. `mutation` chooses the pieces that the loop is handed."""

import numpy as np

from bips_core.engine.block import Block, Recorded
from bips_core.engine.stepped import run_stepped
from bips_core.methods.discrete.fused import Fused, can_fuse
from bips_core.methods.discrete.options import MUTATIONS
from bips_core.methods.discrete.sqmc import quasi_system


def run_discrete(block: Block) -> Recorded:
    if block.settings.sampling == "sqmc":
        system = quasi_system(block)
    else:
        system = Fused(block) if can_fuse(block) else MUTATIONS[block.settings.mutation](block)
    return run_stepped(system, block, np.array(block.output.times, int), block.output.measure, "weighted")
