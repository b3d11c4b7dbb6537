"""Find damaged chunks by their checksums, and make what they held pending again."""

from pathlib import Path
from typing import Any

import numpy as np

from bips_core.arrays import Array
from bips_core.settings import Status
from sweeps.products import CLOUDS, PRODUCTS, REPLICAS, Product
from sweeps.store.store import DamagedStore, Store
from sweeps.store.writer import Writer


def drop_damaged_statuses(store: Store) -> int:
    """A status chunk that is gone reads as pending, which is the right thing to believe."""
    names = [product.status for product in PRODUCTS.values() if product.status in store.root.arrays]
    files = [file for name in names for _, file in _damaged(store, name) if file.exists()]
    for file in files:
        file.unlink()
    return len(files)


def drop_damaged_values(store: Store, writer: Writer) -> int:
    """Returns how many chunks were damaged or missing. Statuses change first, so a kill hides nothing."""
    count = 0
    for product in map(PRODUCTS.__getitem__, writer.statuses):
        status = writer.statuses[product.name]
        stale, files = np.zeros(status.shape, bool), []
        for name in (
            product.variables | CLOUDS if product is REPLICAS else product.variables
        ).keys() & store.root.arrays.keys():
            for chunk, file in _damaged(store, name):
                vouching = _vouching(store, product, name, chunk)
                if file.exists() or _should_exist(store, name, chunk, status[vouching]):
                    stale[vouching] = True
                    files.append(file)
        writer.reset(product, stale)
        for file in files:
            file.unlink(missing_ok=True)
        count += len(files)
    return count


def _damaged(store: Store, name: str) -> list[tuple[tuple[int, ...], Path]]:
    """The chunks that cannot be read, or have no file."""
    layout, found = store.root.arrays[name], []
    for chunk in layout.chunk_indices():
        file = store.chunk_file(name, chunk)
        try:
            if file.exists():
                store.read(name, layout.region(chunk))
                continue
        except DamagedStore:
            pass
        found.append((chunk, file))
    return found


def _vouching(store: Store, product: Product, name: str, chunk: tuple[int, ...]) -> tuple[Any, ...]:
    """The part of the product's status that vouches for a chunk."""
    lead = len(store.root.arrays[product.status].dims)
    if name in CLOUDS:
        return (*chunk[: lead - 1], store.root.decoded("identity")["output.clouds"][chunk[lead - 1]])
    return store.root.arrays[name].region(chunk[:lead])


def _should_exist(store: Store, name: str, chunk: tuple[int, ...], status: Array) -> bool:
    if name not in CLOUDS:
        return bool(status.any())
    layout = store.root.arrays[name]
    first_particle = layout.region(chunk)[layout.dims.index("particle")].start
    return (
        status not in (Status.PENDING, Status.FAILED)
        and first_particle < store.root.decoded("axes")["N"][chunk[0]]
    )
