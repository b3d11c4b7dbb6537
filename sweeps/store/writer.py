"""Gather results, and write them out every so often, a chunk at a time."""

import json
import time
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.settings import Status
from sweeps.spec.products import PRODUCTS, Product
from sweeps.store.chunks import signed
from sweeps.store.metadata import Region
from sweeps.store.provenance import cpu_kinds
from sweeps.store.store import Store

FLUSH_SECONDS = 2.0  # the most finished work that a kill can undo, besides the tasks then running
FLUSH_BYTES = 2**26
FAILURES_KEPT = 1000
METHODS_KEPT = 6


@dataclass(frozen=True)
class Piece:
    """Results at `place` along all but the last of a product's dimensions, from `first` along the last."""

    product: str
    place: tuple[int, ...]
    first: int
    status: Array
    arrays: dict[str, Array]  # a variable that is left out is written as its fill value
    clouds: dict[int, dict[str, Array]] = field(default_factory=dict)  # by place along cloud_replica


class Writer:
    def __init__(self, store: Store, statuses: dict[str, Array]) -> None:
        """`statuses` holds each product's status as it is on disk, and is kept so."""
        self.store, self.statuses = store, statuses
        self.failures: list[dict[str, Any]] = store.root.decoded("failures")
        self.copies: dict[str, Array] = {}  # of whole variables, likewise kept as they are on disk
        self._pieces: list[Piece] = []
        self._cpus: set[str] = set()
        self._bytes, self._flushed_at = 0, time.monotonic()
        self._changed: set[str] | None = None  # arrays whose attributes await a commit; None if nothing does

    def keep_copies(self, product: Product) -> None:
        """Hold its variables in memory from now on, so that nothing need be read back."""
        store, status = self.store, self.store.root.arrays[product.status]
        written = [
            at for at in status.chunk_indices() if self.statuses[product.name][status.region(at)].any()
        ]
        for name in product.variables.keys() & store.root.arrays.keys():
            layout = store.root.arrays[name]
            copy = np.full(layout.shape, store.array(name).fill_value, layout.dtype)
            for chunk in written:
                copy[status.region(chunk)] = store.read_written(name, chunk)
            self.copies[name] = copy

    def move_to(self, larger: Store) -> None:
        """Go on writing to the same store, whose arrays have grown at their ends."""

        def padded(held: Array, name: str) -> Array:
            grown = np.full(larger.root.arrays[name].shape, larger.array(name).fill_value, held.dtype)
            grown[tuple(map(slice, held.shape))] = held
            return grown

        self.statuses = {name: padded(held, PRODUCTS[name].status) for name, held in self.statuses.items()}
        self.store, self.copies = larger, {name: padded(held, name) for name, held in self.copies.items()}

    def add(self, piece: Piece) -> None:
        self._pieces.append(piece)
        groups = (piece.arrays, *piece.clouds.values())
        self._bytes += sum(array.nbytes for group in groups for array in group.values())

    def note_failure(self, where: dict[str, Any], error: str) -> None:
        if len(self.failures) < FAILURES_KEPT and all(failure["where"] != where for failure in self.failures):
            self.set_failures([*self.failures, {"where": where, "error": error[:2000]}])

    def set_failures(self, failures: list[dict[str, Any]]) -> None:
        self.failures = failures
        self.store.root.attrs["failures"] = json.dumps(failures)
        self._changed = self._changed or set()

    def note_cpu(self, kind: str) -> bool:
        """Keep a kind of CPU in the latest entry of `runs`. True if it is new to the store."""
        if kind in self._cpus:
            return False
        self._cpus.add(kind)
        known, runs = cpu_kinds(self.store.root), self.store.root.decoded("runs")
        runs[-1]["cpus"] = sorted(self._cpus)
        self.store.root.attrs["runs"] = json.dumps(runs)
        self._changed = self._changed or set()
        return kind not in known

    def note_method(self, product: Product, method: str, arrays: dict[str, Array]) -> None:
        """Keep in a variable's attributes how it was computed, and the largest error of any of its values."""
        attrs = self.store.root.arrays[product.described].attrs
        methods = attrs["method"].split("\n") if "method" in attrs else []
        errors = arrays.get(f"{product.described}_error", np.empty(0))
        error = float(errors[np.isfinite(errors)].max(initial=-1.0))
        before = dict(attrs)
        if method not in methods and len(methods) < METHODS_KEPT:
            attrs["method"] = "\n".join([*methods, method])
        if error > attrs.get("error", -1.0):
            attrs["error"] = error
        if attrs != before:
            self._changed = {product.described, *(self._changed or ())}

    def flush_if_due(self) -> None:
        if self._bytes > FLUSH_BYTES or time.monotonic() - self._flushed_at > FLUSH_SECONDS:
            self.flush()

    def flush(self) -> None:
        """Safe to interrupt and call again: the pieces are kept until all are written."""
        if self._changed is not None:
            self.store.commit(*self._changed)
            self._changed = None
        by_chunk: dict[tuple[str, tuple[int, ...]], list[Piece]] = defaultdict(list)
        for piece in self._pieces:
            self._write_clouds(piece)
            *edges, last = self.store.root.arrays[PRODUCTS[piece.product].status].chunks
            leading = tuple(i // edge for i, edge in zip(piece.place, edges, strict=True))
            for i in range(piece.first // last, (piece.first + len(piece.status) - 1) // last + 1):
                by_chunk[piece.product, (*leading, i)].append(piece)
        for (name, chunk), pieces in by_chunk.items():
            self._write_chunk(PRODUCTS[name], chunk, pieces)
        self._pieces, self._bytes, self._flushed_at = [], 0, time.monotonic()

    def _write_chunk(self, product: Product, chunk: tuple[int, ...], pieces: list[Piece]) -> None:
        store = self.store
        region = store.root.arrays[product.status].region(chunk)
        overlaps = [(piece, *_overlap(piece, region)) for piece in pieces]
        status = self.statuses[product.name][region].copy()
        for name in product.variables.keys() & store.root.arrays.keys():
            fill = store.array(name).fill_value
            if name in self.copies:
                values = self.copies[name][region]
            elif status.any():
                values = store.read_written(name, chunk)
                store.check_rows(name, values, status)
            else:
                layout = store.root.arrays[name]
                values = np.full(status.shape + layout.shape[len(chunk) :], fill, layout.dtype)
            for piece, inside, rows in overlaps:
                values[inside] = piece.arrays[name][rows] if name in piece.arrays else fill
                if piece.status[0] != Status.FAILED:
                    values[inside] = signed(store.root.arrays[name], values[inside], status.ndim)
            store.write(name, region, values)
        for piece, inside, rows in overlaps:
            status[inside] = piece.status[rows]
        store.write(product.status, region, status)
        self.statuses[product.name][region] = status

    def _write_clouds(self, piece: Piece) -> None:
        for position, cloud in piece.clouds.items():
            for name, values in cloud.items():
                self.store.write(name, (*piece.place, position, slice(None), slice(values.shape[1])), values)

    def reset(self, product: Product, stale: Array) -> None:
        """Make pending again the places where `stale`, which is shaped as the product's status, is true."""
        layout, status = self.store.root.arrays[product.status], self.statuses[product.name]
        for region in map(layout.region, layout.chunk_indices()):
            if stale[region].any():
                status[region][stale[region]] = Status.PENDING
                self.store.write(product.status, region, status[region])


def _overlap(piece: Piece, region: Region) -> tuple[tuple[Any, ...], slice]:
    """Where a piece lies in a chunk's region, and which of its rows lie there."""
    *leading, last = region
    start, stop = max(piece.first, last.start), min(piece.first + len(piece.status), last.stop)
    place = (i - along.start for i, along in zip(piece.place, leading, strict=True))
    inside = (*place, slice(start - last.start, stop - last.start))
    return inside, slice(start - piece.first, stop - piece.first)
