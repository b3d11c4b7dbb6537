"""The discrete-time filter and its variants. `mutation` chooses the pieces that the loop is handed."""

import numpy as np

from bips_core.engine.block import Block, Method
from bips_core.engine.recorder import Recorded
from bips_core.engine.stepped import run_stepped
from bips_core.methods.discrete.children import AuxiliaryBranching
from bips_core.methods.discrete.guided import Auxiliary, Conditional, Guided
from bips_core.methods.discrete.plain import Plain
from bips_core.methods.discrete.refusals import check

MUTATIONS: dict[str, type[Plain]] = {
    "plain": Plain,
    "conditional": Conditional,
    "guided": Guided,
    "auxiliary": Auxiliary,
    "branching": AuxiliaryBranching,
}
OPTIONS = ("law", "period", "ess_threshold", "mutation", "children", "bandwidth", "schedule", "start")


def _run(block: Block) -> Recorded:
    system = MUTATIONS[block.settings.mutation](block)
    return run_stepped(system, block, np.array(block.output.times, int), block.output.measure, "weighted")


METHOD = Method(lambda model: OPTIONS, check, _run)
