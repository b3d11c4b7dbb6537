"""What a record in discrete time holds beside its observations: the times of its rows, and inputs."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np

from bips_core.errors import SettingsError
from bips_core.numerics.arrays import Array

_DAY, _EPOCH = np.timedelta64(1, "D"), np.datetime64("1970-01-01")


@dataclass(frozen=True)
class Context:
    """`time` and `dt` are None where the rows' labels are text. `dt[0]` is NaN unless there is a t0."""

    time: Array | None
    dt: Array | None
    inputs: Mapping[str, Array]

    @property
    def table(self) -> Array | None:
        """The inputs as columns, in the order of their names."""
        return np.column_stack([self.inputs[name] for name in sorted(self.inputs)]) if self.inputs else None

    def first(self, steps: int) -> "Context":
        time, dt = (None if column is None else column[:steps] for column in (self.time, self.dt))
        return Context(time, dt, {name: column[:steps] for name, column in self.inputs.items()})

    @property
    def moves_first(self) -> bool:
        """Whether a move leads from the initial law to the first row. At a t0 on that row, none does."""
        return self.dt is not None and bool(self.dt[0] > 0)


def context_of(steps: int, labels: Array | None, inputs: Mapping[str, Array], t0: Any = None) -> Context:
    """`labels` rise, and are numbers, datetimes or text. Without any, the times are the steps."""
    times: Array = np.arange(steps) if labels is None else labels
    if times.dtype == object:
        if t0 is not None:
            raise SettingsError("t0", "needs times that are numbers or dates, and these are text")
        return Context(None, None, inputs)
    if times.dtype == "datetime64[ns]" and not (times.view(np.int64) % 10**9).any():
        times = times.astype("datetime64[s]")  # in nanoseconds, a difference of 292 years overflows
    unit: Any = _DAY if times.dtype.kind == "M" else 1
    first = np.nan if t0 is None else (times[0] - _as_time(t0, times)) / unit
    if first < 0:
        raise SettingsError("t0", f"{t0} is after the first row, at {shown_time(times[0])}")
    time = (times - _EPOCH) / _DAY if times.dtype.kind == "M" else times.astype(float)
    # Differences come before the conversion, which would round those of large timestamps.
    return Context(time, np.append(first, np.diff(times) / unit), inputs)


def shown_time(label: Any) -> str:
    return str(np.datetime_as_string(label, unit="auto") if isinstance(label, np.datetime64) else label)


def _as_time(t0: Any, times: Array) -> Any:
    given = as_times("t0", [t0])[0]
    if isinstance(given, np.datetime64) != (times.dtype.kind == "M"):
        kind = "date" if times.dtype.kind == "M" else "number"
        raise SettingsError("t0", f"must be a {kind}, as the first row's {shown_time(times[0])} is, not {t0}")
    return given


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


def checked_context(steps: int, times: Any, inputs: Any, t0: Any) -> Context:
    """From the arguments of `run_filter`."""
    labels = None if times is None else as_times("data_times", times)
    if labels is not None and (len(labels) != steps or not (labels[1:] > labels[:-1]).all()):
        raise SettingsError("data_times", f"must give a time for each of the {steps} rows, and rise")
    if inputs is not None and not hasattr(inputs, "items"):
        raise SettingsError("inputs", 'must give each input a name, as in {"rain": [...]}')
    named = () if inputs is None else inputs.items()
    return context_of(steps, labels, {str(name): _input(name, column, steps) for name, column in named}, t0)


def checked_rows(y: Any) -> Array:
    """Observations as (row, column), with NaN for what is masked."""
    try:
        is_plain = type(y) is np.ndarray  # masked arrays are slow to import and to make
        values: Array = np.asarray(y, float) if is_plain else np.ma.filled(np.ma.array(y, float), np.nan)
    except (TypeError, ValueError) as error:
        raise SettingsError("y", f"must be an array of numbers ({error})") from None
    if values.ndim not in (1, 2) or values.size == 0 or np.isinf(values).any():
        raise SettingsError("y", "must have a row of finite numbers, or NaN where missing, for each step")
    return np.array(values.reshape(len(values), -1), order="C")


def _input(name: str, column: Any, steps: int) -> Array:
    try:
        values: Array = np.ma.filled(np.ma.array(column, float), np.nan)
    except (TypeError, ValueError) as error:
        raise SettingsError("inputs", f'"{name}" must be numbers ({error})') from None
    if values.shape != (steps,) or np.isinf(values).any():
        raise SettingsError("inputs", f'"{name}" must have one finite number for each of the {steps} rows')
    return values
