"""A column of time labels: numbers, dates or plain text, each later than the one before."""

import re
from contextlib import suppress

import numpy as np

from sweeps.data.cells import DATE, NUMBER, first, markers
from sweeps.data.numbers import is_marked, parse_floats
from sweeps.data.source import Source, quoted

_DAYS = (
    *("%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y", "%d.%m.%Y", "%m.%d.%Y", "%Y/%m/%d", "%Y.%m.%d"),
    *("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y", "%B %d %Y"),
)
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p")
_MONTHS = ("%b %Y", "%B %Y", "%b-%Y", "%m/%Y")
_EARLIEST, _LATEST = np.datetime64("1677-09-22"), np.datetime64("2262-04-10")


def read_times(cells: np.ndarray, source: Source, decimal: str) -> np.ndarray:
    if cells.dtype.kind not in "TiufMm":
        raise source.error(f"the time labels are {cells.dtype}; give numbers, dates or text")
    is_text = cells.dtype.kind == "T"
    absent = is_marked(cells, [*markers(source.options.missing), "NaT"]) if is_text else ~np.isfinite(cells)
    if (row := first(absent)) is not None:
        raise source.error("the time label is missing; fill it in, or delete the row if it is a total", row)
    times = _from_text(cells, source, decimal) if is_text else np.array(cells)
    _check_order(times, cells, source)
    return _standard(times, source)


def _standard(times: np.ndarray, source: Source) -> np.ndarray:
    """The one type in which these labels come back, however they were stored."""
    if times.dtype.kind == "O":
        return times
    if times.dtype.kind == "M":
        first_day, last_day = times[[0, -1]].astype("datetime64[D]")
        if first_day >= _EARLIEST and last_day <= _LATEST:
            return times.astype("datetime64[ns]")
        # Nanoseconds would wrap round silently.
        return np.datetime_as_string(times, unit="auto").astype(object)
    if times.dtype.kind == "m":
        if np.datetime_data(times.dtype)[0] in ("Y", "M", "generic"):
            raise source.error(f"the time labels are {times.dtype}, which has no fixed length; give numbers")
        times = times / np.timedelta64(1, "s")
    whole = (times == np.round(times)).all() and max(abs(float(times[0])), abs(float(times[-1]))) < 2.0**63
    return times.astype(np.int64 if whole else np.float64)


def _from_text(cells: np.ndarray, source: Source, decimal: str) -> np.ndarray:
    if source.options.date_format is not None:
        return _dates(cells, [source.options.date_format], source)
    head = cells[:100].tolist()
    if 2 * sum(bool(DATE.fullmatch(cell)) for cell in head) >= len(head):
        return _dates(cells, _formats(head[0], source), source)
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
    for form in ("%Y-%m", *_MONTHS):
        if not np.isnat(_parse(cells[:1], form)[0]) and not np.isnat(times := _parse(cells, form)).any():
            return times
    return cells.astype(object)


def _formats(example: str, source: Source) -> list[str]:
    """Every format that might have written this date."""
    if re.match(r"\d{4}-", example):
        return ["ISO8601"]
    forms = [day + clock for day in _DAYS for clock in _CLOCKS]
    forms = [form for form in forms if not np.isnat(_parse(np.array([example]), form)[0])]
    if not forms:
        raise source.error(
            f"cannot tell which date {quoted(example)} is; correct it, or set one such as "
            'date_format = "%d/%m/%y" under [data]',
            0,
        )
    return forms


def _parse(cells: np.ndarray, form: str) -> np.ndarray:
    """NaT where a cell does not fit. Times with an offset come back in UTC."""
    import pandas as pd

    return (
        pd.to_datetime(cells.astype(object), format=form, errors="coerce", utc=True)
        .tz_localize(None)
        .to_numpy()
    )


def _dates(cells: np.ndarray, forms: list[str], source: Source) -> np.ndarray:
    try:
        readings = {form: _parse(cells, form) for form in forms}
    except (ValueError, re.error):
        raise source.error(
            f'date_format {quoted(forms[0])} is not valid; use one such as "%d/%m/%Y"'
        ) from None
    if not source.is_file or source.unit == "row":
        # A worksheet's own dates arrive as ISO text, whatever format they are shown in.
        iso = np.strings.find(cells, "-") == 4
        if iso.any() and forms != ["ISO8601"]:
            typed = _parse(cells, "ISO8601")
            readings = {form: np.where(iso & np.isnat(read), typed, read) for form, read in readings.items()}
    best, *others = sorted(readings, key=lambda form: np.isnat(readings[form]).sum())
    if (row := first(np.isnat(readings[best]))) is not None:
        raise source.error(
            f"{quoted(cells[row])} is not a date in the format {quoted(best)}; "
            "correct it, or set date_format under [data]",
            row,
        )
    for other in others:
        if (
            not np.isnat(readings[other]).any()
            and (row := first(readings[other] != readings[best])) is not None
        ):
            raise source.error(
                f"{quoted(cells[row])} may have the day or the month first; "
                f'set date_format = "{best}" or date_format = "{other}" under [data]',
                row,
            )
    return readings[best]


def _check_order(times: np.ndarray, cells: np.ndarray, source: Source) -> None:
    if times.dtype == object:
        # Text has no order that we can know, but it can repeat.
        seen: dict[str, int] = {}
        row = next((row for row, label in enumerate(times) if seen.setdefault(label, row) != row), None)
        before = None if row is None else seen[times[row]]
    else:
        before = first(times[1:] <= times[:-1])
        row = None if before is None else before + 1
    if row is None or before is None:
        return
    if times[row] == times[before]:
        fault = f"repeats {source.place(before)}; keep one row for each time"
    else:
        fault = f"goes back from {quoted(cells[before])}; sort the rows from earliest to latest"
    raise source.error(f"the time {quoted(cells[row])} {fault}", row)
