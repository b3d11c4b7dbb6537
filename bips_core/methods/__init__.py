"""The particle filters, by the names that a spec gives them. Each is made from a block of replicas."""

from collections.abc import Callable

from bips_core.engine.block import Block
from bips_core.engine.particle_filter import ParticleFilter
from bips_core.interface.model import is_continuous
from bips_core.methods.continuous.at_rows import AtRows
from bips_core.methods.continuous.kushner import Kushner
from bips_core.methods.continuous.moran_mesh import moran_filter
from bips_core.methods.continuous.zakai import Zakai
from bips_core.methods.discrete import discrete_filter

METHODS: dict[str, Callable[[Block], ParticleFilter]] = {
    "discrete": lambda block: AtRows(block) if is_continuous(block.model) else discrete_filter(block),
    "kushner": Kushner,
    "zakai": Zakai,
    "moran": moran_filter,
}
