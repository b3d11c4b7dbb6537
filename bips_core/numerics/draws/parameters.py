"""A draw's arguments as the samplers take them.

Whatever is not plainly in order gives None, and is left to numpy, which draws it or raises its own error.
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
    shape = tuple(size) if isinstance(size, _SEQUENCES) else (size,)
    for length in shape:
        if not (type(length) is int or isinstance(length, np.integer)) or length < 0:
            return None
    return shape if math.prod(shape) >= fewest else None


def checked(size: Any, *parameters: tuple[Any, Range]) -> list[Any] | None:
    """The shape of the draws, then each parameter as a float, or as floats that broadcast to that shape."""
    found: list[Any] = [() if size is None else shape_of(size)]
    for value, allowed in parameters:
        kind = "f" if isinstance(value, float) else "i" if type(value) is int and abs(value) < 2**53 else "?"
        if kind in allowed.kinds and allowed.low < value < allowed.high:
            value = float(value)
        else:
            if found[0] is None or (value := _floats(value, allowed)) is None:
                return None
            if value.ndim and value.shape != found[0]:
                found[0] = _broadcast(found[0], value.shape, fixed=size is not None)
        found.append(value)
    return found if found[0] is not None and math.prod(found[0]) >= FEWEST else None


def flat(value: Any, shape: tuple[int, ...]) -> Array:
    """One entry, or one for each draw."""
    if isinstance(value, float) or value.size == 1:
        return np.array(value, ndmin=1).ravel()
    if value.shape != shape or not value.flags.writeable:  # numba compiles anew for a read-only array
        value = np.broadcast_to(value, shape).copy()
    return value.ravel()


def _floats(value: Any, allowed: Range) -> Array | None:
    try:
        given = np.asarray(value)
    except (TypeError, ValueError):
        return None
    kind, width = given.dtype.kind, given.itemsize
    if kind not in allowed.kinds or width > (4 if kind == "u" else 8):  # numpy may refuse to convert these
        return None
    values = given.astype(float, order="C", copy=False)
    if allowed is ANY or (not values.ndim and allowed.low < values.item() < allowed.high):
        return values
    return values if _is_within(values.ravel(), allowed.low, allowed.high) else None


def _broadcast(shape: tuple[int, ...], other: tuple[int, ...], fixed: bool) -> tuple[int, ...] | None:
    try:
        both = np.broadcast_shapes(shape, other) if shape else other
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
