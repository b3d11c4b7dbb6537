"""The discrete-time filter and its variants."""

from bips_core.engine.block import Block
from bips_core.methods.discrete.bootstrap import Bootstrap
from bips_core.methods.discrete.options import MUTATIONS
from bips_core.methods.discrete.sqmc import quasi_random_filter


def discrete_filter(block: Block) -> Bootstrap:
    if block.settings.sampling == "sqmc":
        return quasi_random_filter(block)
    return MUTATIONS[block.settings.mutation](block)
