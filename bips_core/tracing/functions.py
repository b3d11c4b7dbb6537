"""numpy's functions of arrays of particles, in terms of a program's operations."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from bips_core.tracing.program import BOOLEAN, FLOAT, WHOLE, active, is_only_read, refuse
from bips_core.tracing.stand_ins import (
    FUNCTIONS,
    RowNumbers,
    StandIn,
    add_table,
    apply,
    as_array,
    kind_of,
    lifted,
)
from bips_core.tracing.step_values import each, first_of

_LONGEST_SEARCH = 64  # entries of a sorted table, each of which costs a comparison


def traced_function(function: Callable[..., Any]) -> Callable[..., Any]:
    FUNCTIONS[function.__name__.lstrip("_")] = function
    return function


def _common_type(*operands: Any) -> np.dtype[Any]:
    return np.result_type(
        *(kind() if kind is int or kind is float else kind for kind in map(kind_of, operands))
    )


# Arranging, which numpy does to the cells.


def _joined(function: Any, arrays: Any, *given: Any, dtype: Any = None, **named: Any) -> Any:
    parts = [lifted(array) for array in arrays]
    dtype = np.result_type(*(part.dtype for part in parts)) if dtype is None else dtype
    parts = [part.astype(dtype, copy=False) for part in parts]
    return parts[0].arranged(function([part.cells for part in parts], *given, **named))


def _arranged(function: Any, array: Any, *given: Any, **named: Any) -> Any:
    array = lifted(array)
    found = function(array.cells, *given, **named)
    return list(map(array.arranged, found)) if isinstance(found, list | tuple) else array.arranged(found)


for _name in ("stack", "concatenate", "column_stack", "hstack", "vstack", "dstack"):
    FUNCTIONS[_name] = partial(_joined, getattr(np, _name))
_ARRANGING = """reshape ravel transpose swapaxes moveaxis squeeze expand_dims atleast_1d atleast_2d roll
flip fliplr tile repeat broadcast_to split hsplit array_split delete diagonal copy"""
for _name in _ARRANGING.split():
    FUNCTIONS[_name] = partial(_arranged, getattr(np, _name))


@traced_function
def _asarray(array: Any, dtype: Any = None, order: Any = None, *, copy: Any = None) -> Any:
    array = as_array(array)
    return array.astype(array.dtype if dtype is None else dtype, copy=bool(copy))


@traced_function
def _ascontiguousarray(array: Any, dtype: Any = None) -> Any:
    array = _asarray(array, dtype)
    return array if array.flags.c_contiguous else array.copy()


@traced_function
def _full_like(array: Any, fill_value: Any, dtype: Any = None) -> Any:
    array = lifted(array)
    return lifted(fill_value, array.cells.shape).astype(array.dtype if dtype is None else dtype)


# Choosing, and looking up.


@traced_function
def _where(condition: Any, chosen: Any, other: Any) -> Any:
    dtype = _common_type(chosen, other)
    if dtype.kind == "f" and dtype != FLOAT:
        refuse(f"computes in {dtype}; use float64")
    return apply("where", dtype, condition, chosen, other)


@traced_function
def select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = np.where(condition, choice, default)
    return default


@traced_function
def _choose(index: Any, choices: Any) -> Any:
    choices = list(choices)
    require(lifted(index), 0, len(choices) - 1)
    return select([index == k for k in range(len(choices))], choices, choices[0])


@traced_function
def _clip(array: Any, a_min: Any = None, a_max: Any = None, out: Any = None, **named: Any) -> Any:
    low, high = named.pop("min", a_min), named.pop("max", a_max)
    array = +array if low is None else np.maximum(array, low, **named)
    array = array if high is None else np.minimum(array, high, **named)
    return array if out is None else np.positive(array, out=out)


@traced_function
def _nan_to_num(array: Any, *, nan: Any = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    if array.dtype != FLOAT:
        return array.copy()
    most = np.finfo(float).max
    choices = [nan, most if posinf is None else posinf, -most if neginf is None else neginf]
    return select([np.isnan(array), array == np.inf, array == -np.inf], choices, array)


def require(array: Any, least: Any, largest: Any) -> None:
    apply("require", BOOLEAN, array, least, largest)


def _position(index: Any, length: int) -> Any:
    """An index from 0 up. One that is out of range is left to numpy, which raises its error."""
    if index.dtype.kind not in "iu":
        refuse("indexes a table by something other than whole numbers")
    require(index, -length, length - 1)
    index = index.astype(WHOLE, copy=False)
    return apply("where", WHOLE, index < 0, index + length, index)


@traced_function
def _look_up(table: Any, key: Any) -> Any:
    """`table[key]`, where the table is the same for all particles and the key is not."""
    key = key if type(key) is tuple else (key,)
    axes = [axis for axis, part in enumerate(key) if type(part) is StandIn]
    slices = [axis for axis, part in enumerate(key) if type(part) is slice and axis < axes[-1]]
    is_plain = all(type(part) is StandIn or isinstance(part, int | np.integer | slice) for part in key)
    if not is_plain or (slices and (key[:-1] != (slice(None),) * len(slices) or key[-1].ndim > 1)):
        refuse("indexes a table in a way that is not traced; put the particles' indices first")
    lengths = [table.shape[axis] for axis in axes]
    position = _position(key[axes[0]], lengths[0])
    for axis, length in zip(axes[1:], lengths[1:], strict=True):
        position = position * length + _position(key[axis], length)
    table = each(np.moveaxis, table, axes, range(len(axes)))
    table = table[(slice(None),) * len(axes) + tuple(part for part in key if type(part) is not StandIn)]
    rest = table.shape[len(axes) :]
    tables = [add_table(column) for column in table.reshape(math.prod(lengths), -1).T]
    places = position.values()
    values = [active.tape.add("take", table.dtype, (t, p)) for p in places.ravel().tolist() for t in tables]
    found: Any = StandIn.of(
        np.reshape(values, places.shape + rest), table.dtype, position.axis, position.mask
    )
    return np.moveaxis(found, 0, len(slices)) if slices else found


@traced_function
def _take(table: Any, indices: Any, axis: Any = None) -> Any:
    table = as_array(table)
    key = indices if axis is None else (slice(None),) * range(table.ndim)[axis] + (indices,)
    table = table.reshape(-1) if axis is None else table
    return table[key] if type(table) is StandIn else _look_up(table, key)


@traced_function
def _pick(array: Any, key: Any, index: Any) -> Any:
    """`array[np.arange(len(array)), index]`."""
    if len(key) != 2 or type(key[0]) is not RowNumbers or index.ndim > 1 or array.axis != 0:
        refuse("indexes the particles by an array; choose with np.where")
    position = _position(index, array.cells.shape[1])
    return _choose(position[(slice(None),) + (None,) * (array.ndim - 2)], array.along(1))


@traced_function
def _take_along_axis(array: Any, indices: Any, axis: int = -1) -> Any:
    position = _position(lifted(indices), lifted(array).cells.shape[axis])
    return _choose(position, [np.expand_dims(part, axis) for part in lifted(array).along(axis)])


@traced_function
def _searchsorted(table: Any, values: Any, side: str = "left") -> Any:
    table = as_array(table)
    if type(table) is StandIn or len(table) > _LONGEST_SEARCH or not (table[1:] >= table[:-1]).all():
        refuse(f"searches a table that is not sorted, or has over {_LONGEST_SEARCH} entries")
    return (~{"left": np.less_equal, "right": np.less}[side](values[..., None], table)).sum(axis=-1)


@traced_function
def _interp(values: Any, points: Any, heights: Any) -> Any:
    points, heights = (each(np.asarray, table, float) for table in (points, heights))
    slopes, inside = np.diff(heights) / np.diff(points), _clip(values, points[0], points[-1])
    if not np.isfinite(slopes).all():
        refuse("interpolates in a table with a jump or a gap")
    piece = _searchsorted(points[1:], inside, "right")
    slope, start, height = (_look_up(table, piece) for table in (np.append(slopes, 0.0), points, heights))
    return slope * (inside - start) + height


# Functions of single numbers.


@traced_function
def _raised(dtype: np.dtype[Any], base: Any, exponent: Any) -> Any:
    """Small whole powers are products, which are faster, and show a polynomial for what it is."""
    if first_of(StandIn, exponent) is None and np.ndim(exponent) == 0:
        base = base.astype(dtype, copy=False)
        for power in (2, 1, 3, 4):
            if exponent == power:
                return reduce(np.multiply, [base] * power).copy()
        if exponent == 0.5:
            return np.sqrt(base)
    return apply("power", dtype, base, exponent)


@traced_function
def _round(array: Any, decimals: int = 0) -> Any:
    if decimals:
        refuse("rounds to decimals; multiply, and use np.rint")
    return np.rint(array) if array.dtype == FLOAT else array.copy()


def _times_log(logarithm: Any, factor: Any, argument: Any) -> Any:
    return np.where((factor == 0) & (argument == argument), 0.0, factor * logarithm(argument))


@traced_function
def _ndtri(array: Any) -> Any:
    """The kernels have no formula for it."""
    return apply("ndtri", FLOAT, array) if is_only_read() else refuse("calls `ndtri`, which is not traced")


FUNCTIONS |= {
    "array": lambda array, dtype=None, *, copy=True, order=None: _asarray(array, dtype, copy=copy),
    "asanyarray": _asarray,
    "astype": lambda array, dtype, *, copy=True: array.astype(dtype, copy=copy),
    "zeros_like": lambda array, dtype=None: _full_like(array, 0, dtype),
    "empty_like": lambda array, dtype=None: _full_like(array, 0, dtype),
    "ones_like": lambda array, dtype=None: _full_like(array, 1, dtype),
    "shape": lambda array: as_array(array).shape,
    "ndim": lambda array: as_array(array).ndim,
    "size": lambda array, axis=None: array.size if axis is None else array.shape[axis],
    "isscalar": lambda array: False,
    "polyval": lambda coefficients, array: reduce(
        lambda y, c: y * array + c, coefficients, np.zeros_like(array)
    ),
    "append": lambda first, second, axis: _joined(np.concatenate, (first, second), axis),
    "digitize": lambda values, bins, right=False: _searchsorted(bins, values, "left" if right else "right"),
    "heaviside": lambda array, at_zero: _where(array == 0, at_zero, np.maximum(np.sign(array), 0.0)),
    "around": _round,
    "fabs": lambda array: abs(array * 1.0),
    "reciprocal": lambda array: 1 / array if array.dtype == FLOAT else refuse("inverts whole numbers"),
    "deg2rad": lambda array: array * (math.pi / 180),
    "radians": lambda array: array * (math.pi / 180),
    "rad2deg": lambda array: array * (180 / math.pi),
    "degrees": lambda array: array * (180 / math.pi),
    "logit": lambda array: np.log(array / (1 - array)),
    "ndtr": lambda array: apply("divide", FLOAT, apply("erfc", FLOAT, array * -math.sqrt(0.5)), 2.0),
    "xlogy": partial(_times_log, np.log),
    "xlog1py": partial(_times_log, np.log1p),
}
