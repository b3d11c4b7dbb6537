"""Kernels over a block's segments. Replica r owns the particles `bounds[r]:bounds[r + 1]`."""

import math
from typing import Any

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import inlined, kernel, span, summing_kernel
from bips_core.numerics.elementary import as_bits, as_float, exp_of_negative, in_order
from bips_core.numerics.lanes import FILLED, fill_lanes

_INFINITY = 0x7FF0000000000000
_SHORT_ROW = 12
_STRETCH = 512  # particles whose rows stay in cache for a pass over each coordinate
_CACHED = 2048  # weights that stay in cache for a second pass


@kernel
def shift_to_peak(values: Array, bounds: Array, log_weights: Array, log_units: Array) -> int:
    """Write `values` less each segment's largest to `log_weights`, and add that largest to `log_units`.

    Returns -1 if a value is NaN or +inf, and otherwise the number of segments with particles but no weight.
    """
    lowest_allowed, weightless = ~_INFINITY, 0
    for r in range(log_units.size):
        high = low = lowest_allowed
        for i in span(bounds[r], bounds[r + 1]):
            place = in_order(as_bits(values[i]))
            high, low = place if place > high else high, place if place < low else low
        if high >= _INFINITY or low < lowest_allowed:
            return -1
        peak = as_float(in_order(high))
        log_units[r] += peak
        shift = peak if high > lowest_allowed else 0.0
        weightless += high == lowest_allowed and bounds[r + 1] > bounds[r]
        for i in span(bounds[r], bounds[r + 1]):
            log_weights[i] = values[i] - shift
    return weightless


@summing_kernel
def exponentiate(log_weights: Array, bounds: Array, weights: Array, sums: Array) -> None:
    """The weights, and in the rows of `sums` each segment's total, its effective sample size, and the scale
    that turns its weights into mean offspring. A segment with no weight has 0, 0 and 1."""
    for r in range(bounds.size - 1):
        total = squares = 0.0
        for start in range(bounds[r], bounds[r + 1], _CACHED):
            stop = start + _CACHED if start + _CACHED < bounds[r + 1] else bounds[r + 1]
            for i in span(start, stop):
                weights[i] = exp_of_negative(log_weights[i])
            for i in span(start, stop):
                total += weights[i]
                squares += weights[i] * weights[i]
        sums[0, r] = total
        sums[1, r] = total * total / squares if total > 0.0 else 0.0
        sums[2, r] = (bounds[r + 1] - bounds[r]) / total if total > 0.0 else 1.0


def columns_of(x: Array) -> tuple[int, ...]:
    """A tuple as long as a short row, by which a kernel is compiled for that length. Empty for any other."""
    return (0,) * x.shape[1] if x.ndim == 2 and x.shape[1] <= _SHORT_ROW else ()


@summing_kernel
def moments(
    weights: Array, x: Array, columns: tuple[int, ...], bounds: Array, totals: Array, out: Array
) -> None:
    """Into `out[r]`, the weighted mean of each coordinate, and then of each one's square.

    A particle of weight zero counts for nothing, even at inf.
    """
    flat, d = x.ravel(), np.uint64(1 if x.ndim == 1 else len(columns) or x.shape[-1])
    for r in range(totals.size):
        for j in span(0, d):
            out[r, j] = out[r, d + j] = 0.0
        for start in range(bounds[r], bounds[r + 1], _STRETCH):
            for j in span(0, d):
                first = second = 0.0
                for i in span(start, start + _STRETCH if start + _STRETCH < bounds[r + 1] else bounds[r + 1]):
                    value: float = np.float64(flat[i * d + j])  # numba has no float(True)
                    value = value if weights[i] > 0.0 else 0.0
                    first += weights[i] * value
                    second += weights[i] * value * value
                out[r, j] += first
                out[r, d + j] += second
        for j in span(0, d + d):
            out[r, j] /= totals[r]


@summing_kernel
def column_moments(weights: Array, columns: Array, bounds: Array, totals: Array, out: Array) -> None:
    """As `moments`, for floats with a row for each coordinate."""
    d = len(columns)
    for r in range(totals.size):
        for j in range(d):
            first = second = 0.0
            for i in span(bounds[r], bounds[r + 1]):
                value = columns[j, i]
                value = value if weights[i] > 0.0 else 0.0
                first += weights[i] * value
                second += weights[i] * value * value
            out[r, j], out[r, d + j] = first / totals[r], second / totals[r]


@summing_kernel
def weighted_means(weights: Array, values: Array, bounds: Array, totals: Array) -> Array:
    """Each segment's weighted mean of `values`, in which particles of weight zero count for nothing."""
    means = np.empty(totals.size)
    for r in range(totals.size):
        total = 0.0
        for i in span(bounds[r], bounds[r + 1]):
            total += weights[i] * (values[i] if weights[i] > 0.0 else 0.0)
        means[r] = total / totals[r]
    return means


@kernel
def divide_units(log_units: Array, scales: Array) -> None:
    for r in range(scales.size):
        log_units[r] -= math.log(scales[r])


@kernel
def bounds_after(offspring: Array, bounds: Array) -> Array:
    """The bounds of the next generation."""
    after = np.zeros(bounds.size, np.int64)
    for r in range(bounds.size - 1):
        total = 0
        for i in span(bounds[r], bounds[r + 1]):
            total += offspring[i]
        after[r + 1] = after[r] + total
    return after


@inlined
def _write_copies(value: Any, copies: int, out: Array, place: Any) -> Any:
    """Returns the place after them.

    FILLED copies are written at once, and the next parent overwrites those not needed, so that only large
    families take a branch.
    """
    end = place + np.uint64(copies)
    fill_lanes(out, place, value)
    place += np.uint64(FILLED)
    while place < end:
        fill_lanes(out, place, value)
        place += np.uint64(FILLED)
    return end


@kernel
def list_parents(offspring: Array, out: Array) -> None:
    """The number of each child's parent into `out`, which has FILLED spare places at its end."""
    place = np.uint64(0)
    for i in range(offspring.size):
        place = _write_copies(i, offspring[i], out, place)


@kernel
def repeat(x: Array, columns: tuple[int, ...], offspring: Array, out: Array) -> None:
    """`np.repeat` of the rows into `out`, which has FILLED spare rows at its end."""
    if x.ndim == 1:
        place = np.uint64(0)
        for i in range(x.size):
            place = _write_copies(x[i], offspring[i], out, place)
    else:
        parents = np.empty(len(out), np.int64)
        list_parents(offspring, parents)
        source, target, d = x.ravel(), out.ravel(), np.uint64(len(columns) or x.shape[1])
        for i in span(0, len(out) - FILLED):
            first = np.uint64(parents[i]) * d
            for j in span(0, d):
                target[i * d + j] = source[first + j]
