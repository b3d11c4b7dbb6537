"""A column of time labels: numbers, dates or plain text."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pandas as pd

from sweeps.data.columns.calendar import is_period_format, period_starts
from sweeps.data.columns.numbers import is_missing, parse_floats
from sweeps.data.source import DataSource, first, quoted
from sweeps.data.spelling import DATE, NUMBER, TEXT

# pandas would pick a format from the first date, and so guess whether the day or the month comes first.
_DAYS = (
    *("%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y", "%d.%m.%Y", "%m.%d.%Y", "%Y/%m/%d", "%Y.%m.%d"),
    *("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y", "%B %d %Y"),
)
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p")
_MONTHS = ("%Y-%m", "%b %Y", "%B %Y", "%b-%Y", "%m/%Y")
_ZONED = re.compile(r"^(.*\d:\d\d(?:[.,]\d+)?(?: ?[AP]M)?) ?(?:Z|UTC|GMT|([-+])(\d\d):?(\d\d)?)$")


def read_times(cells: np.ndarray, source: DataSource, decimal: str) -> np.ndarray:
    if cells.dtype.kind not in "TiufMm":
        raise source.error(f"the time labels are {cells.dtype}; give numbers, dates or text")
    is_text = cells.dtype.kind == "T"
    absent = is_missing(cells, [*source.options.missing, "NaT"]) if is_text else ~np.isfinite(cells)
    if (row := first(absent)) is not None:
        raise source.error("the time label is missing; fill it in, or delete the row if it is a total", row)
    if source.options.date_format and cells.dtype.kind in "iuf" and (cells == np.round(cells)).all():
        return _dates(cells.astype(np.int64).astype(TEXT), source)  # such as 20240131
    return _from_text(cells, source, decimal) if is_text else np.array(cells)


def standard(times: np.ndarray) -> np.ndarray:
    """The one type in which these labels come back, however they were stored."""
    if times.dtype.kind == "O":
        return times
    if times.dtype.kind == "M":
        try:
            return pd.DatetimeIndex(times).as_unit("ns").to_numpy()
        except pd.errors.OutOfBoundsDatetime:
            return np.datetime_as_string(times, unit="auto").astype(object)
    if times.dtype.kind == "m":
        times = times / np.timedelta64(1, "s")
    whole = (times == np.round(times)).all() and np.abs(times.astype(float)).max() < 2.0**63
    return times.astype(np.int64 if whole else np.float64)


def gaps(times: np.ndarray) -> np.ndarray:
    """From each time to the next, as floats. In nanoseconds, a difference of 292 years would overflow."""
    if times.dtype.kind != "M":
        return np.diff(times).astype(float)
    thousands, rest = np.divmod(times.view(np.int64), 1000)
    return 1000.0 * np.diff(thousands) + np.diff(rest)


def _from_text(cells: np.ndarray, source: DataSource, decimal: str) -> np.ndarray:
    head = cells[:100].tolist()
    if source.options.date_format or 2 * sum(bool(DATE.fullmatch(cell)) for cell in head) >= len(head):
        return _dates(cells, source)
    if 2 * sum(bool(NUMBER.fullmatch(cell)) for cell in head) >= len(head):
        times = parse_floats(cells, decimal)
        if (row := first(~np.isfinite(times))) is not None:
            raise source.error(
                f"the time label {quoted(cells[row])} is not a number like the others; "
                "correct it, or delete the row if it is a note",
                row,
            )
        if np.abs(times).max() >= 2.0**53:
            # Timestamps in nanoseconds have more digits than a float.
            with suppress(ValueError, OverflowError):
                return cells.astype(np.int64)
        return times
    months = (_parse(cells, form) for form in _fitting(cells, _MONTHS))
    return next((times for times in months if not np.isnat(times).any()), cells.astype(object))


def _parse(cells: np.ndarray, form: str) -> np.ndarray:
    """NaT where a cell does not fit. Times with an offset come back in UTC."""
    if is_period_format(form):
        return period_starts(cells, form)
    if re.search("%[UW]", form) and not re.search("%[aAwudj]", form):  # a week stands for its first day
        cells, form = cells + (" 0" if "%U" in form else " 1"), form + " %w"
    times = pd.to_datetime(cells.astype(object), format=form, errors="coerce", utc=True)
    return times.tz_localize(None).to_numpy()


def _fitting(cells: np.ndarray, forms: Iterable[str]) -> list[str]:
    """Every format that might have written the first cell."""
    return [form for form in forms if not np.isnat(_parse(cells[:1], form)[0])]


def _dates(cells: np.ndarray, source: DataSource) -> np.ndarray:
    """Times that have a zone are in UTC, but whole days stay as they are named."""
    form = source.options.date_format
    if not _ZONED.match(cells[0]) or (form and not form.endswith(("%z", "%Z"))):
        return _local_dates(cells, source, form)
    found = (text := pd.Series(cells.astype(object))).str.extract(_ZONED)
    local = _local_dates(
        found[0].fillna(text).to_numpy(object).astype(TEXT), source, form and form[:-2].rstrip()
    )
    if (local == local.astype("datetime64[D]")).all():
        return local
    minutes = (
        found[[2, 3]].astype(float).fillna(0).to_numpy() @ [60, 1] * np.where(found[1].isin(["-"]), -1, 1)
    )
    return local - minutes.astype("timedelta64[m]")


def _local_dates(cells: np.ndarray, source: DataSource, date_format: str | None) -> np.ndarray:
    given = date_format or ("ISO8601" if re.match(r"\d{4}-", cells[0]) else None)
    forms = [given] if given else _fitting(cells, (day + clock for day in _DAYS for clock in _CLOCKS))
    if not forms:
        fix = 'correct it, or set one such as date_format = "%d/%m/%y" under [data]'
        raise source.error(f"cannot tell which date {quoted(cells[0])} is; {fix}", 0)
    try:
        readings = {form: _parse(cells, form) for form in forms}
    except (ValueError, re.error):
        raise source.error(f'date_format {quoted(given)} is not valid; use one such as "%d/%m/%Y"') from None
    if not source.is_file or source.unit == "row":
        # A worksheet's own dates arrive as ISO text, whatever format they are shown in.
        typed = _parse(np.where(np.strings.find(cells, "-") == 4, cells, ""), "ISO8601")
        readings = {form: np.where(np.isnat(read), typed, read) for form, read in readings.items()}
    best, *others = sorted(readings, key=lambda form: np.isnat(readings[form]).sum())
    if (row := first(np.isnat(readings[best]))) is not None:
        fix = "correct it, or set date_format under [data]"
        raise source.error(f"{quoted(cells[row])} is not a date in the format {quoted(best)}; {fix}", row)
    for other in (form for form in others if not np.isnat(readings[form]).any()):
        if (row := first(readings[other] != readings[best])) is not None:
            fix = f'set date_format = "{best}" or date_format = "{other}" under [data]'
            raise source.error(f"{quoted(cells[row])} may have the day or the month first; {fix}", row)
    return readings[best]


def date_readings(cells: np.ndarray) -> list[np.ndarray]:
    """Every way to read all the cells as dates, with years of two digits too."""
    days = (*_DAYS, *(day.replace("%Y", "%y") for day in _DAYS))
    readings = (_parse(cells, form) for form in _fitting(cells, (d + c for d in days for c in _CLOCKS)))
    return [times for times in readings if not np.isnat(times).any()]
