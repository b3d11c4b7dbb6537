"""A time that is spelt over several columns, such as a year and a month, or a date and an hour."""

import re
from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np
import pandas as pd

from sweeps.data.columns.calendar import month_start, nth_day, quarter_start, week_start
from sweeps.data.columns.numbers import parse_floats
from sweeps.data.columns.times import read_times
from sweeps.data.source import DataSource, first, quoted
from sweeps.data.spelling import DATE, MONTHS, TEXT, canonical

_NAMES = {
    "year": "(?:iso ?|epi ?|mmwr ?)?year|yr|yyyy|jahr|année|año",
    "quarter": "quarter|qtr|quartal|trimestre",
    "month": "month|mon?|mth|monat|mois|mes",
    "week": "(?:iso ?|epi ?|mmwr ?)?week|wk|woche|semaine|semana",
    "day": "day|dy|dd|doy|yday|day of (?:year|month)|tag|jour|día",
    "hour": "hour|hr|hh|stunde|heure|hora",
    "minute": "minute|min",
    "second": "second|sec",
}
_SECONDS = {"hour": 3600, "minute": 60, "second": 1}
_CLOCK = re.compile(r"^(\d\d?):(\d\d)(?::(\d\d(?:\.\d*)?))? ?([AP]M)?$", re.I)
_SPANS = re.compile(
    r"year(?: quarter| week| quarter month)?|(?:year(?: month)? day|date|day)(?: clock| hour(?: minute)?"
    r"| hour minute second)?|year month"
)
_ORDER = ("date", *_NAMES, "clock")

Part = tuple[str, np.ndarray]  # a column's name and cells


def unit_of(name: str, cells: np.ndarray) -> str | None:
    """What a column counts, by its first cell or else its name."""
    if cells.dtype.kind == "M" or (cells.dtype.kind == "T" and DATE.fullmatch(cells[0])):
        return "date"
    if cells.dtype.kind == "m" or (cells.dtype.kind == "T" and _CLOCK.match(cells[0])):
        return "clock"
    named = (u for u, names in _NAMES.items() if re.fullmatch(rf"(?:{names})(?: ?[(\[].*)?", canonical(name)))
    return next(named, None)


def make_a_time(units: Sequence[str | None]) -> bool:
    known = sorted((unit for unit in units if unit), key=_ORDER.index)
    return len(known) == len(units) > 1 and bool(_SPANS.fullmatch(" ".join(known)))


def joined_text(parts: Sequence[Part]) -> np.ndarray:
    """Each row's cells, with a space between them."""
    return reduce(lambda left, right: left + " " + right, (_text(cells) for _, cells in parts))


def _text(cells: np.ndarray) -> np.ndarray:
    if cells.dtype.kind == "M":
        return np.datetime_as_string(cells, unit="auto").astype(TEXT)
    whole = cells.dtype.kind == "f" and (np.abs(cells) < 2**53).all() and (cells == np.round(cells)).all()
    return (cells.astype(np.int64) if whole else cells).astype(TEXT)


def joined_times(parts: Sequence[Part], source: DataSource, decimal: str) -> np.ndarray:
    """Dates; or numbers of days, where a day and an hour have no year."""
    units, form = [unit_of(*part) for part in parts], source.options.date_format
    if form:
        as_dates = [unit if unit in ("clock", *_SECONDS) else "date" for unit in units]
        if make_a_time(as_dates) and not re.search("%[HI]", form):  # it is the format of one column
            units = list(as_dates)
        elif len(form.split()) >= len(parts) or not make_a_time(units):
            return read_times(joined_text(parts), source, decimal)
    if not make_a_time(units):
        raise source.error(
            f"cannot tell how the columns of time_column make a time, as in {quoted(joined_text(parts)[0])};"
            " call them year, quarter, month, week, day, date, hour, minute or second, or set one such as"
            ' date_format = "%Y %m" under [data]'
        )
    cells = {str(unit): own for unit, (_, own) in zip(units, parts, strict=True)}
    numbers = {unit: _numbers(unit, own, decimal) for unit, own in cells.items() if unit != "date"}
    seconds = numbers.get("clock", np.zeros(len(parts[0][1])))
    for unit, length in _SECONDS.items():
        own = numbers.get(unit, 0.0)
        seconds = seconds + length * np.where(
            (own >= 0) & (own <= (24 if unit == "hour" else 60)), own, np.nan
        )
    if "date" in cells or "year" in cells:
        days = read_times(cells["date"], source, decimal) if "date" in cells else _days(numbers)
        times = days.astype("M8[us]") + np.round(1e6 * seconds).astype("m8[us]")
    else:
        times = numbers["day"] + seconds / 86_400
    if (row := first(~np.isfinite(times))) is not None:
        raise source.error(
            f"{quoted(joined_text(parts)[row])} is no {' and '.join(map(str, units))} of the calendar;"
            " correct it, or delete the row if it is a total",
            row,
        )
    return times


def _numbers(unit: str, cells: np.ndarray, decimal: str) -> np.ndarray:
    """NaN where a cell is none. A time of day is in seconds."""
    if cells.dtype.kind == "m":
        return cells / np.timedelta64(1, "s")
    if cells.dtype.kind != "T":
        return cells.astype(float)
    text = pd.Series(cells.astype(object))
    if unit == "clock":
        found = text.str.extract(_CLOCK)
        hours, minutes, seconds = found[[0, 1, 2]].astype(float).fillna({2: 0.0}).to_numpy().T
        hours = np.where(found[3].isna(), hours, hours % 12 + 12 * found[3].isin(["PM", "pm"]))
        return np.where((hours <= 24) & (minutes < 60), 3600 * hours + 60 * minutes + seconds, np.nan)
    if unit == "month":
        names = {name: str(n) for n, month in enumerate(MONTHS, 1) for name in (month, month[:3], month[:4])}
        text = text.map(lambda cell: names.get(cell.lower().rstrip("."), cell))
    if unit in ("quarter", "month", "week"):
        text = text.str.replace(f"(?i)^{unit[0]}(?=\\d)", "", regex=True)  # Q1, M01, W52
    return parse_floats(text.to_numpy(object).astype(TEXT), decimal)


def _days(numbers: Mapping[str, np.ndarray]) -> np.ndarray:
    year = numbers["year"]
    if "week" in numbers:
        return week_start(year, numbers["week"])
    if "quarter" in numbers and "month" not in numbers:
        return quarter_start(year, numbers["quarter"])
    start = month_start(year, numbers.get("month", np.ones(len(year))))
    return nth_day(start, numbers["day"], "M" if "month" in numbers else "Y") if "day" in numbers else start
