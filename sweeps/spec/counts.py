"""`replica_counts`: a file that gives some cells fewer replicas than the spec's, as `bips export` writes."""

import csv
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bips_core.numerics.arrays import Array
from sweeps.errors import InputError
from sweeps.spec.axes import Axis, Label
from sweeps.spec.values import canonical

Counts = tuple[tuple[dict[str, str], int], ...]  # each row's labels by dimension, and its replicas


def label_text(label: Label) -> str:
    return label if isinstance(label, str) else canonical(label)


def read_counts(path: Path, axes: Sequence[Axis], records: int, replicas: int) -> Counts:
    """A row holds for all values of a dimension that has no column, or whose entry is empty."""
    known = _positions(axes, records)
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            rows = list(csv.DictReader(file, restval=""))
    except (OSError, ValueError, csv.Error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"replica_counts: {path} cannot be read ({reason})") from None
    found = []
    for line, row in enumerate(rows, start=2):
        place, count = f"replica_counts: {path}, line {line}", row.pop("replicas", "").strip()
        if not (count.isdecimal() and int(count) <= replicas):
            raise InputError(f'{place}: the column "replicas" must hold a number from 0 to {replicas}')
        for dim, label in row.items():
            if label and (dim not in known or label not in known[dim]):
                raise InputError(f"{place}: the spec has no cell with {dim} = {label}; remove the row")
        found.append(({dim: label for dim, label in row.items() if label}, int(count)))
    if not count_array(tuple(found), axes, records, replicas).any():
        raise InputError(f"replica_counts: {path} leaves no replica to run")
    return tuple(found)


def count_array(counts: Counts, axes: Sequence[Axis], records: int, replicas: int) -> Array:
    """The replicas of each cell and record."""
    known = _positions(axes, records)
    found = np.full([len(labels) for labels in known.values()], replicas)
    for labels, count in counts:
        if all(label in known[dim] for dim, label in labels.items()):
            found[tuple(at[labels[dim]] if dim in labels else slice(None) for dim, at in known.items())] = (
                count
            )
    return found


def count_rows(axes: dict[str, list[Label]], counts: Array) -> Iterator[list[object]]:
    """The file's rows, header first, for the cells and records that have fewer than the most."""
    yield [*axes, "record", "replicas"]
    for index in np.argwhere((counts < (most := counts.max())).any(axis=-1)).tolist():
        cell = [label_text(labels[i]) for labels, i in zip(axes.values(), index, strict=True)]
        own = counts[tuple(index)].tolist()
        by_record = {"": own[0]} if len(set(own)) == 1 else dict(enumerate(own))
        yield from ([*cell, record, count] for record, count in by_record.items() if count < most)


def _positions(axes: Sequence[Axis], records: int) -> dict[str, dict[str, int]]:
    labels = {axis.name: axis.labels for axis in axes} | {"record": tuple(range(records))}
    return {dim: {label_text(label): i for i, label in enumerate(each)} for dim, each in labels.items()}
