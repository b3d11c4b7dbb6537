"""The order in which a law meets each replica's particles, as indices into the block."""

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel, span
from bips_core.numerics.elementary import in_order
from bips_core.numerics.hilbert import hilbert_keys
from bips_core.numerics.sorting import sort_segments


def shuffled(rng: np.random.Generator, bounds: Array) -> Array:
    return _shuffled(rng.random(bounds[-1]), bounds)


def by_position(x: Array, bounds: Array) -> Array:
    """Along the line, or for a vector along a Hilbert curve.

    Sorting numbers is several times as fast as finding their order, so each key carries its particle's place
    in its last bits. States that differ only in those bits keep the order that they had.
    """
    sizes, rows = bounds[1:] - bounds[:-1], np.ascontiguousarray(x, float).reshape(len(x), -1)
    place_bits = int(sizes.max()).bit_length()
    if rows.shape[1] == 1:
        keys = _line_keys(rows.reshape(-1).view(np.int64), bounds, place_bits)
    else:
        keys = hilbert_keys(rows, bounds, place_bits)
    sort_segments(keys, bounds)
    _to_indices(keys, bounds, place_bits)
    return keys


@kernel
def _shuffled(uniforms: Array, bounds: Array) -> Array:
    """Fisher and Yates's shuffle, from the inside out."""
    order = np.empty(uniforms.size, np.int64)
    for r in range(bounds.size - 1):
        for i in range(bounds[r], bounds[r + 1]):
            j = bounds[r] + int(uniforms[i] * (i + 1 - bounds[r]))
            order[i] = order[j]
            order[j] = i
    return order


@kernel
def _line_keys(bits: Array, bounds: Array, place_bits: int) -> Array:
    keys, upper = np.empty(bits.size, np.int64), -1 << place_bits
    for r in range(bounds.size - 1):
        first = bounds[r]
        for i in span(first, bounds[r + 1]):
            keys[i] = in_order(bits[i]) & upper | np.int64(i) - first
    return keys


@kernel
def _to_indices(keys: Array, bounds: Array, place_bits: int) -> None:
    lower = ~(-1 << place_bits)
    for r in range(bounds.size - 1):
        first = bounds[r]
        for i in span(first, bounds[r + 1]):
            keys[i] = (keys[i] & lower) + first
