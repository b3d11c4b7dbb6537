"""Times as users give them, and as the numbers that models see: dates are days since 1970."""

from datetime import timedelta
from typing import Any

import numpy as np

from bips_core.errors import SettingsError
from bips_core.numerics.arrays import Array

DAY, _EPOCH = np.timedelta64(1, "D"), np.datetime64("1970-01-01")


def as_times(key: str, given: Any) -> Array:
    """Numbers, or else dates in any form that numpy reads. Durations become seconds, as in a spec."""
    try:
        times = np.asarray(given)
        if times.dtype.kind in "OU":
            times = _from_objects(times)
        times = times / np.timedelta64(1, "s") if times.dtype.kind == "m" else times
    except (TypeError, ValueError) as error:
        raise SettingsError(key, f"must be numbers or dates ({error})") from None
    if times.ndim != 1 or times.dtype.kind not in "iufM" or not np.isfinite(times).all():
        raise SettingsError(key, "must be finite numbers or dates")
    return times.astype(np.int64) if times.dtype.kind == "u" else times


def _from_objects(times: Array) -> Array:
    def in_utc(time: Any) -> Any:
        offset = time.utcoffset() if hasattr(time, "utcoffset") else None
        return time if offset is None else time.replace(tzinfo=None) - offset

    if all(isinstance(time, timedelta) for time in times.flat):
        return times.astype("timedelta64[us]")
    try:
        return times.astype(float)
    except (TypeError, ValueError):
        return np.array([in_utc(time) for time in times.tolist()], "datetime64[us]")


def as_numbers(times: Array) -> Array:
    return (times - _EPOCH) / DAY if times.dtype.kind == "M" else times.astype(float)


def as_dates(days: Any) -> Array:
    """To the millisecond, which a float of days holds with room to spare."""
    return np.round(np.multiply(days, 86_400e3)).astype(np.int64).astype("datetime64[ms]")


def shown_time(label: Any) -> str:
    return str(np.datetime_as_string(label, unit="auto") if isinstance(label, np.datetime64) else label)


def shown_days(time: float, is_date: bool) -> str:
    """A time as a model sees it, in the form in which it was given."""
    return shown_time(as_dates([time])[0]) if is_date and abs(time) < 1e8 else f"{time:.12g}"
