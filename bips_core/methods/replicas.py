"""Run a stretch of one cell's replicas, block by block."""

from functools import partial

import numpy as np

from bips_core.engine.block import Block, Recorded
from bips_core.interface.calls import TILE
from bips_core.interface.model import Signal
from bips_core.interface.record import Record
from bips_core.methods import METHODS
from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import cpu_clock
from bips_core.numerics.memory import keep_freed_memory
from bips_core.numerics.rng import keyed_rng
from bips_core.settings import Output, Settings

BLOCK = 16_000  # particles: a step's few arrays of this length fit a core's L2 cache


def block_replicas(settings: Settings) -> int:
    """How many replicas share a block. It depends on the cell alone, and the bits of a replica on it.

    Half a tile is faster still, but a block always runs whole, so it is used only where few replicas fill it.
    """
    return max(BLOCK // settings.particles, min(8, -(-(TILE // 2) // settings.particles)))


def run_replicas(
    model: Signal, record: Record, settings: Settings, output: Output, seed: int, key: object, replicas: range
) -> Recorded:
    """`replicas` starts at the start of a block. `key` tells the model and the record from any other.

    The clouds of the result are under the replicas' own numbers.
    """
    keep_freed_memory()
    size, parts = block_replicas(settings), []
    clouds: dict[int, dict[str, Array]] = {}
    options = sorted((name, value) for name, value in settings.chosen().items() if name != "start")
    for first in replicas[::size]:
        stream = partial(keyed_rng, seed, key, options, first // size)
        keep = min(size, replicas.stop - first)
        places = tuple(r - first for r in output.clouds if first <= r < first + keep)
        started = cpu_clock()
        block = Block(model, record, settings, output, stream(), size, keep, places, partial(stream, "side"))
        with np.errstate(all="ignore"):  # what matters of a NaN or an overflow is reported by name
            part = METHODS[settings.method](block)
        part.arrays["seconds"] = np.full(keep, (cpu_clock() - started) / size)
        parts.append(part)
        clouds |= {first + place: cloud for place, cloud in part.clouds.items()}
    arrays = {name: np.concatenate([part.arrays[name] for part in parts]) for name in parts[0].arrays}
    return Recorded(parts[0].statistics, arrays, clouds)
