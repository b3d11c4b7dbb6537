"""What every reader returns, and the last step towards it."""

from dataclasses import dataclass

import numpy as np

from sweeps.data.columns.choice import Choice, Columns
from sweeps.data.columns.numbers import find_decimal, read_numbers
from sweeps.data.columns.times import read_times
from sweeps.data.source import Source


@dataclass(frozen=True)
class Table:
    """One record of observations.

    `values` is (steps, columns) float64 in C order, finite or NaN where missing. `times` holds one
    label a step: int64 if all are whole, else float64, datetime64[ns] or str objects.
    """

    values: np.ndarray
    columns: tuple[str, ...]
    times: np.ndarray | None


def to_table(
    columns: Columns, choice: Choice, source: Source, *, trust_point: bool, index: np.ndarray | None = None
) -> Table:
    """`index` gives the times where no time column is chosen."""
    source.check_size(len(columns.cells(choice.positions[0])) * len(choice.positions))
    observed = [columns.cells(position) for position in choice.positions]
    labels = index if choice.time is None else columns.cells(choice.time)
    numeric = observed if labels is None or source.options.date_format else [*observed, labels]
    decimal = find_decimal(numeric, source, trust_point)
    times = None if labels is None else read_times(labels, source, decimal)
    named = zip(observed, choice.names, strict=True)
    values = np.column_stack([read_numbers(cells, name, source, decimal) for cells, name in named])
    return Table(values, choice.names, times)
