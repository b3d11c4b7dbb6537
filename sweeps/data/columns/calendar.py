"""Dates from the numbers of years, quarters, months, weeks and days. One that does not exist is NaT."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

_NAT = np.datetime64("NaT", "D")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
PERIODS = ("%G-W%V", "%GW%V", "%YQ%q", "%Y-Q%q", "%Y Q%q")


def _within(numbers: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Which are whole and from 1 to `most`, and how far each of those is past 1."""
    valid = (numbers >= 1) & (numbers <= most) & (numbers == np.round(numbers))
    return valid, np.where(valid, numbers - 1, 0).astype(np.int64)


def month_start(year: np.ndarray, month: np.ndarray) -> np.ndarray:
    (is_year, years), (is_month, months) = _within(year, 9999), _within(month, 12)
    return np.where(
        is_year & is_month, (np.datetime64("0001-01") + 12 * years + months).astype("M8[D]"), _NAT
    )


def quarter_start(year: np.ndarray, quarter: np.ndarray) -> np.ndarray:
    return month_start(year, np.where(_within(quarter, 4)[0], 3 * quarter - 2, 0))


def nth_day(start: np.ndarray, day: np.ndarray, period: str) -> np.ndarray:
    """Of the month ("M") or year ("Y") that begins at `start`."""
    valid, days = _within(day, 366)
    dates = start + days.astype("m8[D]")
    return np.where(valid & (dates.astype(f"M8[{period}]") == start.astype(f"M8[{period}]")), dates, _NAT)


def week_start(year: np.ndarray, week: np.ndarray) -> np.ndarray:
    """ISO weeks start on Monday. Epidemiological (MMWR) ones start on Sunday, and have 53 in other years.

    In both, week 1 holds 4 January. The second are taken only where the weeks cannot be the first.
    """
    (valid, weeks), new_year = _within(week, 53), month_start(year, np.ones(len(year)))
    readings = []
    for first_day in ("Mon", "Sun"):
        first = np.busday_offset(new_year + np.timedelta64(3, "D"), 0, "backward", first_day)
        starts = first + (7 * weeks).astype("m8[D]")
        in_year = (starts + np.timedelta64(3, "D")).astype("M8[Y]") == new_year.astype("M8[Y]")
        readings.append(np.where(valid & in_year, starts, _NAT))
    return readings[0] if np.isnat(readings[1]).any() or not np.isnat(readings[0]).any() else readings[1]


def is_period_format(form: str) -> bool:
    """A year with a week (%V) or a quarter (%q), which `strptime` does not take."""
    return sorted(re.findall("%(.)", form.replace("%G", "%Y"))) in (["V", "Y"], ["Y", "q"])


def period_starts(cells: np.ndarray, form: str) -> np.ndarray:
    fields = {"G": r"(?P<year>\d{4})", "Y": r"(?P<year>\d{4})", "V": r"(?P<nth>\d\d?)", "q": r"(?P<nth>\d)"}
    pattern = re.sub("%(.)", lambda match: fields[match[1]], re.escape(form))
    found = pd.Series(cells.astype(object)).str.extract(f"^{pattern}$", flags=re.I).astype(float)
    return (week_start if "%V" in form else quarter_start)(found["year"].to_numpy(), found["nth"].to_numpy())


def dated(labels: np.ndarray) -> np.ndarray:
    """Text labels that name dates, as those dates. Other labels come back as they are.

    Weeks and quarters are labelled as written, and dates before 1678 by text, since xarray counts in
    nanoseconds.
    """
    if labels.dtype != object:
        return labels
    if all(map(_ISO_DATE.match, labels)):
        with suppress(ValueError):
            return labels.astype("datetime64[us]")
    for form in PERIODS:
        if not np.isnat(period_starts(labels[:1], form)[0]):
            return (
                labels if np.isnat(starts := period_starts(labels, form)).any() else starts.astype("M8[us]")
            )
    return labels
