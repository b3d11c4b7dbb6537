"""Tables to the series that a model is run on."""

import datetime
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bips_core.arguments import times_until
from bips_core.errors import SettingsError, suggestion
from bips_core.interface.binding import bound
from bips_core.interface.context import context_of
from bips_core.interface.model import Signal, weighing_method
from bips_core.interface.probe import sample_states
from bips_core.interface.record import FORMS, ROWS, ContinuousRecord, Record
from bips_core.methods.refusals import check_record
from bips_core.numerics.arrays import Array
from sweeps.data import MAX_OBSERVATIONS, Table
from sweeps.data.columns.calendar import PERIODS, dated, is_period_format, period_starts
from sweeps.errors import InputError
from sweeps.spec.data.input_tables import InputTables
from sweeps.spec.data.tables import Tables
from sweeps.spec.records import Records, Series, digest
from sweeps.spec.schema import Data


def given_records(tables: Tables, data: Data, model: Signal, form: str) -> Records:
    """`form` is that of a `ContinuousRecord`, and empty in discrete time."""
    if data.file is not None and data.columns is None and form in ("", ROWS, "path"):
        tables = {name: as_steps(t) if _is_a_line_of_steps(t, model) else t for name, t in tables.items()}
    for name in data.t0.keys() ^ tables.keys() if isinstance(data.t0, Mapping) else ():
        hint = f"there is no such series; {suggestion(str(name), filter(None, tables))}"
        raise InputError(f"data.t0.{name}: {'is missing' if name in tables else hint}")
    series = tuple(series_of(table, name, data, form) for name, table in tables.items())
    first = next(iter(tables.values()))
    labels = _all_labels(series)
    if (size := len(labels) * len(series) * len(first.columns)) > MAX_OBSERVATIONS:
        raise InputError(
            f"data: {len(series)} series over {len(labels):,} different times would fill {size:,} places,"
            f" over the limit of {MAX_OBSERVATIONS:,}; count each one's time from its own start, or run fewer"
        )
    notices = tuple(dict.fromkeys(notice for table in tables.values() for notice in table.notices))
    as_saved = ""
    if first.turned and not form:
        as_saved = digest(first.values[::-1], series[0].labels[:: 1 if first.times is None else -1])
    return Records(series, first.columns, labels, 0, notices, as_saved)


def series_of(table: Table, name: str | None, data: Data, form: str = "") -> Series:
    steps, t0 = len(table.values), data.t0[name] if isinstance(data.t0, Mapping) else data.t0
    times = None if table.times is None else dated(table.times)
    if (times is not None and data.horizon) or (times is None and form in FORMS and not data.horizon):
        raise InputError("data: a continuous record needs either a time_column, or a horizon for even steps")
    try:
        times, t0 = times_until(data.horizon, steps, form, t0) if data.horizon else (times, t0)
        context = context_of(steps, times, table.inputs, _like_the_times(t0, times, data.date_format))
        if isinstance(data.inputs, InputTables):
            context = context.with_table(data.inputs.of(name))
        if not form:
            labels = np.arange(steps) if table.times is None else table.times
            return Series(Record(table.values, context=context), labels, name, table.unused_times)
        record: Any = ContinuousRecord.of(Record(table.values, context=context), form)
    except SettingsError as error:
        key = "" if error.key == "mesh" else f".{error.key}"
        raise InputError(f"data{key}: {error.reason}{f' (in the series {name})' * bool(name)}") from None
    labels = np.asarray(times if context.dates else record.context.time)
    if data.increments and not (record.has_gaps or context.dates or data.inputs is not None or name):
        labels = np.append([record.origin] * record.first_row, labels)  # stores under that key hold the path
        record = ContinuousRecord.checked(record.cumulative[:, : record.columns], labels)
    return Series(record, labels, name, None if data.horizon else table.unused_times)


def _like_the_times(t0: Any, times: Array | None, date_format: str | None) -> Any:
    """t0 in the unit, and on the clock, that the rows' times were read in."""
    if isinstance(t0, np.timedelta64 | datetime.timedelta):
        return pd.Timedelta(t0).total_seconds()
    if times is None or times.dtype.kind != "M":
        return t0
    if isinstance(t0, str | int):
        for form in filter(is_period_format, [date_format] if date_format else PERIODS):
            if not np.isnat(start := period_starts(np.array([str(t0)]), form)[0]):
                return start
        with suppress(ValueError):
            t0 = pd.to_datetime(str(t0), format=date_format) if date_format else t0
    with suppress(ValueError):
        t0 = datetime.datetime.fromisoformat(t0) if isinstance(t0, str) else t0
    if isinstance(t0, datetime.datetime) and t0.utcoffset():
        # Whole days stay as they are named in any zone, and so may be hours off UTC.
        in_utc = t0.astimezone(datetime.UTC)
        if (times == times.astype("datetime64[D]")).all() and in_utc.time() != datetime.time():
            raise SettingsError(
                "t0", f'has a time zone, and the rows are whole days; give it without, as in "{t0.date()}"'
            )
    return t0


def as_steps(table: Table) -> Table:
    return replace(table, values=table.values.T.copy(), columns=("0",))


def is_one_line(table: Table) -> bool:
    unnamed = table.columns == tuple(map(str, range(len(table.columns))))
    return (
        len(table.values) == 1 < len(table.columns) and unnamed and table.times is None and not table.inputs
    )


def _is_a_line_of_steps(table: Table, model: Signal) -> bool:
    """One line of numbers is one step of a model that can observe them all, and else a step for each."""
    if not is_one_line(table) or weighing_method(model) == "h":
        return is_one_line(table)
    row = np.nan_to_num(table.values, nan=1.0)
    return not _can_observe(model, row) and _can_observe(model, row.T.copy())


def _can_observe(model: Any, values: Array) -> bool:
    record = Record(values, context=context_of(len(values), None, {}))
    with suppress(Exception):
        check_record(model := bound(model, record), record)
        x = sample_states(model, values.size + 1)  # so that numpy cannot pair the states with the values
        return np.shape(model.log_likelihood(0, x, record.observation(0))) == (len(x),)
    return False


def _all_labels(series: tuple[Series, ...]) -> Array:
    kinds = {{"M": "dates", "O": "text"}.get(each.labels.dtype.kind, "numbers"): each.name for each in series}
    if len(kinds) > 1:
        found = ", and ".join(f'those of "{name}" are {kind}' for kind, name in kinds.items())
        raise InputError(f"data: the series must have times of one kind, but {found}")
    if len(series) == 1:
        return series[0].labels
    labels = np.concatenate([each.labels for each in series])
    return pd.unique(labels) if labels.dtype == object else np.unique(labels)
