"""Lists, arrays, and pandas or xarray objects to a table."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from sweeps.data.cells import TEXT, spell
from sweeps.data.columns import Columns, canonical, choose, is_time_name
from sweeps.data.convert import to_table
from sweeps.data.source import Options, Source, printable, quoted
from sweeps.data.table import Table, check_size


def read_values(
    values: object, *, columns: Sequence[str | int] | None = None, time_column: str | int | None = None
) -> Table:
    """Observations held in memory, with time down the rows. The table shares no memory with them."""
    return read_object(values, Source("data.values", Options(columns, time_column), "index", is_file=False))


def read_object(values: Any, source: Source) -> Table:
    # An object of theirs can exist only once its library has been imported.
    xarray, pandas = sys.modules.get("xarray"), sys.modules.get("pandas")
    if xarray and isinstance(values, xarray.DataArray | xarray.Dataset):
        values = _from_xarray(values, source)
        pandas = sys.modules["pandas"]
    if pandas and isinstance(values, pandas.Series | pandas.Index):
        values = pandas.Series(values).to_frame("" if values.name is None else values.name)
    index = None
    if pandas and isinstance(values, pandas.DataFrame):
        names, series, index, source = _from_frame(values, source)
    else:
        names, series = _from_array(values, source)
    if not series or not len(series[0]):
        raise source.error("there are no observations; give at least one")
    check_size(len(series[0]), 1, source)
    columns = Columns(names, cache(lambda position: _cells(series[position], source)), named=any(names))
    return to_table(columns, choose(columns, source), source, trust_point=True, index=index)


def _from_array(values: Any, source: Source) -> tuple[list[str], list[Any]]:
    if isinstance(values, Mapping):
        series = [_as_array(column, source) for column in values.values()]
        if any(column.ndim != 1 or len(column) != len(series[0]) for column in series):
            raise source.error("the columns differ in shape; give each as a flat list of the same length")
        return [str(name) for name in values], series
    array = _as_array(values, source)
    if array.dtype.names and array.ndim == 1:
        return list(array.dtype.names), [array[name] for name in array.dtype.names]
    if array.ndim not in (1, 2):
        raise source.error(f"the shape is {array.shape}; give (steps,) or (steps, columns)")
    if array.ndim == 2 and source.options.columns is None:
        check_size(len(array), array.shape[1] - (source.options.time_column is not None), source)
    series = [array] if array.ndim == 1 else list(array.T)
    return [""] * len(series), series


def _as_array(values: Any, source: Source) -> np.ndarray:
    if isinstance(values, str | bytes) or not (isinstance(values, Sequence) or hasattr(values, "__array__")):
        raise source.error(f"found {quoted(values)}; give a list, an array, or a pandas or xarray object")
    if isinstance(values, np.ma.MaskedArray):
        return values
    if not isinstance(values, Sequence):
        return np.asarray(values)
    check_size(len(values), 1, source)
    if set(map(type, values)) <= {int, float}:
        return np.array(values)
    nested = list | tuple | np.ndarray
    widths = [len(row) if isinstance(row, nested) and np.iterable(row) else None for row in values]
    for row, width in enumerate(widths):
        if width != widths[0]:
            raise source.error(
                f"{quoted(values[row])} differs in length from the first row; "
                'give every row the same length, with "NA" for a missing value',
                row,
            )
    if widths[0] is None:
        return np.fromiter(values, object)
    if source.options.columns is None:
        check_size(len(values), widths[0] - (source.options.time_column is not None), source)
    # Cell by cell, since numpy would drop a row's mask, or turn the numbers beside "NA" into text.
    return np.fromiter((cell for row in values for cell in row), object).reshape(len(values), widths[0])


def _cells(column: Any, source: Source) -> np.ndarray:
    """One column as plain numbers, datetimes or text."""
    if not isinstance(column, np.ndarray):
        column = _from_pandas(column)
    if column.ndim != 1:
        raise source.error(f"a column has the shape {column.shape}; give one value for each step")
    if np.ma.is_masked(column):
        if column.dtype.kind in "biuf":
            return np.ma.filled(column.astype(float), np.nan)
        column = np.fromiter(column, object)
    if column.dtype.kind not in "OUST":
        return np.asarray(column)
    cells = column.tolist()
    if set(map(type, cells)) <= {float, np.float64, type(None)}:
        return np.array(cells, float)
    return np.array([spell(int(c) if isinstance(c, bool | np.bool_) else c) for c in cells], TEXT)


def _from_pandas(column: Any) -> np.ndarray:
    import pandas as pd

    if isinstance(column.dtype, pd.PeriodDtype):
        return pd.PeriodIndex(column).to_timestamp().to_numpy()
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        local = (index := pd.DatetimeIndex(column)).tz_localize(None)
        return (
            local if local.is_normalized else index.tz_convert(None)
        ).to_numpy()  # whole days stay as named
    if isinstance(column.dtype, np.dtype) and column.dtype != object:
        return column.to_numpy()
    return np.where(pd.isna(column), np.array(None), column.to_numpy(object))


def _from_frame(frame: Any, source: Source) -> tuple[list[str], list[Any], np.ndarray | None, Source]:
    """Names, columns, the index if it gives the times, and the source less a time column that it names."""
    names = [str(name) for name in frame.columns]
    series = [frame.iloc[:, position] for position in range(len(names))]
    index, asked = frame.index, source.options.time_column
    if isinstance(asked, str) and canonical(asked) not in map(canonical, names):
        for level, name in enumerate(index.names):
            if name is not None and canonical(str(name)) == canonical(asked):
                index, asked = index.get_level_values(level), None
                source = replace(source, options=replace(source.options, time_column=None))
                break
    if asked is not None:
        return names, series, None, source
    if index.nlevels > 1:
        raise source.error("the index has several levels; name the one that is time in time_column")
    check_size(len(index), 1, source)
    counts = index.name is None and index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))
    return names, series, None if counts else _cells(index, source), source


def _from_xarray(data: Any, source: Source) -> Any:
    """The same data as a pandas frame, with time down the rows."""
    import pandas as pd

    is_dataset = hasattr(data, "data_vars")
    asked = {canonical(key) for key in source.options.keys if isinstance(key, str)}
    if is_dataset and source.options.columns and all(isinstance(key, str) for key in source.options.keys):
        wanted = [name for name in data.data_vars if canonical(str(name)) in asked]
        data = data[wanted] if wanted else data
    clock = canonical(str(source.options.time_column))
    coordinate = next(
        (c for name, c in data.coords.items() if canonical(str(name)) == clock and c.ndim == 1), None
    )
    dims = list(data.sizes)
    if not 0 < len(dims) <= 2 - is_dataset:
        raise source.error(
            f"the dimensions are ({printable(', '.join(map(str, dims)))}); select from them until "
            + ("only time is left" if is_dataset else "time and at most one other are left")
        )
    timed = [dim for dim in dims if is_time_name(str(dim)) or data[dim].dtype.kind == "M"]
    time = (timed or dims)[0] if coordinate is None else coordinate.dims[0]
    check_size(data.sizes[time], 1, source)
    if is_dataset:
        frame = pd.DataFrame({name: v.to_numpy() for name, v in data.data_vars.items() if v.ndim})
    else:
        labels = (
            data[next(dim for dim in dims if dim != time)].to_numpy() if len(dims) == 2 else [data.name or ""]
        )
        frame = pd.DataFrame(data.transpose(time, ...).to_numpy(), columns=labels)
    if coordinate is None and time in data.coords:
        coordinate = data[time]
    if coordinate is not None and len(frame):
        frame.index = pd.Index(coordinate.to_numpy(), name=coordinate.name)
    return frame
