"""Match a header's names to columns, where there are fewer names than columns."""

from functools import cache

import numpy as np

from sweeps.data.columns.choice import Columns, is_clock, is_time_name
from sweeps.data.rows.layout import TableLayout
from sweeps.data.rows.ragged import SAMPLE, Rows
from sweeps.data.source import DataSource, quoted
from sweeps.data.spelling import COMMENT_MARKS, DATE, NUMBER


def named_columns(
    rows: Rows,
    layout: TableLayout,
    kept: np.ndarray,
    source: DataSource,
    delimiter: str | None,
    quotes_names: bool,
) -> tuple[Columns, tuple[str, ...]]:
    """The columns of the rows `kept`, and any notice on how they were named."""
    cells = cache(lambda position: rows.column(position, kept))
    names = layout.names
    if names is None:
        width = min(layout.width, int(rows.filled[kept].max(initial=0)))
        return Columns([""] * width, cells, named=False), ()
    if len(names) > 1 and names[0] in COMMENT_MARKS and delimiter in (" ", "\t") and source.options.names:
        return Columns(names, cells), _lone_mark(Columns(names, cells), source)
    # R and pandas print the names of the rows with no name above them.
    if len(kept) and (rows.filled[kept] == len(names) + 1).all():
        head = cells(0)[:SAMPLE].tolist()
        numbered = delimiter != "," and len(kept) > 2 and _counts(head)
        dated = all(map(DATE.fullmatch, head))
        evident = (quotes_names or (dated and delimiter != ",")) and len(set(head)) == len(head)
        if numbered or (evident and not (dated and _names_time(names[0], cells(1)))):
            names = ["", *names]
    return Columns(names, cells), ()


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(start + row) for row in range(len(cells))] for start in (0, 1))


def _names_time(name: str, second: np.ndarray) -> bool:
    """Whether the first name is that of time, which the second column does not hold."""
    return is_time_name(name) and not is_clock("", second, 0)


def _lone_mark(columns: Columns, source: DataSource) -> tuple[str, ...]:
    """In "# day level" over three columns, the mark names the row numbers, or else the last has no name."""
    mark, name = columns.names[:2]
    fix = "give positions in place of names, counted from 0, or name every column"
    head = columns.cells(0)[:SAMPLE].tolist()
    evident = 0 in source.options.time_keys or not any(map(NUMBER.fullmatch, head))
    if not (evident or _counts(head)) or _names_time(name, columns.cells(1)):
        raise source.error(
            f"the header has fewer names after its {quoted(mark)} than the rows have values, "
            f"so {quoted(name)} may be the first column or the second; {fix}"
        )
    if evident or is_time_name(name):
        return ()
    taken = f"the {quoted(mark)} of the header is taken to name the row numbers"
    return (str(source.error(f"{taken}; if it does not, {fix}.")),)
