"""The stand-in for an array of particles, which records what is computed from it.

It holds a real array of `cells`, each the number of a value and of a row. Indexing, stacking, reshaping and
writing are done to the cells by numpy itself, so that views and copies keep their meaning.
"""

import sys
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.tracing.program import BOOLEAN, FLOAT, ROWS, WHOLE, active, refuse
from bips_core.tracing.step_values import Count, OfParticles, PerStep, agreed, each, first_of, settled

# By name: ufuncs that are operations, and numpy's functions and ufuncs that `functions` makes of operations.
_OPERATIONS = """add subtract multiply divide floor_divide remainder fmod power negative positive absolute
sign square sqrt cbrt exp exp2 expm1 log log2 log10 log1p logaddexp sin cos tan arcsin arccos arctan arctan2
hypot sinh cosh tanh arcsinh arccosh arctanh floor ceil rint trunc maximum minimum fmax fmin copysign less
less_equal greater greater_equal equal not_equal isnan isinf isfinite logical_and logical_or logical_xor
logical_not bitwise_and bitwise_or bitwise_xor invert left_shift right_shift expit gammaln erf erfc"""
OPERATIONS = frozenset(_OPERATIONS.split())
FUNCTIONS: dict[str, Callable[..., Any]] = {}
LARGEST_WHOLE = 2**53 - 1  # whole numbers are held as floats

_ROW_NUMBERS, _ALL = np.arange(ROWS), slice(None)
_NUMBERS = {float: FLOAT, int: WHOLE, bool: BOOLEAN, np.float64: FLOAT, np.int64: WHOLE, np.bool_: BOOLEAN}
_MIXES = "mixes the particles, or picks some of them; compute for all, and choose with np.where"


class RowNumbers(np.ndarray):
    """`np.arange(len(x))`, as an index that picks every row."""

    def __array_ufunc__(self, *_: Any, **__: Any) -> Any:
        refuse(_MIXES)


class StandIn(OfParticles):
    """`axis` is that of the particles, or None after a reshape that has mixed it with another.

    A stand-in for `x[mask]` has all the rows, and the value of the `mask`.
    """

    __slots__ = ("axis", "cells", "dtype", "mask", "tape")
    __class__ = np.ndarray  # type: ignore[assignment]
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, cells: Array, dtype: np.dtype[Any], axis: int | None, mask: int | None = None) -> None:
        self.cells, self.dtype, self.axis, self.mask, self.tape = cells, dtype, axis, mask, active.tape

    @staticmethod
    def of(values: Array, dtype: np.dtype[Any], axis: int, mask: int | None = None) -> "StandIn":
        """From the numbers of values, in an array whose `axis` has length 1."""
        rows = _ROW_NUMBERS.reshape(-1, *(1,) * (values.ndim - axis - 1))
        return StandIn(values * ROWS + rows, dtype, axis, mask)

    def values(self) -> Array:
        if self.axis is None:
            refuse(_MIXES)
        return self.cells[(_ALL,) * self.axis + (slice(1),)] // ROWS

    def arranged(self, cells: Any) -> "StandIn":
        """The same cells, in another arrangement."""
        if type(cells) is not np.ndarray:
            refuse(_MIXES)
        axis = cells.shape.index(ROWS) if cells.shape.count(ROWS) == 1 else None
        if axis is not None:
            first = cells.swapaxes(axis, -1)
            axis = axis if (first == first[..., :1] // ROWS * ROWS + _ROW_NUMBERS).all() else None
        return StandIn(cells, self.dtype, axis, self.mask)

    @property
    def shape(self) -> tuple[Any, ...]:
        if self.mask is not None:
            refuse(_MIXES)
        return tuple(Count(length) if length and not length % ROWS else length for length in self.cells.shape)

    size = property(lambda self: self.shape and Count(self.cells.size))
    ndim = property(lambda self: self.cells.ndim)
    flags = property(lambda self: self.cells.flags)
    T = property(lambda self: self.arranged(self.cells.T))

    def __len__(self) -> int:
        return self.shape[0].__index__()

    def __iter__(self) -> Iterator["StandIn"]:
        return self.along(0)

    def along(self, axis: int) -> Iterator["StandIn"]:
        """The parts at each position of an axis that is not the particles'."""
        axis = range(self.ndim)[axis]
        if self.axis in (axis, None):
            refuse("goes through the particles, or sums over them; work on whole columns, as with axis=1")
        for i in range(self.cells.shape[axis]):
            cells = self.cells[(_ALL,) * axis + (i,)]
            yield StandIn(cells, self.dtype, self.axis - (axis < self.axis), self.mask)

    def __getitem__(self, key: Any) -> "StandIn":
        is_pair = type(key) is tuple and len(key) == 2 and self.axis == 0
        is_columns = is_pair and (
            key[0] == _ALL if type(key[0]) is slice else key[0] is ... and self.ndim > 1
        )
        if is_columns and (type(key[1]) in (int, slice) or key[1] is None):  # the usual case
            return StandIn(self.cells[key], self.dtype, 0, self.mask)
        mask, key = self._masked(key)
        if (index := first_of(StandIn, key)) is not None:
            return FUNCTIONS["pick"](self, key, index)
        found = self.arranged(self.cells[key])
        return found if mask is None else StandIn(found.cells.copy(), self.dtype, found.axis, mask)

    def __setitem__(self, key: Any, value: Any) -> None:
        if type(key) is StandIn and key.dtype == BOOLEAN and key.ndim > 1 and not as_array(value).ndim:
            key, value = ..., np.where(key, lifted(value, key.cells.shape).astype(self.dtype), self)
        mask, key = self._masked(key)
        old = self.arranged(self.cells[key])
        new = lifted(value, old.cells.shape, old.mask if mask is None else mask).astype(
            self.dtype, copy=False
        )
        if mask is not None:
            chosen = StandIn.of(np.full((1,) * old.ndim, mask), BOOLEAN, 0)
            new = apply("where", self.dtype, chosen, StandIn(new.cells, new.dtype, new.axis), old)
        if old.axis is None or old.axis != new.axis:
            refuse(_MIXES)
        self.cells[key] = new.cells

    def _masked(self, key: Any) -> tuple[int | None, Any]:
        """Split a mask of the particles off an index."""
        first, *rest = (key or (...,)) if type(key) is tuple else (key,)
        first, rest = settled(first), list(map(settled, rest))
        if type(first) is StandIn and first.dtype == BOOLEAN:
            if first.ndim > 1 or self.axis != 0 or self.mask is not None or first.mask is not None:
                refuse(_MIXES)
            return first.values().item(), (_ALL, *rest)
        if type(first) is slice and self.axis == 0 and first != _ALL:
            refuse(_MIXES)
        return None, (first, *rest)

    def looked_up(self, table: Any, key: Any) -> "StandIn":
        return FUNCTIONS["look_up"](table, key)

    def astype(self, dtype: Any, order: str = "K", casting: Any = "unsafe", copy: bool = True) -> "StandIn":
        dtype = _supported(np.dtype(dtype))
        if not np.can_cast(self.dtype, dtype, casting):
            raise TypeError(f"cannot cast {self.dtype} to {dtype}")
        if dtype == self.dtype:
            return self.copy() if copy else self
        return apply("astype", dtype, self)

    def copy(self, order: Any = "C") -> "StandIn":
        return StandIn(self.cells.copy(order), self.dtype, self.axis, self.mask)

    def view(self, dtype: Any = None) -> "StandIn":
        if dtype is None:
            return StandIn(self.cells.view(), self.dtype, self.axis, self.mask)
        if self.dtype != BOOLEAN or np.dtype(dtype).itemsize != 1:
            refuse("views an array as another type; use astype")
        self.cells.setflags(write=False)  # the result is a copy, which no write would reach
        return self.astype(dtype).read_only()

    def read_only(self) -> "StandIn":
        self.cells.setflags(write=False)
        return self

    def setflags(self, write: bool) -> None:
        self.cells.setflags(write=write)

    def fill(self, value: Any) -> None:
        self[...] = value

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        if name in ("reshape", "ravel", "flatten", "transpose", "swapaxes", "squeeze", "repeat"):
            return lambda *given, **named: self.arranged(getattr(self.cells, name)(*given, **named))
        if name in FUNCTIONS and hasattr(np.ndarray, name):
            return lambda *given, **named: FUNCTIONS[name](self, *given, **named)
        if hasattr(np.ndarray, name):
            refuse(f"uses the array's `{name}`, which is not traced")
        raise AttributeError(name)

    def __array_function__(self, function: Any, types: Any, given: Any, named: Any) -> Any:
        name = function.__name__
        if name not in FUNCTIONS or function not in (getattr(np, name, None), getattr(np.linalg, name, None)):
            refuse(f"calls `{name}`, which is not traced")
        return FUNCTIONS[name](*given, **named)

    def __array_ufunc__(self, ufunc: Any, method: str, *given: Any, out: Any = None, **named: Any) -> Any:
        name = ufunc.__name__
        is_known = ufunc is getattr(np, name, None) or ufunc is getattr(
            sys.modules.get("scipy.special"), name, 0
        )
        if not is_known or not (name in OPERATIONS or name in FUNCTIONS) or method == "at":
            refuse(f"calls `{name}`, which is not traced")
        if method != "__call__":
            result = FUNCTIONS[method](ufunc, *given, **named)
        else:
            where, dtype = named.pop("where", True), named.pop("dtype", None)
            if named.keys() - {"order"} or (where is not True and out is None):
                refuse(f"gives `{name}` an option that is not traced")
            if dtype is not None:
                given = tuple(as_array(operand).astype(dtype, casting="same_kind") for operand in given)
            result = computed(ufunc, *given) if name in OPERATIONS else FUNCTIONS[name](*given)
            result = result if where is True else FUNCTIONS["where"](where, result, out[0])
        return result if out is None else _store(result, out[0])

    def __bool__(self) -> bool:
        refuse("asks `if` or `while` of the particles; compute both cases, and choose with np.where")

    def _escape(self, *_: Any, **__: Any) -> Any:
        refuse(
            "hands the particles to code that needs their numbers, such as scipy.stats, math or a compiled"
            " function; use numpy's functions and bips_core.stats"
        )

    __array__ = __float__ = __int__ = __index__ = __reduce_ex__ = __contains__ = _escape

    def __repr__(self) -> str:
        refuse("prints the particles")

    def __deepcopy__(self, _: Any = None) -> "StandIn":
        return self.copy()

    __copy__ = __deepcopy__


def as_array(value: Any) -> Any:
    """A stand-in as it is, a list that holds any as their stack, and anything else as a real array."""
    if type(value) is StandIn:
        return value
    if first_of(StandIn, value) is not None:
        return FUNCTIONS["stack"](value)
    return each(_unmasked, value)


def _unmasked(value: Any) -> Array:
    if hasattr(value, "_mask"):
        raise TypeError("a masked array is used with the particles; fill it first")
    return np.asarray(value)


def kind_of(operand: Any) -> Any:
    """Its dtype, or `int` or `float` for Python's numbers, which adapt to the other operands."""
    cls = type(operand)
    if cls is PerStep:
        cls = operand.__class__
    return cls if cls is float or cls is int else BOOLEAN if cls is bool else as_array(operand).dtype


def _supported(dtype: np.dtype[Any]) -> np.dtype[Any]:
    if dtype != FLOAT and dtype.kind not in "biu":
        refuse(f"computes in {dtype}; use float64")
    return dtype


@lru_cache(maxsize=1024)
def _result_type(ufunc: Any, *kinds: Any) -> np.dtype[Any]:
    *operands, result = ufunc.resolve_dtypes((*kinds, None))
    for dtype in operands:
        _supported(dtype)
    return _supported(result)


def computed(ufunc: Any, *operands: Any) -> StandIn:
    if "raise" in np.geterr().values():
        refuse("has numpy raise an error at an overflow or a NaN")
    dtype = _result_type(ufunc, *map(kind_of, operands))
    if ufunc is np.power:
        return FUNCTIONS["raised"](dtype, *operands)
    return apply(ufunc.__name__, dtype, *operands)


def apply(name: str, dtype: np.dtype[Any], *operands: Any, like: tuple[int, ...] = ()) -> StandIn:
    """Record an operation for each entry of operands that broadcast, with each other and the shape `like`."""
    tape, mask = active.tape or refuse(""), _common_mask(operands)
    if len(like) < 2 and all(map(_is_one_value, operands)):
        arguments = tuple(map(_one_value, operands))
        return StandIn(_cells_of(tape.add(name, dtype, arguments)).copy(), dtype, 0, mask)
    arrays = list(map(as_array, operands))
    shape = np.broadcast_shapes(like, *(a.cells.shape if type(a) is StandIn else a.shape for a in arrays))
    if shape.count(ROWS) != 1 or (
        mask is not None and any(type(a) is not StandIn and ROWS in a.shape for a in arrays)
    ):
        refuse(_MIXES)
    axis = shape.index(ROWS)
    each_row = np.empty((*shape[:axis], 1, *shape[axis + 1 :]), np.int64)
    detail, entries = axis if name.startswith("draw") else 0, np.broadcast(each_row, *map(_values, arrays))
    rows = zip(*(map(int, entry) for entry in entries.iters), strict=True)
    each_row.reshape(-1)[:] = [tape.add(name, dtype, row[1:], detail) for row in rows]
    return StandIn.of(each_row, dtype, axis, mask)


@lru_cache(maxsize=512)
def _cells_of(value: int) -> Array:
    return _ROW_NUMBERS + ROWS * value


def lifted(value: Any, shape: tuple[int, ...] | None = None, mask: int | None = None) -> StandIn:
    """A stand-in for anything with a row for each particle, or for what broadcasts to `shape`."""
    array = as_array(value)
    if type(array) is StandIn:
        if array.mask != mask and (None in (array.mask, mask) or not active.tape.are_same(array.mask, mask)):
            refuse(_MIXES)
        return (
            array
            if shape in (None, array.cells.shape)
            else array.arranged(np.broadcast_to(array.cells, shape))
        )
    shape = array.shape if shape is None else shape
    if shape.count(ROWS) != 1 or np.broadcast_shapes(shape, array.shape) != shape:
        refuse("gives something that has no row for each particle")
    axis = shape.index(ROWS)
    values = np.broadcast_to(_values(array), (*shape[:axis], 1, *shape[axis + 1 :]))
    return StandIn.of(values, array.dtype, axis, mask)


def _common_mask(operands: tuple[Any, ...]) -> int | None:
    masks: set[int | None] = set()
    for operand in operands:
        if type(operand) is StandIn:
            masks.add(operand.mask)
    mask = masks.pop() if masks else None
    if masks and (None in (mask, *masks) or not all(active.tape.are_same(mask, other) for other in masks)):
        refuse(_MIXES)
    return mask


def _is_one_value(operand: Any) -> bool:
    cls = type(operand)
    if cls is StandIn:
        return operand.axis == 0 and operand.cells.ndim == 1
    return (operand.__class__ if cls is PerStep else cls) in _NUMBERS


def _one_value(operand: Any) -> int:
    if type(operand) is StandIn:
        return operand.cells.item(0) // ROWS
    if type(operand) is PerStep:
        dtype = _NUMBERS[type(operand.values[0])]
        return active.tape.add_varying(_exact(operand, dtype).values, dtype)
    dtype = _NUMBERS[type(operand)]
    return active.tape.add_input(_exact(operand, dtype), dtype)


def _exact(numbers: Any, dtype: np.dtype[Any]) -> Any:
    if dtype.kind in "iu" and each(_is_too_large, numbers):
        refuse("computes with a whole number above 2^53")
    return numbers


def _is_too_large(numbers: Any) -> bool:
    return bool(
        abs(numbers) > LARGEST_WHOLE if type(numbers) is int else (abs(1.0 * numbers) > LARGEST_WHOLE).any()
    )


def _values(array: Any) -> Array:
    """The number of each entry's value, in an array that has one row for all particles."""
    if type(array) is StandIn:
        return array.values()
    if ROWS in array.shape:
        array = each(_one_row, array)
    tape, dtype, shape = active.tape, array.dtype, array.shape
    if dtype.kind not in "biuf" or dtype.itemsize > 8:
        refuse(f"computes with an array of {dtype}")
    if type(_exact(array, dtype)) is PerStep:
        values = [tape.add_varying(column, dtype) for column in np.reshape(array.values, (tape.steps, -1)).T]
    else:
        values = [tape.add_input(number, dtype) for number in array.ravel().tolist()]
    return np.array(values, np.int64).reshape(shape)


def _one_row(array: Array) -> Array:
    first = array.take([0], array.shape.index(ROWS))
    if not ((array == first) | ((array != array) & (first != first))).all():
        refuse("gives the particles numbers that differ by their place, or that rng did not draw")
    return first


def add_table(entries: Any) -> int:
    """`entries` is a flat array that is the same for all particles."""
    tape, first = active.tape, len(active.tape.inputs)
    if type(_exact(entries, entries.dtype)) is PerStep:
        tape.varying.update(enumerate(np.array(entries.values).T, first))
        tape.inputs += [0.0] * agreed(list(map(len, entries.values)))
    else:
        tape.inputs += entries.tolist()
    return tape.add("table", _supported(entries.dtype), (), first)


def _store(result: StandIn, out: Any) -> StandIn:
    if type(out) is not StandIn:
        refuse("writes the particles into an array made elsewhere; make it with np.zeros_like or np.zeros")
    if result.dtype != out.dtype:
        result = result.astype(out.dtype, casting="same_kind")
    out.cells[...] = lifted(result, out.cells.shape, out.mask).cells
    return out


def _define(name: str, ufunc: Any) -> None:
    compute = (lambda *operands: FUNCTIONS["matmul"](*operands)) if ufunc is np.matmul else None
    compute = compute or (lambda *operands: computed(ufunc, *operands))
    setattr(StandIn, f"__{name}__", compute)
    if ufunc.nin == 2 and name not in ("lt", "le", "gt", "ge", "eq", "ne"):
        setattr(StandIn, f"__r{name}__", lambda self, other: compute(other, self))
        setattr(StandIn, f"__i{name}__", lambda self, other: _store(compute(self, other), self))


_OPERATORS = """add:add sub:subtract mul:multiply truediv:divide floordiv:floor_divide mod:remainder pow:power
matmul:matmul and:bitwise_and or:bitwise_or xor:bitwise_xor lshift:left_shift rshift:right_shift lt:less
le:less_equal gt:greater ge:greater_equal eq:equal ne:not_equal neg:negative pos:positive abs:absolute
invert:invert"""
for _pair in _OPERATORS.split():
    _define(_pair.partition(":")[0], getattr(np, _pair.partition(":")[2]))
