"""The last step of every reader: chosen columns to a table."""

import numpy as np

from sweeps.data.columns import Choice, Columns
from sweeps.data.numbers import find_decimal, read_numbers
from sweeps.data.source import Source
from sweeps.data.table import Table, check_size
from sweeps.data.times import read_times


def to_table(
    columns: Columns, choice: Choice, source: Source, *, trust_point: bool, index: np.ndarray | None = None
) -> Table:
    """`index` gives the times where no time column is chosen."""
    steps = len(columns.cells(choice.positions[0]))
    check_size(steps, len(choice.positions), source)
    observed = [columns.cells(position) for position in choice.positions]
    labels = index if choice.time is None else columns.cells(choice.time)
    numeric = observed if labels is None or source.options.date_format else [*observed, labels]
    decimal = find_decimal(numeric, source, trust_point)
    times = None if labels is None else read_times(labels, source, decimal)
    values = np.empty((steps, len(observed)))
    for j, (cells, name) in enumerate(zip(observed, choice.names, strict=True)):
        values[:, j] = read_numbers(cells, name, source, decimal)
    return Table(values, choice.names, times)
