"""Refuse, before any work, a sweep that cannot fit in memory or on the disk."""

import math
import shutil
from functools import cache, partial
from pathlib import Path

from bips_core.settings import OPTIONS
from sweeps.errors import InputError
from sweeps.spec.axes import MAX_CELLS
from sweeps.spec.products import CLOUDS, REFERENCE, REPLICAS
from sweeps.spec.sweep import Sweep
from sweeps.store.layout import Layout, stored_bytes
from sweeps.store.metadata import ArrayLayout, Root
from sweeps.units import size_text
from sweeps.work.costs import block_bytes, row_bytes
from sweeps.work.model_memory import call_bytes


def largest_task(sweep: Sweep) -> tuple[int, str]:
    """The most memory that any block needs, and the cell that it belongs to."""
    axes = sweep.axes_among([key for key, option in OPTIONS.items() if option.sizes_memory])
    cells, replica_bytes = sweep.cells(axes), row_bytes(sweep, REPLICAS.name)
    calls = cache(partial(call_bytes, sweep))
    needs = [
        (block_bytes(sweep, c.settings, replica_bytes, calls(c.settings.sampling)), str(c)) for c in cells
    ]
    if REFERENCE in sweep.products:
        settings = sweep.reference_cell(cells[0]).settings.replace(mutation="guided")  # which it may choose
        needs.append((block_bytes(sweep, settings, 0, calls("random")), "[reference]"))
    return max(needs)


def check_memory(sweep: Sweep, memory: int | None) -> None:
    needed, cell = largest_task(sweep)
    if memory is not None and needed > memory:
        smaller = "N or cap" if any("cap" in method.options for method in sweep.run_methods) else "N"
        raise InputError(
            f"{cell}: one task needs about {size_text(needed)} of memory, and a worker has"
            f" {size_text(memory)}; use a smaller {smaller}, fewer output times, or fewer and larger workers"
        )


def store_bytes(arrays: dict[str, ArrayLayout], axes: dict[str, list]) -> int:
    """Clouds are padded to the largest N, and the padding takes no room."""
    filled = sum(axes["N"]) / len(axes["N"]) / arrays["particle"].shape[0] if "particle" in arrays else 1.0
    sizes = (stored_bytes(each) * (min(filled, 1) if name in CLOUDS else 1) for name, each in arrays.items())
    return int(sum(sizes))


def check_disk(path: Path, needed: int) -> None:
    free = shutil.disk_usage(next(folder for folder in (path, *path.parents) if folder.exists())).free
    if needed > free:
        raise InputError(
            f"{path}: the results need about {size_text(needed)} more, and the disk has {size_text(free)}"
            ' free; use fewer replicas or output times (times = "last"), or another disk'
        )


def check_least_size(path: Path, sweep: Sweep, old: Root | None) -> None:
    """A first look, before labels are made for what may be billions of replicas."""
    rows = math.prod(len(axis.labels) for axis in sweep.axes) * sweep.records.count * sweep.replicas
    held = math.prod(old.arrays["status"].shape) if old else 0
    parts = sweep.part[1] if sweep.part else 1
    check_disk(path, (rows - held) * row_bytes(sweep, REPLICAS.name) * 3 // 4 // parts)


def check_store(path: Path, layout: Layout, old: Root | None, part: tuple[int, int] | None) -> None:
    cells = math.prod(map(len, layout.axes.values()))
    if cells > MAX_CELLS:
        raise InputError(
            f"{path}: with these values its grid has {cells:,} cells, over the limit of {MAX_CELLS:,}"
        )
    held = store_bytes(old.arrays, old.decoded("axes")) if old else 0
    check_disk(path, (store_bytes(layout.arrays, layout.axes) - held) // (part[1] if part else 1))
