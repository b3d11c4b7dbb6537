"""Convert the arguments of a draw to the flat arrays that the samplers take.

An unusual or invalid argument gives None. The caller then asks numpy, which draws or raises its own error.
"""

import math
import sys
from typing import Any, NamedTuple

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel
from bips_core.numerics.elementary import as_bits, in_order

FEWEST = 32  # numpy is as quick for fewer draws
FEWEST_SIMPLE = 128  # and for fewer than this, if they have no parameter for it to check
_FLOAT = np.dtype(float)
_SEQUENCES = (tuple, list)
_LARGEST = sys.float_info.max


class Range(NamedTuple):
    """With both ends. As numpy has it, -0.0 is below 0.0."""

    low: float
    high: float = _LARGEST
    kinds: str = "biuf"


SCALE, PROBABILITY = Range(0.0), Range(-0.0, 1.0)
ANY = Range(-math.inf, math.inf)


def shape_of(size: Any, fewest: int = FEWEST) -> tuple[int, ...] | None:
    """The shape that `size` asks for, if that is enough draws."""
    if type(size) is int:
        return (size,) if size >= fewest else None
    if type(size) is tuple and len(size) == 1 and type(size[0]) is int:
        return size if size[0] >= fewest else None
    shape, count = tuple(size) if isinstance(size, _SEQUENCES) else (size,), 1
    for length in shape:
        if not (type(length) is int or isinstance(length, np.integer)) or length < 0:
            return None
        count *= length
    return shape if count >= fewest else None


def checked(size: Any, *parameters: tuple[Any, Range]) -> list[Any] | None:
    """The shape of the draws, then each parameter as a float, or as floats that broadcast to that shape."""
    shape, found = () if size is None else shape_of(size), []
    for value, allowed in parameters:
        if shape is None or (value := _floats(value, allowed)) is None:
            return None
        if type(value) is not float and value.shape != shape:
            shape = _broadcast(shape, value.shape, fixed=size is not None) if shape else value.shape
        found.append(value)
    return [shape, *found] if shape and math.prod(shape) >= FEWEST else None


def flat(value: Any, shape: tuple[int, ...]) -> Array:
    """One entry, or one for each draw."""
    if isinstance(value, float) or value.size == 1:
        return np.array(value, ndmin=1).ravel()
    if value.shape != shape or not value.flags.writeable:  # numba compiles anew for a read-only array
        value = np.broadcast_to(value, shape).copy()
    return value.ravel()


def _floats(value: Any, allowed: Range) -> Any:
    low, high, kinds = allowed
    is_number = "f" in kinds if isinstance(value, float) else type(value) is int and abs(value) < 2**53
    if is_number and low < value < high:
        return float(value)
    try:
        values = np.asarray(value, order="C")
    except (TypeError, ValueError):
        return None
    if values.dtype is not _FLOAT or "f" not in kinds:
        kind = values.dtype.kind
        if kind not in kinds or values.itemsize > (4 if kind == "u" else 8):  # numpy may refuse to convert
            return None
        values = values.astype(float)
    if allowed is not ANY and not _is_within(values.ravel(), low, high):
        return None
    return values if values.ndim else float(values)


def _broadcast(shape: tuple[int, ...], other: tuple[int, ...], fixed: bool) -> tuple[int, ...] | None:
    try:
        both = np.broadcast_shapes(shape, other)
    except ValueError:
        return None
    return None if fixed and both != shape else both


@kernel
def _is_within(values: Array, low: float, high: float) -> bool:
    least, most, outside = in_order(as_bits(low)), in_order(as_bits(high)), 0
    for i in range(values.size):
        place = in_order(as_bits(values[i]))
        outside += (place < least) | (place > most)
    return outside == 0
