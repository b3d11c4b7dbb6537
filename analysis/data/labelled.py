"""xarray's `Variable`, with the common operations on small arrays of numbers done directly by numpy.

A report makes some 100,000 operations on arrays with an entry for each cell, and xarray's general code takes
10 to 200 µs for each. Whatever is not covered here is left to it, and the results are the same.
"""

import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

_NUMBERS = {bool, int, float, np.bool_, np.int64, np.float64}
_ALL = slice(None)


class Labelled(xr.Variable):
    __slots__ = ()

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **named: Any) -> Any:
        is_usual = method == "__call__" and not named and ufunc.nout == 1 and ufunc.signature is None
        if is_usual and (aligned := _aligned(operands)):
            return _made(aligned[0], ufunc(*aligned[1]))
        return adopted(super().__array_ufunc__(ufunc, method, *operands, **named))

    def copy(self, deep: bool = True, data: Any = None) -> Any:
        """A dataset copies what it is given, so this keeps the class out of users' results."""
        return xr.Variable(self.dims, self.data).copy(deep, data)

    def isel(self, indexers: Any = None, missing_dims: Any = "raise", **named: Any) -> Any:
        index: Any = indexers or named
        key = [index.get(dim, _ALL) for dim in self.dims]
        is_known = missing_dims == "ignore" or all(dim in self.dims for dim in index)
        if is_known and self.dtype.kind in "biuf" and set(map(type, key)) <= {int, np.int64, slice}:
            dims = tuple(dim for dim, place in zip(self.dims, key, strict=True) if type(place) is slice)
            return _made(dims, self.data[(*key, ...)])
        return adopted(super().isel(indexers, missing_dims, **named))

    def set_dims(self, dim: Any, shape: Any = None) -> Any:
        if shape is None and isinstance(dim, Mapping) and self.sizes.items() <= dim.items():
            data, shape = _along(self, tuple(dim)), tuple(dim.values())
            return _made(tuple(dim), data if data.shape == shape else np.broadcast_to(data, shape))
        return adopted(super().set_dims(dim, shape))

    def where(self, cond: Any, other: Any = xr.core.dtypes.NA) -> Any:
        is_filled = other is xr.core.dtypes.NA and self.dtype == float
        if aligned := _aligned((self, cond, np.nan if is_filled else other)):
            dims, (data, condition, other) = aligned
            return _made(dims, np.where(condition, data, other))
        return adopted(super().where(cond, other))

    def fillna(self, value: Any) -> Any:
        if aligned := _aligned((self, value)):
            dims, (data, value) = aligned
            return _made(dims, np.where(data == data, data, value))
        return adopted(super().fillna(value))


def adopted(result: Any) -> Any:
    """A `Variable` in memory as a `Labelled`, and anything else as it is."""
    is_plain = type(result) is xr.Variable and type(result.data) is np.ndarray
    return _made(result.dims, result.data) if is_plain else result


def either(condition: Any, chosen: Any, other: Any) -> Any:
    """As `xarray.where`."""
    if aligned := _aligned((condition, chosen, other)):
        return _made(aligned[0], np.where(*aligned[1]))
    return adopted(xr.where(condition, chosen, other))


def _made(dims: Any, data: Any) -> Labelled:
    return Labelled(dims, np.asarray(data), fastpath=True)


def _along(array: xr.Variable, dims: tuple[Any, ...]) -> Any:
    """Its values with an axis for each of `dims`, which include its own."""
    own = array.dims
    if own == dims:
        return array.data
    data = array.data.transpose([own.index(dim) for dim in dims if dim in own])
    return data[(*(_ALL if dim in own else None for dim in dims), ...)]


def _aligned(operands: tuple[Any, ...]) -> tuple[tuple[Any, ...], list[Any]] | None:
    """The result's dimensions, and operands that broadcast to them. None unless all hold plain numbers."""
    sizes: dict[Any, int] = {}
    has_array = False
    for each in operands:
        if type(each) in _NUMBERS:
            continue
        has_array = isinstance(each, xr.Variable) and type(data := each.data) is np.ndarray
        if not has_array or data.dtype.kind not in "biuf":
            return None
        for dim, size in zip(each.dims, data.shape, strict=True):
            if sizes.setdefault(dim, size) != size:
                return None
    dims = tuple(sizes)
    values = [each if type(each) in _NUMBERS else _along(each, dims) for each in operands]
    return (dims, values) if has_array else None


def _operator(name: str, plain: Callable[..., Any], is_reflected: bool = False) -> None:
    def method(self: Labelled, *other: Any) -> Any:
        if aligned := _aligned((*other, self) if is_reflected else (self, *other)):
            with np.errstate(all="ignore"):
                return _made(aligned[0], plain(*aligned[1]))
        return adopted(getattr(xr.Variable, name)(self, *other))

    setattr(Labelled, name, method)


def _reduction(name: str, without_nan: Callable[..., Any]) -> None:
    def method(self: Labelled, dim: Any = None, **named: Any) -> Any:
        data, own = self.data, self.dims
        over = own if dim is None else (dim,) if isinstance(dim, str) else dim
        is_usual = isinstance(over, tuple | list) and 0 < len(over) == sum(each in own for each in over)
        if not (is_usual and named.keys() <= {"skipna"} and data.dtype.kind in "biuf" and data.size):
            return adopted(getattr(xr.Variable, name)(self, dim, **named))
        skips = data.dtype.kind == "f" and named.get("skipna") is not False
        with np.errstate(all="ignore"):
            found = (without_nan if skips else getattr(np.ndarray, name))(data, tuple(map(own.index, over)))
        return _made(tuple(each for each in own if each not in over), found)

    setattr(Labelled, name, method)


for _name in ("add", "sub", "mul", "truediv", "pow", "and", "or"):
    _operator(f"__{_name}__", getattr(operator, f"__{_name}__"))
    _operator(f"__r{_name}__", getattr(operator, f"__{_name}__"), is_reflected=True)
for _name in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "abs", "invert"):
    _operator(f"__{_name}__", getattr(operator, f"__{_name}__"))
_reduction("any", np.ndarray.any)
_reduction("all", np.ndarray.all)
_reduction("max", np.fmax.reduce)
_reduction("min", np.fmin.reduce)
_reduction("sum", np.nansum)
_reduction("mean", lambda data, axes: np.nansum(data, axes) / (data == data).sum(axes, data.dtype))
