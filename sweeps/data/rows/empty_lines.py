"""Decide whether an empty line among the values is a missing observation or only spacing."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from sweeps.data.columns.choice import Choice, Columns, is_clock
from sweeps.data.columns.table import Table
from sweeps.data.columns.times import gaps, read_times
from sweeps.data.source import DataSource
from sweeps.errors import InputError

_SKIP = 'blank_lines = "skip" under [data]'


def may_hide_a_step(
    void: np.ndarray, table: Table, columns: Columns, choice: Choice, source: DataSource
) -> np.ndarray:
    """Per line of the body, whether the rows on either side leave room for it to have been a step."""
    clock = table.times if table.times is not None else _counter(table, columns, choice, source)
    series = np.zeros(len(table.values)) if table.series is None else table.series
    within = series[1:] == series[:-1]
    if clock is None or clock.dtype == object:
        room, ends = within, True
    else:
        steps, ends = np.abs(gaps(clock)), False
        # Months and years vary in length, but never by half.
        usual = np.quantile(steps[within], 0.5, method="lower") if within.any() else 0.0
        room = within & (steps >= 1.5 * usual)
    return np.concatenate([[ends], room, [ends]])[np.cumsum(~void)]


def with_missing_steps(table: Table, void: np.ndarray, steps: np.ndarray, source: DataSource) -> Table:
    """The table in order, with a row of NaN for each of the empty lines `steps`, if the spec says so."""
    row = int(steps.argmax())
    if table.times is not None or table.series is not None or source.options.given_inputs:
        fix = f"give it its time label and NA, or set {_SKIP}"
        raise source.error(f"this empty row may be a missing step; {fix}", row)
    if source.options.blank_lines is None:
        fault = "this empty row may be a missing value or only a space, and the wrong choice would shift time"
        raise source.error(f'{fault}; set blank_lines = "missing" or {_SKIP}', row)
    rows = np.where(void, -1, np.cumsum(~void) - 1)[~void | steps][:: -1 if table.turned else 1]
    source.check_size(len(rows) * len(table.columns))
    filled = replace(table.take(rows), unused_times=None)
    for column in (filled.values, *filled.inputs.values()):
        column[rows < 0] = np.nan
    return filled


def _counter(table: Table, columns: Columns, choice: Choice, source: DataSource) -> np.ndarray | None:
    """An unused column of times or row numbers that runs one way."""
    for position, name in enumerate(columns.names):
        if position not in choice.positions and is_clock(name, columns.cells(position), position):
            with suppress(InputError):
                times = read_times(columns.cells(position), source, ".")
                if times.dtype != object and (times[1:] > times[:-1]).all():
                    return times
    return table.unused_times
