"""`[output] times`: the steps of each record at which results are kept, and their labels."""

from numbers import Real
from typing import Any

import numpy as np

from bips_core.interface.record import ContinuousRecord, Record
from bips_core.interface.times import shown_time
from bips_core.numerics.arrays import Array
from sweeps.errors import InputError
from sweeps.spec.records import Records
from sweeps.spec.schema import listed


def output_times(records: Records, asked: Any) -> tuple[Array, Array]:
    """The rows of `records.labels` (in continuous time, the times since the start), and their labels."""
    shape, labels = records.shape, records.labels
    if isinstance(shape, ContinuousRecord):
        return _continuous_times(shape, asked)
    if asked is None or (isinstance(asked, str) and asked.lower() in ("all", "last")):
        rows = Record.without_data(len(labels)).named_times(asked and asked.lower())
    else:
        rows = np.sort(_rows_of(listed(asked), labels))
    if _is_last(asked) and any(series.labels[-1] != labels[-1] for series in records.series):
        return rows, np.array(["last"], object)
    return rows, labels[rows]


def _continuous_times(record: ContinuousRecord, asked: Any) -> tuple[Array, Array]:
    if asked is None or isinstance(asked, str):
        times = record.named_times(asked and asked.lower())
        return times, record.origin + times
    if not all(isinstance(time, Real) and not isinstance(time, bool) for time in listed(asked)):
        raise InputError('output.times: must be "all", "last" or a list of times')
    times = np.sort(np.array(listed(asked), float))
    return record.elapsed(times), times


def steps_of_series(records: Records, rows: Array, asked: Any) -> dict[str, Array]:
    """For each of several series, its own step at each output time, or -1 where it has no such row."""
    found = {}
    for series in records.series if records.are_named else ():
        steps = np.full(len(records.labels), -1)
        steps[records.places(series)] = np.arange(len(series.labels))
        found[str(series.name)] = np.array([steps.max()]) if _is_last(asked) else steps[rows]
        if found[str(series.name)].max() < 0:
            raise InputError(
                f'output.times: the series "{series.name}" has no row at any of these times; add one of its'
                ' own, or give "all" or "last"'
            )
    return found


def _is_last(asked: Any) -> bool:
    return isinstance(asked, str) and asked.lower() == "last"


def _rows_of(asked: list[Any], labels: Array) -> Array:
    """Labels are looked for first. Only if none of them is one are the numbers taken as steps."""
    found = [_row_of(label, labels) for label in asked]
    if all(step is None for step in found):
        found = [t if type(t) in (int, np.int64) and 0 <= t < len(labels) else None for t in asked]
    if None in found or not found:
        raise InputError(
            f"output.times: {asked[found.index(None)] if found else '[]'!r} is not among the times, which run"
            f' from {shown_time(labels[0])} to {shown_time(labels[-1])}; give "all", "last" or a list of them'
        )
    return np.array(found)


def _row_of(label: Any, labels: Array) -> int | None:
    if labels.dtype.kind == "M":
        try:
            label = None if isinstance(label, int | float) else np.datetime64(label)
        except ValueError:
            return None
    if not np.isscalar(label) or isinstance(label, bool):
        return None
    same = labels == label
    if labels.dtype.kind == "f" and isinstance(label, float):  # 0.3 is meant by 3 * 0.1
        same = np.abs(labels - label) <= 4 * np.spacing(abs(label))
    rows = np.flatnonzero(same)
    return int(rows[0]) if len(rows) else None
