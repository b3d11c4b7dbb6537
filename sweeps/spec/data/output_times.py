"""`[output] times`: the steps of each record at which results are kept, and their labels."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from bips_core.interface.context import context_of
from bips_core.interface.record import ROWS, ContinuousRecord, Record
from bips_core.interface.times import as_times, shown_time
from bips_core.numerics.arrays import Array
from sweeps.errors import InputError
from sweeps.spec.records import Records
from sweeps.spec.schema import listed


def whole_span(records: Records) -> Record:
    """One record that lasts as long as all the series, and has all their rows."""
    shape = records.shape
    if not records.are_named:
        return shape
    rows = Record.without_data(len(records.labels))
    if not isinstance(shape, ContinuousRecord):
        return rows
    context = context_of(rows.steps, records.labels, {})
    lead = context.time[0] - min(series.record.span[0] for series in records.series)  # type: ignore[index]
    context = replace(context, dt=np.append(lead, context.dt[1:]))  # type: ignore[index]
    return ContinuousRecord.of(replace(rows, context=context), shape.form)


def output_times(records: Records, asked: Any) -> tuple[Array, Array]:
    """The rows of `records.labels` (in continuous time, the times since the start), and their labels."""
    if isinstance(span := whole_span(records), ContinuousRecord):
        times, labels = _continuous_times(span, asked)
    else:
        times, labels = _row_times(records.labels, asked)
    has_own_ends = any(series.labels[-1] != records.labels[-1] for series in records.series)
    is_last = _is_last(asked) or (asked is None and len(times) == 1)
    return times, np.array(["last"], object) if is_last and has_own_ends else labels


def _row_times(labels: Array, asked: Any) -> tuple[Array, Array]:
    if asked is None or (isinstance(asked, str) and asked.lower() in ("all", "last")):
        rows = Record.without_data(len(labels)).named_times(asked and asked.lower())
    else:
        rows = np.sort(_rows_of(listed(asked), labels))
    return rows, labels[rows]


def _continuous_times(record: ContinuousRecord, asked: Any) -> tuple[Array, Array]:
    if asked is None or (
        isinstance(asked, str) and (asked.lower() in ("all", "last") or not record.has_dates)
    ):
        times = record.named_times(asked and asked.lower())
        return times, record.labelled(times)
    if not all(
        isinstance(time, Real) != record.has_dates and not isinstance(time, bool) for time in listed(asked)
    ):
        raise InputError(
            f'output.times: must be "all", "last" or a list of {"dates" if record.has_dates else "times"}'
        )
    labels = np.sort(as_times("times", listed(asked)))
    return record.elapsed(labels), labels if record.has_dates else labels.astype(float)


def steps_of_series(records: Records, times: Array, labels: Array, asked: Any) -> dict[str, Array]:
    """For each of several series, each output time as its filter takes it, or -1 if it has no such time."""
    found = {}
    for series in records.series if records.are_named else ():
        record = series.record
        if _is_last(asked) or (asked is None and len(times) == 1):
            own = record.named_times("last")
        elif isinstance(record, ContinuousRecord):
            own = record.elapsed(labels)
            is_of_rows = record.form == ROWS and (asked is None or str(asked).lower() == "all")
            is_inside = np.isin(own, record.named_times("all")) if is_of_rows else own <= record.horizon
            own = np.where(is_inside & (own >= 0), own, -1.0)
        else:
            steps = np.full(len(records.labels), -1)
            steps[records.places(series)] = np.arange(len(series.labels))
            own = steps[times]
        if own.max() < 0:
            raise InputError(
                f'output.times: the series "{series.name}" has no row at any of these times; add one of its'
                ' own, or give "all" or "last"'
            )
        found[str(series.name)] = own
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
