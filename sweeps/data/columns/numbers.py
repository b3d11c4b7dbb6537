"""Parse text as floats. The decimal mark is inferred where the file proves it, and is otherwise asked for."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from sweeps.data.source import DataSource, first, quoted
from sweeps.data.spelling import EXPONENT, NO_BARE_D, markers

_OTHER = {".": ",", ",": "."}
_SPACES = " '’\xa0\u202f\u2009"
_WRITTEN = {
    mark: re.compile(
        rf"{NO_BARE_D}[-+−]?"
        rf"(?:(?:[1-9]\d{{0,2}}(?:[{other}{_SPACES}]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+){EXPONENT}"
    )
    for mark, other in _OTHER.items()
}
_LAKHS = re.compile(r"-?\d\d?(?:,\d\d)+,\d{3}(?:\.\d*)?")
_PLAIN = {
    mark: str.maketrans({"−": "-", "d": "e", "D": "e", mark: ".", **dict.fromkeys(other + _SPACES)})
    for mark, other in _OTHER.items()
}


def is_number(cell: str) -> bool:
    """With either decimal mark, or grouped as in India."""
    return any(written.fullmatch(cell) for written in (*_WRITTEN.values(), _LAKHS))


def find_decimal(columns: Sequence[np.ndarray], source: DataSource, trust_point: bool) -> str:
    """The decimal mark. 1,234 and 1.234 read both ways, so another cell has to settle them.

    `trust_point` is for data that are known to come from a program or place that writes points.
    """
    if source.options.decimal:
        return source.options.decimal
    texts = [cells for cells in columns if cells.dtype.kind == "T"]
    doubts: dict[str, tuple[int, str]] = {}
    proved, grouped = [], False
    for mark in ".,":
        for cells in texts:
            for row in map(int, np.flatnonzero(np.strings.find(cells, mark) >= 0)):
                cell = cells[row]
                if not _WRITTEN[mark].fullmatch(cell):
                    grouped = grouped or bool(_WRITTEN[_OTHER[mark]].fullmatch(cell))
                elif _WRITTEN[_OTHER[mark]].fullmatch(cell):
                    doubts.setdefault(mark, (row, cell))
                else:
                    proved.append(mark)
                    grouped = grouped or _OTHER[mark] in cell
                    break
                if grouped and mark not in proved and not _WRITTEN[mark].fullmatch(cell):
                    proved.append(_OTHER[mark])
                    break
    decimal = proved[0] if proved else "."
    for mark, (row, cell) in doubts.items():
        # A lone 1,234 among decimal points is as likely a slip as a thousand.
        if not ((proved or trust_point) if mark == decimal else grouped):
            fix = f'set decimal = "{mark}" under [data] for the first, or "{_OTHER[mark]}" for the second'
            raise source.error(
                f"{quoted(cell)} may mean {cell.replace(mark, '.')} or {cell.replace(mark, '')}; "
                + (fix if source.is_file else "give numbers, not text"),
                row,
            )
    return decimal


def parse_floats(cells: np.ndarray, decimal: str) -> np.ndarray:
    """Text to float64, with NaN for each cell that is not a number."""
    plain = cells
    if decimal == ",":
        # A point becomes a sign that no float holds, so that it takes the careful road.
        plain = np.strings.replace(np.strings.replace(cells, ".", "!"), ",", ".")
    # Python reads 1_000 as a number, which no spreadsheet means.
    if not (np.strings.find(cells, "_") >= 0).any():
        with suppress(ValueError), np.errstate(over="ignore"):
            return plain.astype(np.float64)
    written, table = _WRITTEN[decimal], _PLAIN[decimal]
    return np.array([float(c.translate(table)) if written.fullmatch(c) else np.nan for c in cells.tolist()])


def is_missing(cells: np.ndarray, missing: Sequence[str | float]) -> np.ndarray:
    return np.isin(cells, np.array(markers(missing), cells.dtype))


def read_numbers(cells: np.ndarray, name: str, source: DataSource, decimal: str) -> np.ndarray:
    """One column of observations."""
    missing = source.options.missing
    if cells.dtype.kind == "T":
        present = ~is_missing(cells, missing)
        values = np.full(len(cells), np.nan)
        values[present] = parse_floats(cells[present], decimal)
        if (row := first(present & np.isnan(values))) is not None:
            raise _not_a_number(cells[row], name, row, source, decimal)
    elif cells.dtype.kind in "biuf":
        with np.errstate(over="ignore"):
            values = cells.astype(np.float64)
    else:
        raise source.error(
            f"column {quoted(name)} holds {cells.dtype}, not real numbers; leave it out of columns"
        )
    codes = [
        parse_floats(np.array([code], "T"), decimal)[0] if isinstance(code, str) else code for code in missing
    ]
    # -99.9 is another number in single precision, and stays so in whatever type or text it is copied to.
    with np.errstate(over="ignore"):
        rounded = [code for code in codes if code % 1 or abs(code) > 1e15]
        own = np.array(codes, cells.dtype if cells.dtype.kind == "f" else float)
        codes = [
            *own.tolist(),
            *(code for code in np.array(rounded, np.float32).tolist() if 0 < abs(code) < np.inf),
        ]
    # Rewriting NaN too gives every missing value the same bits, and so the same hash.
    values[np.isnan(values) | np.isin(values, codes)] = np.nan
    if (row := first(np.isinf(values))) is not None:
        raise source.error(
            f"{quoted(cells[row])} in column {quoted(name)} is infinite; write a finite number, or NA", row
        )
    # Programs differ on whether a zero keeps its sign.
    return values + 0.0


def _not_a_number(cell: str, name: str, row: int, source: DataSource, decimal: str) -> Exception:
    if not source.is_file:
        fix = "give a number, or NA if it is missing"
    elif _WRITTEN[_OTHER[decimal]].fullmatch(cell):
        fix = f'the decimal is "{decimal}"; correct it or set decimal = "{_OTHER[decimal]}" under [data]'
    else:
        fix = f"correct it, or if it marks a missing value set missing = [{quoted(cell)}] under [data]"
        if row == 0:  # where `missing` would make a step of a row that is none
            fix = f"delete the row if it gives units or formats; or else {fix}"
            fix += "; or list the observations in columns under [data]" * (source.options.columns is None)
    return source.error(f"{quoted(cell)} in column {quoted(name)} is not a number; {fix}", row)
