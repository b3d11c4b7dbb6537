"""Turn the rows below a file's header into a table. A row lost or added would shift all later times."""

import re
from dataclasses import replace
from functools import cache

import numpy as np

from sweeps.data.columns.choice import Choice, Columns, choose, is_clock
from sweeps.data.columns.order import in_order
from sweeps.data.columns.table import Table, to_table
from sweeps.data.rows.empty_lines import may_hide_a_step, with_missing_steps
from sweeps.data.rows.layout import SUMMARY, TableLayout
from sweeps.data.rows.names import named_columns
from sweeps.data.rows.ragged import SAMPLE, Rows
from sweeps.data.source import DataSource, first, quoted
from sweeps.data.spelling import COMMENT_MARKS, Kind, kind


def count_observed(rows: Rows, source: DataSource) -> tuple[int, int]:
    """The steps and columns of the table, with no value read."""
    layout = TableLayout(rows, source)
    body = layout.start + np.flatnonzero(rows.filled[layout.start : layout.stop])
    columns, _ = named_columns(rows, layout, body[: SAMPLE // 2], source, None, quotes_names=False)
    return len(body), len(choose(columns, source).positions)


def read_rows(
    rows: Rows, source: DataSource, delimiter: str | None = None, quotes_names: bool = False
) -> Table:
    """`quotes_names` is whether most lines start with a quotation mark, as those that R writes do."""
    layout = TableLayout(rows, source)
    body = np.arange(layout.start, layout.stop)
    remarks = _remarks(rows, layout, body, source)
    # pandas writes a missing value in a single column as "", which is not an empty line.
    explicit = (rows.widths[body] == 1) & (layout.width == 1)
    void = remarks | ((rows.filled[body] == 0) & ~explicit)
    kept = body[~void]
    if not len(kept):
        raise source.error("there are no observations below the header; check header under [data]")

    columns, notices = named_columns(rows, layout, kept, source, delimiter, quotes_names)
    choice = choose(columns, source)
    # pandas writes a row of missing values as bare separators, and a spreadsheet an empty row.
    bare = void & ~remarks & (rows.widths[body] == layout.width) & (delimiter is not None)
    if (end := np.flatnonzero(~void)[-1] + 1) < len(body) - 1:  # several at the end may as well be padding
        bare[end:] = False
    if bare.any() and source.options.blank_lines is None and _has_only_values(columns, layout, choice):
        void, kept = void & ~bare, body[~void | bare]
        columns = replace(columns, cells=cache(lambda position: rows.column(position, kept)))
        notice = (
            f"a row of bare separators is taken as a step whose values are missing ({bare.sum()} in all); if"
            ' such rows are only spaces, set blank_lines = "skip" under [data].'
        )
        notices += (str(source.error(notice, rows.lines[body[bare][0]])),)
    here = source.at(rows.lines[kept])
    _check_widths(rows, layout, kept, len(columns.names), choice, delimiter, here)
    _check_first_column(columns, layout, choice, here)
    table = to_table(columns, choice, here, trust_point=delimiter == ",")
    if np.isnan(table.values).all():
        raise source.error(
            f"every value of {quoted(table.columns[0])} is missing; check columns under [data]"
        )
    if table.times is None:
        _refuse_bare_total(table, here)
    table, order = in_order(table, columns, choice, here)
    table = replace(table, notices=notices + table.notices)
    if void.any() and source.options.blank_lines != "skip":
        doubtful = void & may_hide_a_step(void, table, columns, choice, here)
        if (row := first(doubtful & remarks)) is not None:
            raise source.error(
                f"{quoted(rows.text(body[row]))} may stand for an observation; delete it, write NA for a "
                'missing value, or set blank_lines = "skip" under [data]',
                rows.lines[body[row]],
            )
        if doubtful.any():
            return with_missing_steps(table, void, doubtful, source.at(rows.lines[body]))
    return table.take(order)


def _has_only_values(columns: Columns, layout: TableLayout, choice: Choice) -> bool:
    """Whether rows have no label that a missing step would keep, and the table starts at a known line."""
    if choice.time or choice.record is not None or (layout.names is None and layout.start):
        return False
    others = set(range(len(columns.names))) - set(choice.positions)
    return not layout.labelled and not any(is_clock(columns.names[j], columns.cells(j), j) for j in others)


def _remarks(rows: Rows, layout: TableLayout, body: np.ndarray, source: DataSource) -> np.ndarray:
    """Which rows of the body are comments, or units under the header."""
    leads = rows.column(0, body)
    remarks = np.zeros(len(body), bool)
    for row in np.flatnonzero((leads != "") & ((leads < "&") | np.strings.startswith(leads, "//"))):
        remarks[row] = leads[row].split()[0] in COMMENT_MARKS
    if layout.names and len(layout.valued) > 1 and len(body):
        cells = rows[body[0]]
        kinds = {kind(cell, source.options.missing) for cell in cells}
        units = any(re.fullmatch(r"[(\[].*[^\W\d].*[)\]]", cell) for cell in cells)
        units = units or (cells[:1] == [""] and "-" in cells)
        remarks[0] |= (units or Kind.WORDS in kinds) and Kind.VALUE not in kinds
    return remarks


def _check_widths(
    rows: Rows,
    layout: TableLayout,
    kept: np.ndarray,
    width: int,
    choice: Choice,
    delimiter: str | None,
    source: DataSource,
) -> None:
    """A cell too many or too few moves the others into the wrong columns."""
    if delimiter is None:
        # A worksheet's cells cannot slip sideways.
        return
    used = (*choice.positions, *choice.inputs.values(), *choice.time, choice.record or 0)
    needed = width if delimiter == " " else 1 + max(*used, *layout.valued)
    long, short = rows.filled[kept] > width, rows.widths[kept] < min(needed, width)
    if (row := first(long | short)) is not None:
        count = rows.filled[kept[row]] if long[row] else rows.widths[kept[row]]
        fix = "name every column, and check delimiter and decimal under [data]"
        raise source.error(
            f"found {count} cell{'s' * int(count > 1)}, {quoted(rows.text(kept[row]))}, "
            f"in a table of {width}; "
            + (fix if long[row] else "write NA for a missing value, or delete the line if it is a note"),
            row,
        )


def _check_first_column(columns: Columns, layout: TableLayout, choice: Choice, source: DataSource) -> None:
    """A subtotal or a note shows in the first column, even where that column is not read."""
    lead = next(j for j in range(len(columns.names)) if columns.names[j] or (columns.cells(j) != "").any())
    if lead in (*choice.positions, choice.record):
        return
    cells = columns.cells(lead)
    suspects = np.flatnonzero((cells >= "A") | (cells < "-"))
    counts = len(suspects) and lead in layout.valued and is_clock(columns.names[lead], cells, lead)
    for row, cell in zip(suspects.tolist(), cells[suspects].tolist(), strict=True):
        worded = lead in layout.valued and kind(cell, source.options.missing) is Kind.WORDS
        if worded or SUMMARY.match(cell) or re.match(r"(?i)(note|source)s?\b", cell) or (counts and not cell):
            found = quoted(cell) if cell else "a row with no time label"
            raise source.error(
                f"found {found} among the observations; delete the row if it is a note or a total, "
                "or set header = true under [data] if it names the columns",
                row,
            )


def _refuse_bare_total(table: Table, source: DataSource) -> None:
    """Ten or more positive values almost never add up to the next one by chance."""
    rest, last = table.values[:-1], table.values[-1]
    with np.errstate(over="ignore"):
        sums = np.nansum(rest, axis=0)
    if (rest > 0).sum(axis=0).min() >= 10 and not (rest < 0).any() and np.allclose(sums, last, 1e-9, 0):
        raise source.error(
            f"{last[0]:.15g} is the sum of the values above it; delete the row if it is a total, "
            "or else give the file a time column",
            len(rest),
        )
