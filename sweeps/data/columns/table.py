"""`Table`, which every reader returns, and how it is built from the chosen columns."""

import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sweeps.data.columns.choice import Choice, Columns
from sweeps.data.columns.numbers import find_decimal, read_numbers
from sweeps.data.columns.parts import joined_times
from sweeps.data.columns.times import read_times, standard
from sweeps.data.source import DataSource, first, quoted


@dataclass(frozen=True)
class Table:
    """Rows of observations, each series from earliest to latest once a reader has returned it.

    `values` is (rows, columns) float64 in C order, finite or NaN where missing. `times` holds one label a
    row: int64 if all are whole, else float64, datetime64[ns] or str objects.
    """

    values: np.ndarray
    columns: tuple[str, ...]
    times: np.ndarray | None
    inputs: Mapping[str, np.ndarray] = field(default_factory=dict)
    series: np.ndarray | None = None  # each row's name in the record column
    unused_times: np.ndarray | None = None  # of an evident time column that the spec does not use
    turned: bool = False  # whether rows that ran from latest to earliest were reversed
    notices: tuple[str, ...] = ()

    def take(self, rows: np.ndarray) -> "Table":
        def labels(times: np.ndarray | None) -> np.ndarray | None:
            return None if times is None else standard(times[rows])

        return replace(
            self,
            values=self.values[rows],
            times=labels(self.times),
            inputs={name: column[rows] for name, column in self.inputs.items()},
            series=None if self.series is None else self.series[rows],
            unused_times=labels(self.unused_times),
        )

    def split(self) -> dict[str, "Table"]:
        return {name: self.take(rows) for name, rows in rows_by_name(self.series, len(self.values)).items()}


def rows_by_name(names: np.ndarray | None, count: int) -> dict[str, np.ndarray]:
    """In the order in which the names first appear."""
    if names is None:
        return {"": np.arange(count)}
    codes, unique = pd.factorize(names.astype(object), use_na_sentinel=False)
    groups = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
    return dict(zip(unique, groups, strict=True))


def to_table(columns: Columns, choice: Choice, source: DataSource, *, trust_point: bool) -> Table:
    """With the rows as they were given."""
    steps, options = len(columns.cells(choice.positions[0])), source.options
    source.check_size(steps * len(choice.positions))
    observed = [columns.cells(position) for position in choice.positions]
    inputs = {name: columns.cells(position) for name, position in choice.inputs.items()}
    labels = [columns.cells(j) for j in choice.time] or ([] if columns.index is None else [columns.index])
    numeric = [*observed, *inputs.values(), *([] if options.date_format else labels)]
    decimal = find_decimal(numeric, source, trust_point)
    times: np.ndarray | None
    if len(labels) > 1:
        times = joined_times(columns.parts(choice.time), source, decimal)
    else:
        times = read_times(labels[0], source, decimal) if labels else None
    named = zip(observed, choice.names, strict=True)
    values = np.column_stack([read_numbers(cells, name, source, decimal) for cells, name in named])
    inputs = {name: read_numbers(cells, name, source, decimal) for name, cells in inputs.items()}
    series = None if choice.record is None else _series_names(columns.cells(choice.record), source)
    for name, column in [*options.given_inputs.items(), ("times", options.given_times)]:
        if column is not None and len(column) != steps:
            raise source.error(f"{quoted(name)} has {len(column)} values for {steps} rows; give one a row")
    if options.given_times is not None:
        times = options.given_times
    return Table(values, choice.names, times, inputs | dict(options.given_inputs), series)


def _series_names(cells: np.ndarray, source: DataSource) -> np.ndarray:
    if (row := first(cells == "" if cells.dtype.kind == "T" else pd.isna(cells))) is not None:
        raise source.error("the row has no name in record_column; give every row that of its series", row)
    if cells.dtype.kind == "f" and (cells == np.round(cells)).all():
        cells = cells.astype(np.int64)
    codes, names = pd.factorize(cells.astype(object) if cells.dtype.kind == "T" else cells)
    spelt = [unicodedata.normalize("NFC", name) for name in pd.Index(names).astype(str)]
    return np.array(spelt, object)[codes]
