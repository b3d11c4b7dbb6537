"""Group replicas into blocks that run together. Blocks depend only on the cell's settings.

Each block has one random stream, so changing the blocks changes the draws, and a block always runs whole. To
keep a few replicas cheap, the first `block_replicas` of them form blocks of 1, 1, 2, 4, ... replicas. Every
multiple of `block_replicas` starts a block.
"""

from collections.abc import Iterator

from bips_core.interface.checked_model import TILE
from bips_core.settings import Settings

BLOCK = 16_000  # particles: a step's few arrays of this length fit a core's L2 cache


def block_replicas(settings: Settings) -> int:
    """How many replicas share a full block. Half a tile is faster still, where few replicas fill it."""
    if settings.has_own_method:
        return 1
    return max(BLOCK // settings.particles, min(8, -(-(TILE // 2) // settings.particles)))


def blocks_of(settings: Settings, replicas: range) -> Iterator[range]:
    """The whole blocks that hold these replicas."""
    full, replica = block_replicas(settings), replicas.start
    while replica < replicas.stop:
        if replica < full:
            power = 1 << replica.bit_length()
            block = range(power // 2, min(power, full))
        else:
            first = replica - replica % full
            block = range(first, first + full)
        yield block
        replica = block.stop


def overlap(block: range, replicas: range) -> range:
    return range(max(block.start, replicas.start), min(block.stop, replicas.stop))
