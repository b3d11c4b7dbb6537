"""Run a range of one cell's replicas, block by block."""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from bips_core.engine.block import Block, BlockResults
from bips_core.engine.particle_filter import Plans
from bips_core.engine.traced_steps import TracingState
from bips_core.interface.model import Signal
from bips_core.interface.record import Record
from bips_core.methods import METHODS
from bips_core.methods.blocks import blocks_of, overlap
from bips_core.methods.forecasts import forecast_record
from bips_core.methods.own import OwnFilter
from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import cpu_clock
from bips_core.numerics.rng import keyed_rng
from bips_core.settings import Output, Settings


def run_replicas(
    model: Signal, record: Record, settings: Settings, output: Output, seed: int, key: object, replicas: range
) -> BlockResults:
    """`key` tells the model and the record from any other. Clouds are under the replicas' own numbers."""
    if settings.has_own_method:
        return OwnFilter(model, record, settings, output).run(seed, key, replicas)
    parts, tracing = [], TracingState()
    plans: Plans = {}
    clouds: dict[int, dict[str, Array]] = {}
    for first, block in keyed_blocks(model, record, settings, output, seed, key, replicas):
        started = cpu_clock()
        with np.errstate(all="ignore"):  # what matters of a NaN or an overflow is reported by name
            part = METHODS[settings.method](block).run(plans)
            part.arrays |= forecast_record(block, *part.last) if part.last else {}
        tracing = max(tracing, part.tracing, key=lambda each: (bool(each.obstacle), each.is_on))
        part.arrays["seconds"] = np.full(block.keep, (cpu_clock() - started) / block.replicas)
        parts.append({name: array[max(replicas.start - first, 0) :] for name, array in part.arrays.items()})
        clouds |= {first + place: cloud for place, cloud in part.clouds.items()}
    arrays = {name: np.concatenate([p[name] for p in parts]) for name in parts[0]} if parts[1:] else parts[0]
    return BlockResults(part.statistics, arrays, clouds, tracing)


def keyed_blocks(
    model: Signal, record: Record, settings: Settings, output: Output, seed: int, key: object, replicas: range
) -> Iterator[tuple[int, Block]]:
    """The blocks that hold these replicas, each after the number of its first replica.

    A stream is keyed by both ends of its block, so that blocks cut in another way, as those of a store from
    an earlier release are, never share its draws.
    """
    _keep_freed_memory()
    options = sorted((name, value) for name, value in settings.chosen().items() if name != "start")
    for members in blocks_of(settings, replicas):
        first, size, wanted = members.start, len(members), overlap(members, replicas)
        stream = partial(keyed_rng, seed, key, options, (first, members.stop))
        keep, places = wanted.stop - first, tuple(r - first for r in output.clouds if r in wanted)
        yield (
            first,
            Block(model, record, settings, output, stream(), size, keep, places, partial(stream, "side")),
        )


@cache
def _keep_freed_memory() -> None:
    """Make and free one large array, lest the C library hand a step's temporaries back to the system.

    glibc maps afresh each array over 128 kB and trims its heap at twice that, so that every step would pay
    page faults for its temporaries. It raises both limits to the size of any mapped block that is freed.
    """
    np.empty(2**21)
