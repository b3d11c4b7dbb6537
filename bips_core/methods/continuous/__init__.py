"""The particle systems of continuous time."""

from bips_core.engine.block import Block, Recorded
from bips_core.interface.model import Chain
from bips_core.methods.continuous.kushner import run_kushner
from bips_core.methods.continuous.moran_chain import run_chain_moran
from bips_core.methods.continuous.moran_mesh import run_mesh_moran
from bips_core.methods.continuous.zakai import run_zakai

__all__ = ["run_kushner", "run_moran", "run_zakai"]


def run_moran(block: Block) -> Recorded:
    return run_chain_moran(block) if isinstance(block.model, Chain) else run_mesh_moran(block)
