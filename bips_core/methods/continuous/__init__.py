"""The particle systems of continuous time."""

from bips_core.engine.block import Block, Method
from bips_core.engine.recorder import Recorded
from bips_core.interface.model import Chain, Signal, needs_data
from bips_core.methods.continuous.checks import check
from bips_core.methods.continuous.kushner import run_kushner
from bips_core.methods.continuous.moran_chain import run_chain_moran
from bips_core.methods.continuous.moran_mesh import run_mesh_moran
from bips_core.methods.continuous.zakai import run_zakai


def _mesh_options(model: Signal) -> tuple[str, ...]:
    return ("M",) if isinstance(model, Chain) else ("M", "scheme")


def _kushner_options(model: Signal) -> tuple[str, ...]:
    weights = ("weights",) if needs_data(model) else ()
    return (*_mesh_options(model), "law", "period", "ess_threshold", *weights)


def _zakai_options(model: Signal) -> tuple[str, ...]:
    return (*_mesh_options(model), "substeps", "cap")


def _moran_options(model: Signal) -> tuple[str, ...]:
    return () if isinstance(model, Chain) else _mesh_options(model)


def _run_moran(block: Block) -> Recorded:
    return run_chain_moran(block) if isinstance(block.model, Chain) else run_mesh_moran(block)


METHODS: dict[str, Method] = {
    "kushner": Method(_kushner_options, check, run_kushner),
    "zakai": Method(_zakai_options, check, run_zakai),
    "moran": Method(_moran_options, check, _run_moran),
}
