"""Add replicas and new values of N to single cells, while the store and the workers stay open."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import xarray as xr

from sweeps.errors import InputError
from sweeps.running import Run
from sweeps.spec.products import IF_ORDERED, REPLICAS
from sweeps.spec.sweep import Sweep
from sweeps.store.layout import lay_out, stored_bytes
from sweeps.store.metadata import ArrayLayout
from sweeps.store.store import enlarge
from sweeps.work import failures, limits
from sweeps.work.costs import row_bytes
from sweeps.work.plan import PlannedProduct

Position = tuple[int, ...]  # of a cell, along the axes of the run's sweep

_MOST_REPLICAS, _MOST_BYTES = 400_000, 2**27  # in a cell, over all its records
_MOST_CHUNKS = 400  # along `replica`
_MOST_STATUSES = 2**25  # in the store; they are held in memory
_HELD_BYTES = 2**27  # of replicas' results, for them to be kept in memory
_LEAST_GROWTH = 10  # over the spec's replicas, which is allowed in any case
_SECONDS_A_FILE, _SECONDS_A_BYTE = 2e-3, 1e-8  # to write results and read them again


def checked_seconds(seconds: Any, name: str) -> float:
    if isinstance(seconds, bool) or not isinstance(seconds, Real) or not 0 <= float(seconds) < math.inf:
        raise InputError(f"{name}: found {seconds!r}; give a number of CPU seconds, such as 60")
    return float(seconds)


def with_N(sweep: Sweep, values: Iterable[Any]) -> Sweep:
    """In increasing order, as analysis has them."""
    labels = tuple(sorted(set(values)))
    return replace(sweep, axes=(replace(sweep.axes[0], labels=labels, values=labels), *sweep.axes[1:]))


def one_cell(sweep: Sweep, position: Position) -> Sweep:
    return narrowed(sweep, dict(enumerate(position)))


def narrowed(sweep: Sweep, chosen: Mapping[int, int]) -> Sweep:
    """With one value on some axes. `chosen` gives the position of that value, by the axis's own position."""
    axes = list(sweep.axes)
    for k, i in chosen.items():
        axes[k] = replace(axes[k], labels=(axes[k].labels[i],), values=(axes[k].values[i],))
    return replace(sweep, axes=tuple(axes))


def _fits_in_memory(arrays: Mapping[str, ArrayLayout]) -> bool:
    return sum(stored_bytes(arrays[name]) for name in REPLICAS.variables if name in arrays) <= _HELD_BYTES


class GrowingRun:
    def __init__(self, run: Run) -> None:
        self.run, self.cpu_clock = run, run.execution.cpu_clock
        other_orders = IF_ORDERED in run.sweep.products  # which more replicas or a larger N must not change
        run.sweep = replace(with_N(run.sweep, run.sweep.axes[0].labels), other_orders=other_orders)
        self.row_bytes = row_bytes(run.sweep, REPLICAS.name)
        in_a_chunk = math.prod(run.writer.store.root.arrays[REPLICAS.status].chunks[-2:])
        files = (1 + len(run.sweep.variables_of(REPLICAS))) / in_a_chunk
        self.storing_seconds = _SECONDS_A_FILE * files + _SECONDS_A_BYTE * self.row_bytes  # of one replica

    @property
    def ceiling(self) -> int:
        """The most replicas of each record that a cell may grow to, so that the store stays small."""
        sweep, status = self.run.sweep, self.run.writer.store.root.arrays[REPLICAS.status]
        in_a_cell = min(_MOST_REPLICAS, _MOST_BYTES // self.row_bytes) // sweep.records.count
        in_the_store = min(_MOST_CHUNKS * status.chunks[-1], _MOST_STATUSES // math.prod(status.shape[:-1]))
        return max(_LEAST_GROWTH * sweep.replicas, min(in_a_cell, in_the_store))

    def hold_results(self) -> None:
        """Keep the replicas in memory while they are few, for a run that is to be analysed many times."""
        if _fits_in_memory(self.run.writer.store.root.arrays):
            self.run.writer.keep_copies(REPLICAS)

    def dataset(self) -> xr.Dataset:
        """The cells and records of the run's sweep, in its order, with all the replicas that they have.

        It shares any results that are held in memory, so it is good only until more are added.
        """
        writer = self.run.writer
        ds = xr.open_zarr(writer.store.path, chunks=None, zarr_format=3)
        if writer.copies:
            ds.variables[REPLICAS.status].data = writer.statuses[REPLICAS.name].copy()
            for name, values in writer.copies.items():
                ds.variables[name].data = values
        part = self.run.part(REPLICAS)
        chosen = dict(zip((axis.name for axis in part.axes), part.positions, strict=True))
        chosen["record"] = list(range(part.counts[0]))
        return ds.isel({dim: at for dim, at in chosen.items() if at != list(range(ds.sizes[dim]))})

    @property
    def memory(self) -> int | None:
        return self.run.execution.memory

    def turn_to(self, sweep: Sweep) -> None:
        """From now on, work on these cells. They may have values of N that the store has not."""
        self.run.sweep = sweep

    def make_room(self, replicas: int) -> None:
        """For so many replicas, and for all the run's values of N."""
        run, old = self.run, self.run.writer
        layout = lay_out(replace(run.sweep, replicas=replicas), old.store.root)
        if layout.arrays[REPLICAS.status].shape == old.statuses[REPLICAS.name].shape:
            return
        if not _fits_in_memory(layout.arrays):
            old.copies = {}
        old.move_to(enlarge(old.store, layout))

    def add(self, counts: Mapping[Position, int], deadline: float) -> None:
        """Bring each of these cells up to so many replicas of each record, until `cpu_clock` says to stop."""
        run = self.run
        self.make_room(max(counts.values()))
        cells = [replace(one_cell(run.sweep, position), replicas=count) for position, count in counts.items()]

        def parts() -> list[PlannedProduct]:
            """Some exact answers depend on N, and cells may share them."""
            found = (run.part(product, cell) for cell in cells for product in cell.products)
            return list({(part.product.name, str(part.positions)): part for part in found}.values())

        runs = (part for part in parts() if part.product is REPLICAS)
        pending = sum(int(part.pending(part.place((0,) * len(part.axes))).sum()) for part in runs)
        limits.check_disk(run.writer.store.path, pending * self.row_bytes)
        run.execution.carry_out(run.sweep, run.writer, parts, run.progress, deadline)

    def failure(self, forget: bool = False) -> str:
        """Of any replica in the run's cells. With `forget`, those that have failed become pending."""
        run = self.run
        whole = replace(run.sweep, replicas=run.writer.statuses[REPLICAS.name].shape[-1])
        parts = {product.name: run.part(product, whole) for product in whole.products}
        if forget:
            failures.make_pending(run.writer, parts)
        return failures.summary(run.path, run.writer, parts)

    def first_error(self) -> str:
        """Of any failure in the run's cells; empty if there is none."""
        return self.failure().split("\n")[1].strip() if self.failure() else ""
