"""Lists, arrays, and pandas or xarray objects to a table, by way of a pandas frame."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweeps.data.columns.choice import Columns, choose, is_time_name
from sweeps.data.columns.clocks import are_years
from sweeps.data.columns.numbers import find_decimal, read_numbers
from sweeps.data.columns.order import in_order
from sweeps.data.columns.table import Table, to_table
from sweeps.data.columns.times import read_times
from sweeps.data.indices import counts, disagree, index_of
from sweeps.data.source import DataSource, Options, printable, quoted
from sweeps.data.spelling import TEXT, canonical, spell


def read_values(values: object, name: str = "data.values", **keys: Any) -> Table:
    """Observations held in memory, with time down the rows. The table shares no memory with them."""
    return read_object(values, DataSource(name, Options(**keys), "index", is_file=False))


def read_object(values: Any, source: DataSource) -> Table:
    frame = _as_frame(values, source)
    if frame.empty:
        raise source.error("there are no observations; give at least one")
    source.check_size(len(frame))
    asks_for_times = source.options.time_column is not None or source.options.given_times is not None
    frame, index, source = _without_index(frame, source)
    # Those of a slice label its rows, but a column may still show which way time runs.
    numbers = index if _are_row_numbers(frame.index) and _rises(frame.index) else None
    names = [str(name) for name in frame.columns]
    cells = cache(lambda position: _cells(frame.iloc[:, position]))
    columns = Columns(names, cells, any(names), index if numbers is None else None)
    choice = choose(columns, source)
    table, order = in_order(to_table(columns, choice, source, trust_point=True), columns, choice, source)
    if numbers is not None and not table.turned:
        table = replace(table, times=numbers)
    if isinstance(values, Mapping) and not isinstance(values, xr.Dataset):
        table = replace(table, notices=_unlike_indices(values, source) + table.notices)
        if index is not None and not asks_for_times:  # a dict has no index of its own to label the rows
            table = replace(table, times=None, unused_times=table.times)
    return table.take(order)


def read_input(values: object, name: str, missing: Sequence[str | float] = ()) -> np.ndarray:
    """One of the `inputs` that a spec holds."""
    source = DataSource(f"data.inputs.{name}", Options(missing=missing), "index", is_file=False)
    cells = _one_column(values, source)
    return read_numbers(cells, name, source, find_decimal([cells], source, trust_point=True))


def read_labels(values: object, name: str, date_format: str | None = None) -> np.ndarray:
    """Times that a spec holds under the key `name`."""
    source = DataSource(name, Options(date_format=date_format), "index", is_file=False)
    return read_times(_one_column(values, source), source, ".")


def own_labels(values: object) -> np.ndarray | None:
    """Those of a pandas or xarray object, unless they only count its rows."""
    index = index_of(values)
    return None if index is None or index.nlevels > 1 or counts(index) else _cells(index)


def _one_column(values: object, source: DataSource) -> np.ndarray:
    frame = _as_frame(values, source)
    if frame.empty or frame.shape[1] != 1:
        raise source.error(f"the shape is {frame.shape}; give one value for each row")
    return _cells(frame.iloc[:, 0])


def _as_frame(values: Any, source: DataSource) -> pd.DataFrame:
    if isinstance(values, pd.DataFrame):
        return values
    if isinstance(values, pd.Series | pd.Index):
        return pd.Series(values).to_frame("" if values.name is None else values.name)
    if isinstance(values, xr.DataArray | xr.Dataset):
        return _from_xarray(values, source)
    if isinstance(values, Mapping):
        arrays = {name: _as_array(column, source) for name, column in values.items()}
        if len({array.shape for array in arrays.values()}) > 1 or any(a.ndim != 1 for a in arrays.values()):
            raise source.error("the columns differ in shape; give each as a flat list of the same length")
        frame = pd.DataFrame({name: _as_frame(array, source)[""] for name, array in arrays.items()})
        return frame if (times := _shared_times(values)) is None else frame.set_axis(times)
    array = _as_array(values, source)
    if array.dtype.names:
        return _as_frame({name: array[name] for name in array.dtype.names}, source)
    if array.ndim not in (1, 2):
        raise source.error(f"the shape is {array.shape}; give (steps,) or (steps, columns)")
    if not array.dtype.isnative:
        source.check_size(len(array))
        array = array.astype(array.dtype.newbyteorder("="))
    if array.dtype.kind == "m" and np.datetime_data(array.dtype)[0] in ("Y", "M", "generic"):
        array = array.astype(str)  # months have no fixed length
    frame = pd.DataFrame(array, dtype=object if array.dtype.kind in "OUST" else None, copy=False)
    return frame.rename(columns=lambda _: "")


def _shared_times(columns: Mapping[Any, Any]) -> pd.Index | None:
    """The index that the columns of a dict have in common, if it runs one way and is no row numbers."""
    indices = [index for index in map(index_of, columns.values()) if index is not None]
    if not indices or not all(map(indices[0].equals, indices)) or _are_row_numbers(index := indices[0]):
        return None
    return index if index.nlevels == 1 and (_rises(index) or _rises(index[::-1])) else None


def _unlike_indices(columns: Mapping[Any, Any], source: DataSource) -> tuple[str, ...]:
    indexed = [(name, index) for name, column in columns.items() if (index := index_of(column)) is not None]
    for (one, own), (other, theirs) in pairwise(indexed):
        if disagree(own, theirs):
            notice = (
                f"the columns {quoted(one)} and {quoted(other)} have different indices, and are paired by"
                " position; give a DataFrame to pair them by label."
            )
            return (str(source.error(notice)),)
    return ()


def _are_row_numbers(index: pd.Index) -> bool:
    return index.name is None and index.dtype.kind in "iu" and not are_years(index.to_numpy())


def _rises(index: pd.Index) -> bool:
    return bool(index.is_monotonic_increasing and index.is_unique)


def _as_array(values: Any, source: DataSource) -> np.ndarray:
    if isinstance(values, str | bytes) or not (isinstance(values, Sequence) or hasattr(values, "__array__")):
        raise source.error(f"found {quoted(values)}; give a list, an array, or a pandas or xarray object")
    if not isinstance(values, Sequence):
        return np.asanyarray(values)
    source.check_size(len(values))
    if set(map(type, values)) <= {int, float}:
        return np.array(values)
    # pandas would fill a short row with missing values.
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
    # Cell by cell, since numpy would drop a row's mask, or turn the numbers beside "NA" into text.
    return np.fromiter((cell for row in values for cell in row), object).reshape(len(values), widths[0])


def _cells(column: pd.Series | pd.Index) -> np.ndarray:
    """One column as plain numbers, datetimes or text."""
    if isinstance(column.dtype, pd.PeriodDtype):
        return pd.PeriodIndex(column).to_timestamp().to_numpy()
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        index = pd.DatetimeIndex(column)
        local = index.tz_localize(None)  # whole days stay as named
        return (local if local.is_normalized else index.tz_convert(None)).to_numpy()
    if isinstance(column.dtype, np.dtype) and column.dtype.kind not in "OS":
        return column.to_numpy().astype(column.dtype.newbyteorder("="), copy=False)
    if getattr(column.dtype, "numpy_dtype", np.dtype(object)).kind == "f":  # keeps its precision
        return column.to_numpy(column.dtype.numpy_dtype, na_value=np.nan)
    cells = np.where(pd.isna(column), np.array(None), column.to_numpy(object)).tolist()
    if set(map(type, cells)) <= {float, np.float64, type(None)}:
        return np.array(cells, float)
    return np.array([spell(int(c) if isinstance(c, bool | np.bool_) else c) for c in cells], TEXT)


def _without_index(
    frame: pd.DataFrame, source: DataSource
) -> tuple[pd.DataFrame, np.ndarray | None, DataSource]:
    """The index if it gives the times, and the source less a time column that is a level of the index."""
    options = source.options
    for key in (options.record_column, *(options.time_keys if len(options.time_keys) > 1 else ())):
        if (level := _level(frame, key)) is not None:
            frame = frame.assign(**{str(level): frame.index.get_level_values(level)})
            frame = frame.droplevel(level) if frame.index.nlevels > 1 else frame.reset_index(drop=True)
    if len(options.time_keys) == 1 and (level := _level(frame, options.time_keys[0])) is not None:
        source = replace(source, options=replace(options, time_column=None))
        return frame, _cells(frame.index.get_level_values(level)), source
    index = frame.index
    if options.time_column is not None or options.given_times is not None:
        return frame, None, source
    if index.nlevels > 1:
        raise source.error(
            "the index has several levels; name those that give the time in time_column, "
            "and one that tells series apart in record_column"
        )
    if _are_row_numbers(index):
        # A frame that has been reversed, sorted or joined keeps its old row numbers.
        has_times = any(is_time_name(str(name)) for name in frame.columns)
        moved = options.record_column is not None or (has_times and not (np.diff(index) > 0).all())
        if moved or np.array_equal(np.sort(index), np.arange(len(index))):
            return frame, None, source
    return frame, _cells(index), source


def _level(frame: pd.DataFrame, key: str | int | None) -> Any:
    """The level of the index that `key` names, unless a column has that name."""
    if not isinstance(key, str) or canonical(key) in (canonical(str(name)) for name in frame.columns):
        return None
    return next((n for n in frame.index.names if n is not None and canonical(str(n)) == canonical(key)), None)


def _from_xarray(data: Any, source: DataSource) -> pd.DataFrame:
    options, is_dataset = source.options, isinstance(data, xr.Dataset)
    if is_dataset and options.columns and all(isinstance(key, str) for key in options.keys):
        data = data[[name for name in data if canonical(str(name)) in options.names] or list(data)]
    if len(data.sizes) == 2 and canonical(str(options.record_column)) in map(canonical, map(str, data.sizes)):
        source.check_size(math.prod(data.sizes.values()))
        data = data if is_dataset else data.to_dataset(name=data.name or "y")
        return data.reset_coords(drop=True).to_dataframe()
    if not 0 < len(data.sizes) <= 2 - is_dataset:
        raise source.error(
            f"the dimensions are ({printable(', '.join(map(str, data.sizes)))}); select from them until "
            + ("only time is left" if is_dataset else "time and at most one other are left")
        )
    clocks = [canonical(str(key)) for key in options.time_keys]
    asked = [name for name in data.coords if canonical(str(name)) in clocks and data[name].ndim == 1]
    timed = [dim for dim in data.sizes if is_time_name(str(dim)) or data[dim].dtype.kind == "M"]
    time = data[[*asked, *timed, *data.sizes][0]]
    source.check_size(len(time))
    if is_dataset:
        frame = pd.DataFrame({name: v.to_numpy() for name, v in data.items() if v.ndim})
    else:
        data = data.transpose(*time.dims, ...)
        frame = _as_frame(data.to_numpy(), source)
        frame.columns = data[data.dims[1]].to_numpy() if data.ndim == 2 else [data.name or ""]
    if len(clocks) > 1:
        return frame.assign(**{str(name): data[name].to_numpy() for name in asked})
    if time.name in data.coords and len(frame):
        frame.index = pd.Index(time.to_numpy(), name=time.name)
    return frame
