"""A sheet of an Excel workbook to rows of cells."""

import io
import warnings
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

from bips_core.errors import suggestion
from sweeps.data.cells import spell
from sweeps.data.columns import canonical
from sweeps.data.rows import Rows
from sweeps.data.source import Source, printable, quoted
from sweeps.errors import InputError


def read_sheet(raw: bytes, sheet: str | int | None, source: Source) -> tuple[Rows, Source]:
    """The rows, and the source with the sheet's name in it."""
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it drops; none bears on a value.
            warnings.simplefilter("ignore")
            with closing(_open(raw, results=False)) as book:
                title = _choose_sheet(book, sheet, source)
                source = replace(source, name=f"{source.name}, sheet {quoted(title)}", unit="row")
                rows = list(_cells(book[title], formulas=True))
            if any(None in row for row in rows):
                with closing(_open(raw, results=True)) as book:
                    rows = _with_results(rows, book[title], source)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails with whatever its zip or XML parser raises
        raise source.error(
            f"cannot be read as an Excel workbook ({printable(error)}); save it as .xlsx or CSV"
        ) from None
    width = max(map(len, rows), default=0)
    padded = ([cell or "" for cell in row] + [""] * (width - len(row)) if any(row) else [] for row in rows)
    return Rows(enumerate(padded, 1)), source


def _open(raw: bytes, results: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=results)


def _cells(sheet: Any, formulas: bool) -> Iterator[list[str | None]]:
    """Rows of text, with None for a formula, or when results are read for one that has none."""
    # Some programs declare too small a range, and openpyxl would stop at its edge.
    sheet.reset_dimensions()
    for cells in sheet.iter_rows():
        row = [
            None
            if (cell.data_type == "f" if formulas else cell.value is None and cell.data_type == "n")
            else spell(cell.value)
            for cell in cells
        ]
        while formulas and row and row[-1] == "":
            row.pop()
        yield row


def _with_results(rows: list[list[str | None]], sheet: Any, source: Source) -> list[list[str | None]]:
    for number, (row, results) in enumerate(zip(rows, _cells(sheet, formulas=False), strict=True), 1):
        for position in (j for j, cell in enumerate(row) if cell is None):
            if results[position] is None:
                raise source.error(
                    "a formula has no saved result; open the workbook in a spreadsheet and save it", number
                )
            row[position] = results[position]
    return rows


def _choose_sheet(book: Any, sheet: str | int | None, source: Source) -> str:
    titles: list[str] = [page.title for page in book.worksheets]
    if sheet is None:
        shown = [title for title in titles if book[title].sheet_state == "visible"]
        used = [title for title in shown if any(_cells(book[title], formulas=True))]
        if len(used) > 1:
            listed = printable(", ".join(map(quoted, used)), 300)
            raise source.error(f"several sheets hold data ({listed}); set sheet under [data] to one of them")
        return (used or titles)[0]
    if not isinstance(sheet, str):
        if not 0 <= sheet < len(titles):
            raise source.error(f"there is no sheet {sheet}; positions run from 0 to {len(titles) - 1}")
        return titles[sheet]
    matches = [sheet] if sheet in titles else [t for t in titles if canonical(t) == canonical(sheet)]
    if len(matches) != 1:
        raise source.error(f"unknown sheet {quoted(sheet)}; {printable(suggestion(sheet, titles), 300)}")
    return matches[0]
