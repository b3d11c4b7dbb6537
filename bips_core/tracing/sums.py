"""numpy's sums and products along a particle's own axes, in terms of a program's operations."""

import math
from functools import partial, reduce
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from bips_core.tracing.functions import require, select, traced_function
from bips_core.tracing.program import FLOAT, ROWS, active, is_only_read, refuse
from bips_core.tracing.stand_ins import FUNCTIONS, StandIn, as_array, lifted

_LARGEST_PRODUCT = 400  # multiplications for each particle; past it, numpy's matrix product is faster


def _parts(ufunc: Any, array: Any, axis: Any, dtype: Any) -> list[StandIn]:
    array = lifted(array)
    if dtype is None:
        dtype = ufunc.reduce(np.ones(1, array.dtype)).dtype
    return list(array.astype(dtype, copy=False).along(array.axis or 0 if axis is None else axis))


@traced_function
def _reduce(ufunc: Any, array: Any, axis: Any = 0, dtype: Any = None, *, keepdims: bool = False) -> Any:
    axes = sorted(range(array.ndim)[a] for a in axis) if type(axis) is tuple else [axis]
    for each_axis in reversed(axes):
        array = reduce(ufunc, _parts(ufunc, array, each_axis, dtype)).copy()
    return np.expand_dims(array, axis) if keepdims else array


@traced_function
def _accumulate(ufunc: Any, array: Any, axis: Any = 0, dtype: Any = None) -> Any:
    return np.stack(list(accumulate(_parts(ufunc, array, axis, dtype), ufunc)), axis)


def _along_all(combine: Any, ufunc: Any, array: Any, axis: Any = None, *given: Any, **named: Any) -> Any:
    return combine(ufunc, as_array(array), axis, *given, **named)


_REDUCTIONS: dict[str, Any] = {
    "sum": np.add,
    "prod": np.multiply,
    "all": np.logical_and,
    "any": np.logical_or,
}
_REDUCTIONS |= {"max": np.maximum, "amax": np.maximum, "min": np.minimum, "amin": np.minimum}
FUNCTIONS |= {name: partial(_along_all, _reduce, ufunc) for name, ufunc in _REDUCTIONS.items()}
FUNCTIONS["cumsum"] = partial(_along_all, _accumulate, np.add)
FUNCTIONS["cumprod"] = partial(_along_all, _accumulate, np.multiply)


@traced_function
def _mean(array: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    array = as_array(array)
    total = _reduce(np.add, array, axis, FLOAT, keepdims=keepdims)
    return total / (array.cells.size // total.cells.size)


@traced_function
def _norm(array: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if ord not in (None, 2) or type(axis) is not int:
        refuse("takes a norm that is not traced; write it as a sum")
    return np.sqrt(np.square(as_array(array).astype(FLOAT)).sum(axis, keepdims=keepdims))


def _place_of(ufunc: Any, array: Any, axis: Any = None) -> Any:
    """The first place of the largest or least entry, or of a NaN."""
    best, parts = _reduce(ufunc, array, axis), _parts(ufunc, array, axis, None)
    return select([(part == best) | (part != part) for part in parts], range(len(parts)))


@traced_function
def _logsumexp(array: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return _reduce(np.logaddexp, as_array(array).astype(FLOAT), axis, keepdims=keepdims)


def _summed_products(labels: list[str], arrays: list[Any], kept: str) -> Any:
    """As `np.einsum` has it, with a letter for each axis."""
    order = kept + "".join(sorted(set("".join(labels)) - set(kept)))
    aligned = []
    for letters, array in zip(labels, arrays, strict=True):
        if len(set(letters)) != len(letters) or len(letters) != array.ndim:
            refuse("makes a product of arrays that is not traced")
        array = array.transpose(sorted(range(len(letters)), key=lambda axis: order.index(letters[axis])))
        aligned.append(array[tuple(slice(None) if letter in letters else None for letter in order)])
    shapes = (array.cells.shape if type(array) is StandIn else array.shape for array in aligned)
    if math.prod(np.broadcast_shapes(*shapes)) > _LARGEST_PRODUCT * active.allowance * ROWS:
        refuse("multiplies matrices so large that numpy is faster")
    product = reduce(np.multiply, aligned)
    return _reduce(np.add, product, tuple(range(len(kept), len(order))), product.dtype).copy()


@traced_function
def _einsum(subscripts: str, *operands: Any, optimize: Any = False) -> Any:
    given, arrow, kept = subscripts.replace(" ", "").replace("...", ".").partition("->")
    if not arrow:
        kept = "".join(sorted(c for c in set(given) - {","} if c == "." or given.count(c) == 1))
    return _summed_products(given.split(","), list(map(as_array, operands)), kept)


@traced_function
def _matmul(first: Any, second: Any) -> Any:
    arrays = [as_array(first), as_array(second)]
    left, right = ("j", "ij", "nij")[arrays[0].ndim - 1], ("j", "jk", "njk")[arrays[1].ndim - 1]
    return _summed_products([left, right], arrays, "".join(c for c in "nik" if c in left + right))


@traced_function
def _dot(first: Any, second: Any) -> Any:
    ranks = as_array(first).ndim, as_array(second).ndim
    if ranks[1] > 2:
        refuse("makes a product of arrays that is not traced")
    return _matmul(first, second) if all(ranks) else np.multiply(first, second)


@traced_function
def _solve(matrix: Any, right: Any) -> Any:
    if type(matrix := as_array(matrix)) is StandIn or np.linalg.cond(matrix) > (
        1e14 if is_only_read() else 1e5
    ):
        refuse("solves equations whose matrix is nearly singular, or is not the same for all particles")
    require(lifted(right), -1e300, 1e300)  # infinities become NaN in other places under elimination
    return _matmul(np.linalg.inv(matrix), right)


@traced_function
def _var(array: Any, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    total = np.square(array - _mean(array, axis, keepdims=True)).sum(axis, keepdims=keepdims)
    return total / (array.cells.size // total.cells.size - ddof)


FUNCTIONS |= {
    "argmax": partial(_place_of, np.maximum),
    "argmin": partial(_place_of, np.minimum),
    "count_nonzero": lambda array, axis=None: (array != 0).sum(axis),
    "nansum": lambda array, *given, **named: np.where(np.isnan(array), 0, array).sum(*given, **named),
    "std": lambda *given, **named: np.sqrt(_var(*given, **named)),
    "diff": lambda array, *, axis=-1: np.stack([b - a for a, b in pairwise(array.along(axis))], axis),
    "outer": lambda first, second: np.ravel(first)[:, None] * np.ravel(second),
}
