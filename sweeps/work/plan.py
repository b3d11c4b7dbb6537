"""What a store lacks of a sweep, as jobs, the longest first."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from bips_core.methods.blocks import block_replicas
from bips_core.numerics.arrays import Array
from bips_core.settings import Status
from bips_core.simulation import block_records
from sweeps.spec.axes import Label
from sweeps.spec.products import RECORDS, REFERENCE, REPLICAS, Product
from sweeps.spec.sweep import Cell, Sweep
from sweeps.work.costs import guessed_seconds
from sweeps.work.jobs import Job

BAND_BYTES = 2**20  # of records that are worked through together, so that a task carries few of them
LONG_SECONDS = 0.5  # blocks that are shorter can fill any gap at the end, so their order is free


class PlannedProduct:
    """One product, over the part of the store that the sweep covers."""

    def __init__(self, sweep: Sweep, product: Product, labels: dict[str, list[Label]], status: Array) -> None:
        self.sweep, self.product, self.status, self.axes = sweep, product, status, sweep.axes_of(product)
        self.distinct, self.positions = sweep.distinct(self.axes), []
        for axis in self.axes:
            at = {label: i for i, label in enumerate(labels[axis.name])}
            self.positions.append([at[label] for label in axis.labels])
        self.counts = (sweep.records.count, sweep.replicas) if product is REPLICAS else (sweep.records.count,)

    def cell(self, index: tuple[int, ...]) -> Cell:
        cell = self.sweep.cell(self.axes, index)
        return self.sweep.reference_cell(cell) if self.product is REFERENCE else cell

    def place(self, index: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(at[i] for at, i in zip(self.positions, index, strict=True))

    def model_at(self, index: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(i for axis, i in zip(self.axes, index, strict=True) if axis.is_parameter)

    def indices(self) -> Iterator[tuple[int, ...]]:
        """Of the cells that are run, and not copied from another."""
        return map(tuple, np.argwhere(self.distinct).tolist())

    def where(self, status: Status) -> Array:
        """Shaped as the store's status: true where the sweep covers it and it is `status`."""
        covered = np.zeros(self.status.shape[: len(self.axes)], bool)
        covered[np.ix_(*self.positions)] = self.distinct
        found = (self.status == status) & covered.reshape(covered.shape + (1,) * len(self.counts))
        for dim, count in enumerate(self.counts, start=len(self.axes)):
            found.swapaxes(0, dim)[count:] = False
        return found

    def pending(self, place: tuple[int, ...]) -> Array:
        """(record,) or (record, replica)."""
        return self.status[place][tuple(map(slice, self.counts))] == Status.PENDING

    def count_pending(self) -> int:
        return int(self.where(Status.PENDING).sum())

    def block(self, cell: Cell) -> int:
        """The rows may be cut at any multiple of this."""
        if self.product is RECORDS:
            return block_records(self.sweep.model.build({}), self.sweep.records.shape)
        return block_replicas(cell.settings) if self.product is REPLICAS else 1


@dataclass(frozen=True)
class SplittableJob:
    """A job that may be cut between its blocks."""

    job: Job
    block: int

    @property
    def blocks(self) -> int:
        return (self.job.rows.stop - 1) // self.block - self.job.rows.start // self.block + 1


@dataclass(frozen=True, slots=True)
class _Entry:
    part: PlannedProduct
    index: tuple[int, ...]
    seconds: float  # guessed, for one block


class Plan:
    def __init__(self, parts: list[PlannedProduct]) -> None:
        self._runs, self._answers, self.work = list[_Entry](), list[_Entry](), 0.0
        for part in parts:
            for index in part.indices():
                pending = part.pending(part.place(index))
                if pending.any():
                    cell = part.cell(index)
                    entry = _Entry(part, index, guessed_seconds(part.sweep, part.product.name, cell.settings))
                    starts = np.arange(0, pending.shape[-1], part.block(cell))
                    self.work += entry.seconds * int(np.logical_or.reduceat(pending, starts, axis=-1).sum())
                    (self._runs if part.product is REPLICAS else self._answers).append(entry)

    def __bool__(self) -> bool:
        return bool(self._runs or self._answers)

    def stretches(self) -> Iterator[SplittableJob]:
        """Exact answers come first, so that a half-finished store can be analysed."""
        yield from _answer_stretches(self._answers)
        runs = sorted(self._runs, key=lambda entry: -entry.seconds)
        for _, alike in groupby(runs, lambda entry: entry.seconds >= LONG_SECONDS):
            group = list(alike)
            records = group[0].part.sweep.records
            band = max(1, BAND_BYTES // max(1, records.shape.values.nbytes))
            for first in range(0, records.count, band):
                for entry in group:
                    yield from _row_stretches(entry, range(first, min(first + band, records.count)))

    def samples(self, count: int) -> list[tuple[SplittableJob, float]]:
        """The first stretch of some cells of replicas, spread over the plan, and the work each stands for."""
        found = []
        for entry in self._runs[:: max(1, len(self._runs) // count)]:
            stretches = list(_row_stretches(entry, range(entry.part.counts[0])))
            found.append((stretches[0], sum(stretch.job.work for stretch in stretches)))
        return found


def _answer_stretches(entries: list[_Entry]) -> Iterator[SplittableJob]:
    """Model by model and record by record, since the answers for one model and record share their work."""
    by_model: dict[tuple[int, ...], list[_Entry]] = {}
    for entry in entries:
        if entry.part.product is RECORDS:
            yield from _row_stretches(entry, range(1))
        else:
            by_model.setdefault(entry.part.model_at(entry.index), []).append(entry)
    for group in by_model.values():
        cells = [(entry, entry.part.cell(entry.index), entry.part.place(entry.index)) for entry in group]
        for record in range(group[0].part.counts[0]):
            for entry, cell, place in cells:
                if entry.part.status[(*place, record)] == Status.PENDING:
                    rows = range(record, record + 1)
                    yield SplittableJob(
                        Job(entry.part.product.name, cell, place, record, rows, entry.seconds), 1
                    )


def _row_stretches(entry: _Entry, records: range) -> Iterator[SplittableJob]:
    part, place = entry.part, entry.part.place(entry.index)
    cell, pending = part.cell(entry.index), np.atleast_2d(part.pending(place))
    block = part.block(cell)
    for record in records:
        edges = np.flatnonzero(np.diff(pending[record], prepend=False, append=False)).tolist()
        for start, stop in zip(edges[::2], edges[1::2], strict=True):
            work = entry.seconds * ((stop - 1) // block - start // block + 1)
            yield SplittableJob(Job(part.product.name, cell, place, record, range(start, stop), work), block)
