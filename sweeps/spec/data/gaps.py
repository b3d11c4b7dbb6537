"""Warn where a model and the times of its rows do not meet: gaps that it ignores, or times that it lacks."""

from contextlib import suppress

import numpy as np

from bips_core.interface.binding import sees_record
from bips_core.interface.model import Signal
from bips_core.interface.times import shown_time
from bips_core.numerics.arrays import Array
from sweeps.data import read_labels
from sweeps.data.columns.calendar import dated
from sweeps.data.columns.times import gaps
from sweeps.errors import InputError
from sweeps.spec.records import Records, Series

_WEEKS = ("Mon Tue Wed Thu Fri", "Sun Mon Tue Wed Thu", "Mon Tue Wed Thu Fri Sat")
_MOST_HOLIDAYS = 2  # working days on end
_DIGITS = {5: ("%Y%q",), 6: ("%Y%m", "%G%V"), 7: ("%Y%j",), 8: ("%Y%m%d",), 10: ("%Y%m%d%H",)}
_DIGITS |= {12: ("%Y%m%d%H%M",), 14: ("%Y%m%d%H%M%S",)}


def time_notices(records: Records, model: Signal, reads_times: bool) -> tuple[str, ...]:
    """A model in continuous time counts as reading them."""
    name = type(model).__name__
    found = [(_unknown_times if reads_times else _ignored_gap)(series, name) for series in records.series]
    notices = [notice for notice in found if notice][:1]
    if (records.inputs or records.input_tables) and not sees_record(model):
        notices.append(
            f"The data have inputs, but no method of {name} has a parameter `data` to see them by."
        )
    return tuple(notices)


def _ignored_gap(series: Series, model: str) -> str:
    labels = series.labels if series.unused_times is None else series.unused_times
    times = next(iter(_spelt_dates(labels).values()), dated(labels))
    if times.dtype == object or len(times) < 3:
        return ""
    steps = gaps(times)
    usual = np.quantile(steps, 0.5, method="lower")
    ratios = np.maximum(steps / usual, usual / steps)
    # Months and years vary in length, but never by half.
    if ratios.max() < 1.5 or _are_working_days(times):
        return ""
    k = int(ratios.argmax())
    return (
        f"The times{f' of {series.name}' * bool(series.name)} are uneven: from {shown_time(labels[k])} to"
        f" {shown_time(labels[k + 1])} is {steps[k] / usual:.3g} times the usual gap. {model} does not read"
        " data.dt, so each gap is one step; give each missing time a row with NA, or use data.dt."
    )


def _unknown_times(series: Series, model: str) -> str:
    if series.unused_times is not None and not np.array_equal(series.unused_times, series.labels):
        return (
            f"{model} reads the times of the rows, which are taken to be their numbers, although the data"
            " seem to have a column of times; name it in time_column, or give it as times."
        )
    labels = series.labels
    if labels.dtype.kind == "f" and (labels.clip(-1e15, 1e15).round() == labels).all():
        labels = labels.astype(int)
    if not (readings := _spelt_dates(labels)):
        return ""
    steps = np.diff(labels, append=labels[-1])
    start, gap = labels[steps.argmax()], steps.max()
    jump = f", so that from {start} to {start + gap} is a gap of {gap}" * bool(gap > 1)
    keys = " or ".join(f'date_format = "{form}"' + " for weeks" * ("%V" in form) for form in readings)
    return f"{model} reads times such as {labels[0]} as plain numbers{jump}; if they are dates, set {keys}."


def _spelt_dates(labels: Array) -> dict[str, Array]:
    """Numbers such as 20220131 and 202252 as dates, in each format that fits them all."""
    found = {}
    if labels.dtype.kind == "i" and len(first := str(labels[0])) == len(str(labels[-1])):
        for form in _DIGITS.get(len(first), ()) if first >= "1700" and str(labels[-1]) < "2200" else ():
            with suppress(InputError):
                found[form] = read_labels(labels, "", form)
    return found


def _are_working_days(times: Array) -> bool:
    if times.dtype.kind != "M":
        return False
    days = times.astype("datetime64[D]")
    for week in _WEEKS:
        gaps = np.busday_count(days[:-1], days[1:], week)
        is_daily = gaps.min() == np.quantile(gaps, 0.5, method="lower") == 1
        if is_daily and gaps.max() <= 1 + _MOST_HOLIDAYS and np.is_busday(days, week).all():
            return True
    return False
