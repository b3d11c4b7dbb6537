"""A sheet of an Excel workbook to rows of cells.

pandas would read an error such as #DIV/0!, and a formula that has no saved result, as a missing value.
"""

import io
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from bips_core.errors import suggestion
from sweeps.data.rows.ragged import Rows
from sweeps.data.source import DataSource, printable, quoted
from sweeps.data.spelling import NUMBER, canonical, spell
from sweeps.errors import InputError


def read_sheet(raw: bytes, source: DataSource) -> tuple[Rows, DataSource]:
    """The rows, and the source with the sheet's name in it."""
    from openpyxl import load_workbook

    try:
        # openpyxl warns of styles and extensions that it drops; none bears on a value.
        with warnings.catch_warnings(action="ignore"):
            typed = load_workbook(io.BytesIO(raw), read_only=True)
            saved = load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            for sheet in (*typed.worksheets, *saved.worksheets):
                sheet.reset_dimensions()  # some programs declare too small a range
            title = _choose_sheet(typed, source)
            source = replace(source, name=f"{source.name}, sheet {quoted(title)}", unit="row")
            rows = list(_rows(typed[title], saved[title], source))
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails with whatever its zip or XML parser raises
        raise source.error(
            f"cannot be read as an Excel workbook ({printable(error)}); save it as .xlsx or CSV"
        ) from None
    width = max(map(len, rows), default=0)
    return Rows(enumerate((row + [""] * (width - len(row)) if any(row) else [] for row in rows), 1)), source


def _rows(typed: Any, saved: Any, source: DataSource) -> Iterator[list[str]]:
    for number, (entries, results) in enumerate(zip(typed.rows, saved.rows, strict=True), 1):
        cells = list(zip(entries, results, strict=True))
        if any(e.data_type == "f" and r.data_type == "n" and r.value is None for e, r in cells):
            raise source.error(
                "a formula has no saved result; open the workbook in a spreadsheet and save it", number
            )
        while cells and not spell(cells[-1][0].value):
            cells.pop()
        yield [spell(result.value) for _, result in cells]


def _has_numbers(sheet: Any) -> bool:
    """Or formulas. A sheet of words alone is a note on the data."""
    return any(NUMBER.fullmatch(text := spell(v)) or text[:1] == "=" for row in sheet.values for v in row)


def _choose_sheet(book: Any, source: DataSource) -> str:
    sheet, titles = source.options.sheet, [page.title for page in book.worksheets]
    if sheet is None:
        shown = [title for title in titles if book[title].sheet_state == "visible"]
        used = [title for title in shown if any(spell(value) for row in book[title].values for value in row)]
        if len(used) > 1:
            used = [title for title in used if _has_numbers(book[title])] or used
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
