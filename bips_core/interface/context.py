"""What a record in discrete time holds beside its observations: the times of its rows, and inputs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bips_core.errors import SettingsError
from bips_core.interface.input_table import InputTable
from bips_core.interface.times import DAY, as_numbers, as_times, shown_time
from bips_core.numerics.arrays import Array


@dataclass(frozen=True)
class Context:
    """`time` and `dt` are None where the rows' labels are text. `dt[0]` is NaN unless there is a t0."""

    time: Array | None
    dt: Array | None
    inputs: Mapping[str, Array]
    dates: bool = False  # whether the times were given as dates
    input_table: InputTable | None = None  # of the inputs that have their own times
    later: Mapping[str, Array] = field(default_factory=dict)  # inputs for the steps of a forecast

    @property
    def table(self) -> Array | None:
        """The inputs as columns, in the order of their names."""
        return np.column_stack([self.inputs[name] for name in sorted(self.inputs)]) if self.inputs else None

    def first(self, steps: int) -> "Context":
        time, dt = (None if column is None else column[:steps] for column in (self.time, self.dt))
        inputs = {name: column[:steps] for name, column in self.inputs.items()}
        return replace(self, time=time, dt=dt, inputs=inputs)

    def with_table(self, table: InputTable | None) -> "Context":
        if table and (self.time is None or table.dates != self.dates):
            own = "text" if self.time is None else "dates" if self.dates else "numbers"
            found = "dates" if table.dates else "numbers"
            raise SettingsError("inputs", f"their times are {found}, and those of the rows are {own}")
        for name in self.inputs.keys() & (table.columns if table else ()):
            raise SettingsError("inputs", f'"{name}" is given both by row and on its own times')
        return replace(self, input_table=table)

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
    if times.dtype in ("datetime64[Y]", "datetime64[M]"):
        times = times.astype("datetime64[D]")  # numpy cannot turn a difference of months into days
    unit: Any = DAY if times.dtype.kind == "M" else 1
    first = np.nan if t0 is None else (times[0] - _as_time(t0, times)) / unit
    if first < 0:
        raise SettingsError("t0", f"{t0} is after the first row, at {shown_time(times[0])}")
    # Differences come before the conversion, which would round those of large timestamps.
    return Context(
        as_numbers(times), np.append(first, np.diff(times) / unit), inputs, times.dtype.kind == "M"
    )


def _as_time(t0: Any, times: Array) -> Any:
    given = as_times("t0", [t0])[0]
    if isinstance(given, np.datetime64) != (times.dtype.kind == "M"):
        kind = "date" if times.dtype.kind == "M" else "number"
        raise SettingsError("t0", f"must be a {kind}, as the first row's {shown_time(times[0])} is, not {t0}")
    return given


def checked_context(steps: int, times: Any, inputs: Any, t0: Any, goes_on: bool = False) -> Context:
    """From the arguments of `run_filter`. With `goes_on`, inputs may have values for a forecast as well."""
    labels = None if times is None else as_times("data_times", times)
    if labels is not None and (len(labels) != steps or not (labels[1:] > labels[:-1]).all()):
        raise SettingsError("data_times", f"must give a time for each of the {steps} rows, and rise")
    columns = checked_inputs(inputs, steps, goes_on)
    context = context_of(steps, labels, {name: column[:steps] for name, column in columns.items()}, t0)
    return replace(context, later={name: own[steps:] for name, own in columns.items() if len(own) > steps})


def checked_table(inputs: Any, times: Any) -> InputTable:
    labels = as_times("input_times", times)
    if len(labels) < 2 or not (labels[1:] > labels[:-1]).all():
        raise SettingsError("input_times", "must be two or more times, and rise")
    if not (columns := checked_inputs(inputs, len(labels), of="input_times")):
        raise SettingsError("input_times", "has no meaning without inputs")
    return InputTable(as_numbers(labels), columns, labels.dtype.kind == "M")


def checked_inputs(inputs: Any, steps: int, goes_on: bool = False, of: str = "rows") -> dict[str, Array]:
    if inputs is not None and not hasattr(inputs, "items"):
        raise SettingsError("inputs", 'must give each input a name, as in {"rain": [...]}')
    found = {str(name): _input(name, column) for name, column in (() if inputs is None else inputs.items())}
    for name, values in found.items():
        if (
            values.ndim != 1
            or len(values) < steps
            or (len(values) > steps and not goes_on)
            or np.isinf(values).any()
        ):
            raise SettingsError(
                "inputs", f'"{name}" must have one finite number for each of the {steps} {of}'
            )
    return found


def _as_floats(given: Any) -> Array:
    """With NaN for what is masked, and for pandas's NA, which refuses to be a float."""
    try:
        values: Array = np.ma.array(given, float)
    except TypeError:
        known = np.frompyfunc(lambda entry: np.nan if type(entry).__name__ == "NAType" else entry, 1, 1)
        values = np.ma.array(known(np.asarray(given, object)), float)
    return np.ma.filled(values, np.nan)


def checked_rows(y: Any) -> Array:
    """Observations as (row, column), with NaN for what is masked."""
    try:
        is_plain = type(y) is np.ndarray and y.dtype != object  # masked arrays are slow to import and to make
        values: Array = np.asarray(y, float) if is_plain else _as_floats(y)
    except (TypeError, ValueError) as error:
        raise SettingsError("y", f"must be an array of numbers ({error})") from None
    if values.ndim not in (1, 2) or values.size == 0 or np.isinf(values).any():
        raise SettingsError("y", "must have a row of finite numbers, or NaN where missing, for each step")
    return np.array(values.reshape(len(values), -1), order="C")


def _input(name: str, column: Any) -> Array:
    try:
        values: Array = _as_floats(column)
    except (TypeError, ValueError) as error:
        raise SettingsError("inputs", f'"{name}" must be numbers ({error})') from None
    return values
