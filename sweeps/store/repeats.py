"""Cells that differ only in options which their method does not have. One is run, and the rest are copies.

So any selection from the dataset, such as that of one law, holds every method.
"""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.settings import Status
from sweeps.spec.methods import are_distinct, first_alike
from sweeps.spec.products import CLOUDS, PRODUCTS, REPLICAS, Product
from sweeps.store.metadata import Root
from sweeps.store.writer import Piece, Writer


def distinct_cells(root: Root, product: Product = REPLICAS) -> Array:
    """False at the copies. It broadcasts against the product's status."""
    distinct = are_distinct(_first_alike(root, product))
    return distinct.reshape(distinct.shape + (1,) * (len(root.arrays[product.status].dims) - distinct.ndim))


def fill_repeats(writer: Writer) -> None:
    """Give each cell the results that only another cell of the same filter has. They replace a failure."""
    for name, status in writer.statuses.items():
        product = PRODUCTS[name]
        if are_distinct(first := _first_alike(writer.store.root, product)).all():
            continue
        progress = (status != Status.PENDING).astype(np.int8) + ~np.isin(
            status, (Status.PENDING, Status.FAILED)
        )
        progress, first, shape = (
            progress.reshape(first.size, *status.shape[first.ndim :]),
            first.ravel(),
            first.shape,
        )
        differs = (progress != progress[first]).reshape(len(first), -1).any(axis=1)
        for group in np.unique(first[differs]):
            members = np.flatnonzero(first == group)
            best, reached = progress[members].argmax(axis=0), progress[members].max(axis=0)
            for k in np.unique(best):
                lacking = {
                    _place(cell, shape): rows
                    for cell in members
                    if (rows := (best == k) & (progress[cell] < reached)).any()
                }
                for piece in _copies(writer, product, _place(members[k], shape), lacking):
                    writer.add(piece)
            writer.flush_if_due()
    writer.flush()


def _first_alike(root: Root, product: Product) -> Array:
    axes, dims = root.decoded("axes"), root.arrays[product.status].dims
    labels = {dim: axes[dim] for dim in dims[: dims.index("record")]}
    return declared_alike(labels, json.loads(root.attrs.get("declarations", "{}")))


def declared_alike(labels: dict[str, Any], declared: dict[str, Any]) -> Array:
    """As `first_alike`, by a store's `declarations`."""
    options = {label: method["options"] for label, method in declared.get("methods", {}).items()}
    return first_alike(labels, options, declared["parameters"] if options else list(labels))


def _place(cell: Any, shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(map(int, np.unravel_index(cell, shape)))


def _copies(
    writer: Writer, product: Product, source: tuple[int, ...], lacking: dict[tuple[int, ...], Array]
) -> Iterator[Piece]:
    """`lacking` says which records and replicas of each cell are to get the source's results."""
    if not lacking:
        return
    store, status = writer.store, writer.statuses[product.name][source].copy()
    values = {name: store.read(name, source) for name in product.variables.keys() & store.root.arrays.keys()}
    for name, array in values.items():
        store.check_rows(name, array, status)
    clouds = store.root.decoded("identity")["output.clouds"] if product is REPLICAS else ()
    for cell, rows in lacking.items():
        for record in np.ndindex(rows.shape[:-1]):
            edges = np.flatnonzero(np.diff(rows[record], prepend=False, append=False)).tolist()
            for start, stop in zip(edges[::2], edges[1::2], strict=True):
                here = (*record, slice(start, stop))
                kept = {
                    position: {name: store.read(name, (*source, *record, position)) for name in CLOUDS}
                    for position, replica in enumerate(clouds)
                    if start <= replica < stop
                }
                arrays = {name: array[here] for name, array in values.items()}
                yield Piece(product.name, (*cell, *record), start, status[here], arrays, kept)
