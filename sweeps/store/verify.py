"""Find damaged chunks, and make what they held pending again."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.settings import Status
from sweeps.spec.products import PRODUCTS, RECORDS, REPLICAS, Product
from sweeps.store.store import DamagedStore, Store, products_of
from sweeps.store.writer import Writer


@dataclass(frozen=True)
class _Chunk:
    name: str
    index: tuple[int, ...]
    file: Path
    vouching: tuple[Any, ...]  # the part of the product's status that vouches for it
    written: bool  # according to that status


def check_files(store: Store, statuses: dict[str, Array]) -> None:
    """What can be seen without reading a chunk. Readers would take a missing one for NaN."""
    for name, status in statuses.items():
        for chunk in _chunks(store, PRODUCTS[name], status):
            if chunk.written and not (chunk.file.exists() and chunk.file.stat().st_size):
                raise DamagedStore(store.path, chunk.name, "its file is missing or empty")


def drop_damaged_statuses(store: Store) -> int:
    """A status chunk that is gone reads as pending, which is the right thing to believe."""
    count = 0
    for name in (product.status for product in products_of(store.root)):
        layout = store.root.arrays[name]
        for index in layout.chunk_indices():
            try:
                store.read(name, layout.region(index))
            except DamagedStore:
                store.chunk_file(name, index).unlink()
                count += 1
    return count


def drop_damaged_values(writer: Writer) -> int:
    """Returns how many chunks were damaged or missing. Statuses change first, so a kill hides nothing."""
    count, store = 0, writer.store
    for name, status in writer.statuses.items():
        product, stale = PRODUCTS[name], np.zeros(status.shape, bool)
        damaged = [chunk for chunk in _chunks(store, product, status) if not _is_sound(store, chunk, status)]
        for chunk in damaged:
            stale[chunk.vouching] = True
        writer.reset(product, stale)
        for chunk in damaged:
            chunk.file.unlink(missing_ok=True)
        count += len(damaged)
    return count


def drop_results_of_lost_records(writer: Writer) -> None:
    """For when a simulated record may not come out again as it was."""
    lost = writer.statuses[RECORDS.name] == Status.PENDING
    for name, status in writer.statuses.items():
        along = lost[:, None] if name == REPLICAS.name else lost
        writer.reset(PRODUCTS[name], (status != Status.PENDING) & along)


def _chunks(store: Store, product: Product, status: Array) -> Iterator[_Chunk]:
    vouching = store.vouching
    for name, layout in store.root.arrays.items():
        for index in layout.chunk_indices() if vouching.statuses.get(name) == product.status else ():
            region = vouching.region(name, index)
            written = vouching.is_written(name, index, status[region])
            yield _Chunk(name, index, store.chunk_file(name, index), region, written)


def _is_sound(store: Store, chunk: _Chunk, status: Array) -> bool:
    if not chunk.file.exists():
        return not chunk.written
    try:
        values = store.read(chunk.name, store.root.arrays[chunk.name].region(chunk.index))
        store.check_rows(chunk.name, values, status[chunk.vouching])
    except DamagedStore:
        return False
    return True
