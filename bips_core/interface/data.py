"""The `data` that a model's methods may ask for: its record, to be read but neither altered nor misread."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from bips_core.errors import DataError, suggestion
from bips_core.interface.context import Context, context_of
from bips_core.interface.input_table import InputTable
from bips_core.interface.record import Record
from bips_core.interface.times import as_numbers, as_times
from bips_core.numerics.arrays import Array

_NOT_SIMULATED = "row {} of data.y has not been simulated yet"
_NOT_OBSERVED = (
    "row {} of data.y lies after the data, so nothing is observed there; forecast fewer steps, or keep the"
    " observations that the model needs in its state"
)
_NO_TIME = "step {} has no time, since the rows are not evenly spaced; give forecast as a list of times"


class _Rows(np.ndarray):
    """Refuses a negative row, which numpy would count from the end, and a value that is `absent`.

    What is computed from it row for row, such as its log or one of its columns, does the same.
    """

    name = "data"
    absent: Array | None = None  # for each row
    why: Callable[[int], str] = str

    def __array_finalize__(self, source: Any) -> None:
        vars(self).update(getattr(source, "__dict__", ()))

    def __getitem__(self, key: Any) -> Any:
        rows = key[0] if isinstance(key, tuple) and key else key
        if _is_negative(rows):
            raise DataError(
                f"{self.name} has no row before the first, and a negative position would count from its end;"
                " give step 0 a case of its own, as in `... if t > 0 else 0.0`"
            )
        if type(rows) is int and rows >= len(self):
            raise DataError(f"{self.name} has no row {rows}: its last is {len(self) - 1}")
        found = self.view(np.ndarray)[key]
        is_whole = rows is Ellipsis or (isinstance(rows, slice) and rows == slice(None))
        return self._checked(found, rows, is_whole)

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self)))

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **named: Any) -> Any:
        return self._computed(getattr(ufunc, method), operands, named)

    def __array_function__(self, function: Any, types: Any, arguments: Any, named: Any) -> Any:
        return self._computed(function, arguments, named)

    def _computed(self, function: Any, arguments: Any, named: Any) -> Any:
        gappy = (each for each in arguments if isinstance(each, _Rows) and each.absent is not None)
        return next(gappy, self)._checked(function(*_plain(arguments), **_plain(named)), ..., True)

    def _checked(self, found: Any, rows: Any, is_whole: bool) -> Any:
        if is_whole and isinstance(found, np.ndarray) and found.shape[:1] == self.shape[:1]:
            same = found.view(_Rows)
            vars(same).update(vars(self))
            return same
        absent, is_numbers = self.absent, not isinstance(found, tuple)
        if absent is not None and absent[rows].any() and is_numbers and np.any(found != found):
            raise DataError(self.why(int(np.arange(len(absent))[rows][absent[rows]].min())))
        return found

    def __repr__(self) -> str:
        return repr(self.view(np.ndarray))

    def __str__(self) -> str:
        return str(self.view(np.ndarray))


def _is_negative(rows: Any) -> bool:
    if isinstance(rows, int | np.integer):
        return bool(rows < 0)
    if isinstance(rows, slice):
        return (rows.start or 0) < 0 or (rows.stop or 0) < 0
    return isinstance(rows, list | range | np.ndarray) and bool(np.less(rows, 0).any())


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value))
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    return value.view(np.ndarray) if isinstance(value, _Rows) else value


def _guarded(name: str, values: Array, absent: Array | None = None, why: Callable[[int], str] = str) -> Array:
    plain = values.view()
    plain.setflags(write=False)
    rows = plain.view(_Rows)
    rows.name, rows.absent, rows.why = name, absent, why
    return rows


class Data(Mapping[str, Array]):
    """`data.y`, `data.time` and `data.dt` have a row for each step, as has each input `data[name]`.

    While a record is simulated, `pending` marks the rows of `y` that are still to come.
    """

    __slots__ = ("_context", "_dt", "_first_forecast", "_inputs", "_time", "_y", "times_were_read")

    def __init__(self, record: Record, pending: Array | None = None) -> None:
        self.times_were_read = False
        self.show(record, pending)

    def show(self, record: Record, pending: Array | None = None) -> None:
        """Stand for this record from now on, as when a row has been added."""
        self._context = context = record.context or context_of(record.steps, None, {})
        self._first_forecast = record.steps - record.future
        ahead = np.arange(record.steps) >= self._first_forecast if record.future else None
        y = record.values[:, 0] if record.columns == 1 else record.values
        absent, why = (pending, _NOT_SIMULATED) if ahead is None else (ahead, _NOT_OBSERVED)
        self._y = _guarded("data.y", y, absent, why.format)
        self._time, self._dt = (
            None if column is None else _guarded(name, column, ahead, _NO_TIME.format)
            for name, column in (("data.time", context.time), ("data.dt", context.dt))
        )
        columns = dict(context.inputs)
        if table := context.input_table:
            columns |= {name: table.interpolated(name, context.time) for name in table.columns}
        self._inputs = {name: self._input(name, column) for name, column in columns.items()}

    def _input(self, name: str, values: Array) -> Array:
        absent, why = np.isnan(values), partial(_why_absent, self._context, self._first_forecast, name)
        return _guarded(f'data["{name}"]', values, absent if absent.any() else None, why)

    def at(self, name: str, when: Any) -> Any:
        """An input at any time, by linear interpolation between its own times, or else those of the rows.

        Args:
            name: the input's.
            when: a time or an array of them: numbers as in `data.time`, or dates.
        """
        times = np.asarray(when)
        if times.dtype.kind not in "iuf":
            given = as_times("when", times.ravel())
            if given.dtype.kind == "M" and not self._context.dates:
                raise DataError(f'the times of the input "{name}" are numbers, and {when} is a date')
            times = as_numbers(given).reshape(times.shape)
        return self.table_of(name).at(str(name), times)

    def table_of(self, name: str) -> InputTable:
        context, by_row = self._context, self[name]
        if context.input_table and str(name) in context.input_table.columns:
            return context.input_table
        known = np.isfinite(time := np.asarray(self.time))
        time, values = time[known], np.asarray(by_row)[known]
        if context.moves_first:  # the first row's value holds from t0 on
            time, values = np.append(time[0] - self.dt[0], time), np.append(values[0], values)
        return InputTable(time, {str(name): values}, context.dates)

    @property
    def y(self) -> Array:
        """(steps,) for one column, else (steps, columns); NaN where missing."""
        return self._y

    @property
    def time(self) -> Array:
        """Dates are days since 1970."""
        return self._timed(self._time)

    @property
    def dt(self) -> Array:
        """The time from step t - 1 to step t. At step 0 it is the time since t0, or NaN."""
        return self._timed(self._dt)

    def _timed(self, values: Array | None) -> Array:
        if values is None:
            raise DataError("the times of the rows are text; give numbers, or dates and their date_format")
        self.times_were_read = True
        return values

    def __getitem__(self, name: str) -> Array:
        if str(name) not in self._inputs:
            how = f'none has been given. To use a column of the data, set inputs = ["{name}"] under [data]'
            hint = suggestion(str(name), self._inputs) if self._inputs else how
            raise _UnknownInput(f'"{name}" is not among the inputs; {hint}')
        return self._inputs[str(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._inputs)

    def __len__(self) -> int:
        return len(self._inputs)


class _UnknownInput(DataError, KeyError):
    __str__ = DataError.__str__


def _why_absent(context: Context, first_forecast: int, name: str, row: int) -> str:
    if (table := context.input_table) and name in table.columns and context.time is not None:
        return (
            _NO_TIME.format(row)
            if np.isnan(context.time[row])
            else table.why_unknown(name, context.time[row])
        )
    if row < first_forecast:
        return f'the input "{name}" is missing at step {row}; give it a value there'
    return (
        f'the input "{name}" has no value at step {row}, after the last row; give the inputs on their own'
        " times, in a table that goes on to the end of the forecast"
    )
