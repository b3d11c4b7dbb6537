"""Divide a sweep's work among its parts, for `--part K/N`.

The division depends on the spec alone, so parts need not communicate. Guessed costs can be far out for a
user's model, so each cell is spread over all the parts if it has enough blocks. The guesses only have to
balance the rest.
"""

import hashlib
import math
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, field

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.settings import Status
from sweeps.spec.products import RECORDS, REFERENCE, REPLICAS
from sweeps.spec.sweep import Sweep
from sweeps.work.costs import guessed_seconds
from sweeps.work.plan import PlannedProduct


@dataclass
class _Group:
    """Work that is cut between records and between blocks: a cell's replicas, or a model's exact answers."""

    seconds: float = 0.0  # guessed, for one block
    block: int = 1  # replicas in each
    blocks: int = 1  # for each record
    places: list[tuple[str, tuple[int, ...]]] = field(default_factory=list)  # in each product's status


class Share:
    """What one run is to compute: all of the sweep, or what `sweep.counts` and `sweep.part` leave of it."""

    def __init__(self, sweep: Sweep, parts: dict[str, PlannedProduct]) -> None:
        self._parts = parts
        self._masks = _masks(sweep, parts, *sweep.part) if sweep.part else None
        if sweep.counts:
            counted = {name: _counted(sweep, part) for name, part in parts.items()}
            self._masks = {name: mask & (self._masks or counted)[name] for name, mask in counted.items()}

    def of(self, product: str) -> PlannedProduct:
        """The product as it stands now, with the work of other parts shown as done."""
        if self._masks is None:
            return self._parts[product]
        part = copy(self._parts[product])
        part.status = np.where(self._masks[product], part.status, np.int8(Status.DONE))
        return part

    @property
    def replicas(self) -> int:
        part = self._parts[REPLICAS.name]
        if self._masks is None:
            return int(part.distinct.sum()) * math.prod(part.counts)
        return int(self._masks[REPLICAS.name].sum())


def _counted(sweep: Sweep, part: PlannedProduct) -> Array:
    """Shaped as the product's status: the replicas that are counted, or the answers that any of them has."""
    counts, mask = sweep.replica_counts(), np.zeros(part.status.shape, bool)
    if part.product is REPLICAS:
        wanted = (np.arange(sweep.replicas) < counts[..., None]) & part.distinct[..., None, None]
    else:
        names = [axis.name for axis in part.axes]
        wanted = counts.sum(axis=tuple(i for i, axis in enumerate(sweep.axes) if axis.name not in names)) > 0
    mask[np.ix_(*part.positions, *map(range, part.counts))] = wanted | (part.product is RECORDS)
    return mask


def _masks(sweep: Sweep, parts: dict[str, PlannedProduct], number: int, count: int) -> dict[str, Array]:
    masks = {name: np.zeros(part.status.shape, bool) for name, part in parts.items()}
    records = sweep.records.count
    lengths = np.array([sweep.records.of(k).record.steps for k in range(records)]) / sweep.records.shape.steps
    needed = np.full(records, not sweep.records.simulated)
    for group, ours in _dealt(_groups(sweep, parts), lengths, number, count):
        needed |= ours.any(axis=1)
        for name, place in group.places:
            if name == REPLICAS.name:
                rows = ours[:, np.arange(sweep.replicas) // group.block]
                masks[name][place][:records, : sweep.replicas] = rows
            else:
                masks[name][place][:records] = ours[:, 0]
    if RECORDS.name in masks:  # each part simulates the records that it filters
        masks[RECORDS.name][:records] = needed
    return masks


def _groups(sweep: Sweep, parts: dict[str, PlannedProduct]) -> list[_Group]:
    """The largest blocks first. Equal ones are shuffled, lest one part get every cell of the dearest law."""
    groups: dict[object, _Group] = {}
    for name, part in parts.items():
        for index in part.indices() if part.product is not RECORDS else ():
            cell = part.cell(index)
            if part.product is REPLICAS:
                block = part.block(cell)
                group = groups[name, index] = _Group(0.0, block, -(-sweep.replicas // block))
            else:  # the answers for one model and record share their work
                group = groups.setdefault((part.product is REFERENCE, part.model_at(index)), _Group())
            group.seconds += guessed_seconds(sweep, name, cell.settings)
            group.places.append((name, part.place(index)))
    ranked = enumerate(groups.values())
    order = {id(group): (-group.seconds, hashlib.sha256(b"%d" % i).digest()) for i, group in ranked}
    return sorted(groups.values(), key=lambda group: order[id(group)])


def _dealt(groups: list[_Group], lengths: Array, number: int, count: int) -> Iterator[tuple[_Group, Array]]:
    """Cut each group into runs of blocks, in proportion to the room that the parts have left.

    `lengths` are the records' relative costs. Yields the (record, block) mask of each run that falls to part
    `number`. Only running sums are used, since their rounding is the same on every CPU.
    """
    total = math.fsum(group.seconds * group.blocks for group in groups) * math.fsum(lengths)
    room = np.full(count, total / count)
    for group in groups:
        ends = np.cumsum(np.repeat(group.seconds * lengths, group.blocks))
        edges = np.concatenate([[0.0], ends])
        takers = np.sort(np.argsort(-room, kind="stable")[: len(ends)])
        claims = np.cumsum(np.maximum(room[takers], 1e-12 * total))
        cuts = np.searchsorted((edges[:-1] + ends) / 2, claims / claims[-1] * ends[-1])
        cuts = np.concatenate([[0], cuts])
        room[takers] -= np.diff(edges[cuts])
        for at in np.flatnonzero((takers == number - 1) & (np.diff(cuts) > 0)):
            ours = np.zeros(len(ends), bool)
            ours[cuts[at] : cuts[at + 1]] = True
            yield group, ours.reshape(len(lengths), group.blocks)
