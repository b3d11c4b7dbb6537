"""Copy results from stores of one sweep into another, a chunk at a time. The sources are only read."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import zip_longest
from typing import Any

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.settings import Status
from sweeps.errors import SweepError
from sweeps.spec.products import CLOUDS, PRODUCTS, RECORDS, REPLICAS
from sweeps.store.metadata import Region, Root
from sweeps.store.store import Store, products_of
from sweeps.store.verify import check_files

Chunk = tuple[str, tuple[int, ...]]  # a product, and an index among the chunks of its status


class Reordered(Store):
    """A source that is read in the order of another store's labels, which depends on how each grew."""

    def __init__(self, source: Store, like: Root) -> None:
        super().__init__(source.path, source.root)
        self.as_stored, self._positions = source, {}
        for (dim, labels), own in zip(
            like.decoded("axes").items(), self.root.decoded("axes").values(), strict=True
        ):
            if labels != own:
                at = {label: i for i, label in enumerate(own)}
                self._positions[dim] = np.array([at[label] for label in labels])

    def read(self, name: str, region: Any = ...) -> Array:
        dims = self.root.arrays[name].dims
        if self._positions.keys().isdisjoint(dims):
            return super().read(name, region)
        parts = zip_longest(dims, () if region is ... else region, fillvalue=slice(None))
        chosen = tuple(self._positions[dim][part] if dim in self._positions else part for dim, part in parts)
        with self._decoding(name):
            return np.asarray(self.array(name).oindex[chosen])

    def has_cloud(self, name: str, chunk: tuple[int, ...]) -> bool:
        """Each chunk of a cloud has one cell."""
        along = zip(self.root.arrays[name].dims, chunk, strict=True)
        return self.chunk_file(
            name, tuple(self._positions[d][i] if d in self._positions else i for d, i in along)
        ).exists()


def holders(sources: list[Reordered], into: Root) -> dict[Chunk, list[Reordered]]:
    """For each chunk of `into`, the sources that have results there. Raises if one has lost a file."""
    found: dict[Chunk, list[Reordered]] = defaultdict(list)
    for source in sources:
        for product in products_of(into):
            status, layout = source.read(product.status), into.arrays[product.status]
            check_files(source.as_stored, {product.name: source.as_stored.read(product.status)})
            for index in layout.chunk_indices():
                if status[layout.region(index)].any():
                    found[product.name, index].append(source)
    return found


def check_records(held: dict[Chunk, list[Reordered]], into: Root) -> None:
    """Each part simulates its own records, and another CPU or release can send one down another path."""
    for (name, index), sources in held.items():
        if name != RECORDS.name:
            continue
        region = into.arrays[RECORDS.status].region(index)
        values = sources[0].read("observations", region)
        first = np.where(sources[0].read(RECORDS.status, region) == Status.DONE, 0, -1)  # to have each record
        for number, source in enumerate(sources[1:], start=1):
            done = source.read(RECORDS.status, region) == Status.DONE
            theirs, new = source.read("observations", region), done & (first < 0)
            values[new], first[new] = theirs[new], number
            alike = np.isclose(values, theirs, rtol=1e-9, atol=1e-12, equal_nan=True).all(axis=(1, 2))
            for row in np.flatnonzero(done & ~alike)[:1]:
                raise SweepError(
                    f"{sources[first[row]].path} and {source.path} simulated record {region[0].start + row}"
                    " differently, so their results are on different data; run every part with the same"
                    " releases on one kind of CPU, or give the data as a file"
                )


def copy_chunk(into: Store, chunk: Chunk, sources: list[Reordered]) -> None:
    """Take what `into` has pending, or has failed and a source has not. The status is written last."""
    product, index = PRODUCTS[chunk[0]], chunk[1]
    region = into.root.arrays[product.status].region(index)
    status = into.read(product.status, region)
    had_results, taken = status.any(), []
    for source in sources:
        theirs = source.read(product.status, region)  # before the values, since its run may be going on
        replaceable = np.isin(status, (Status.PENDING, Status.FAILED))
        rows = replaceable & (theirs != Status.PENDING) & (theirs != status)
        if rows.any():
            status[rows] = theirs[rows]
            taken.append((source, rows))
    if not taken:
        return
    for name in product.variables.keys() & into.root.arrays.keys():
        layout = into.root.arrays[name]
        if had_results:
            values = into.read_written(name, index)
        else:
            shape = status.shape + layout.shape[len(index) :]
            values = np.full(shape, into.array(name).fill_value, layout.dtype)
        for source, rows in taken:
            values[rows] = source.read(name, region)[rows]
            source.check_rows(name, values[rows], status[rows])
        into.write(name, region, values)
    for source, rows in taken if product is REPLICAS else ():
        _copy_clouds(into, source, region, rows)
    into.write(product.status, region, status)


def _copy_clouds(into: Store, source: Reordered, region: Region, rows: Array) -> None:
    for name in CLOUDS.keys() & into.root.arrays.keys():
        layout = source.root.arrays[name]
        for place in _cloud_places(into.root, region, rows):
            for index in layout.chunk_indices(place):
                if source.has_cloud(name, index):  # those past the cell's capacity never do
                    into.write(name, layout.region(index), source.read(name, layout.region(index)))


def _cloud_places(root: Root, region: Region, rows: Array) -> Iterator[tuple[int, ...]]:
    """The cell, record and position along `cloud_replica` of each of `rows` that has a cloud."""
    *cell, replicas = region
    for position, replica in enumerate(root.decoded("identity")["output.clouds"]):
        if replicas.start <= replica < replicas.stop:
            for inside in np.argwhere(rows[..., replica - replicas.start]).tolist():
                yield (*(along.start + i for along, i in zip(cell, inside, strict=True)), position)
