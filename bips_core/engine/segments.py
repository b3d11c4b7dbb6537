"""Kernels over a block's segments. Replica r owns the particles `bounds[r]:bounds[r + 1]`."""

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import inlined, kernel, span, summing_kernel
from bips_core.numerics.lanes import FILLED, fill_lanes

_MAGNITUDE = 0x7FFFFFFFFFFFFFFF
_INFINITY = 0x7FF0000000000000


@inlined
def _in_order(bits: int) -> int:
    """Map a float's bits to an integer that sorts as the float does, with NaNs beyond both infinities.

    The map is its own inverse. An integer maximum is vectorised; a float one that respects NaN is not.
    """
    return bits ^ ((bits >> 63) & _MAGNITUDE)


@kernel
def shift_to_peak(values: Array, bounds: Array, log_weights: Array, log_units: Array) -> int:
    """Write `values` less each segment's largest to `log_weights`, and add that largest to `log_units`.

    Returns -1 if a value is NaN or +inf, and otherwise the number of segments with particles but no weight.
    """
    bits, peak_bits = values.view(np.int64), np.empty(1, np.int64)
    peak = peak_bits.view(np.float64)
    lowest_allowed, weightless = ~_INFINITY, 0
    for r in range(log_units.size):
        high = low = lowest_allowed
        for i in span(bounds[r], bounds[r + 1]):
            high, low = max(high, _in_order(bits[i])), min(low, _in_order(bits[i]))
        if high >= _INFINITY or low < lowest_allowed:
            return -1
        peak_bits[0] = _in_order(high)
        log_units[r] += peak[0]
        shift = peak[0] if high > lowest_allowed else 0.0
        weightless += high == lowest_allowed and bounds[r + 1] > bounds[r]
        for i in span(bounds[r], bounds[r + 1]):
            log_weights[i] = values[i] - shift
    return weightless


@summing_kernel
def sum_weights(bounds: Array, weights: Array, totals: Array, ess: Array) -> None:
    """Each segment's total weight and effective sample size, which is 0 where it has no weight."""
    for r in range(totals.size):
        total = squares = 0.0
        for i in span(bounds[r], bounds[r + 1]):
            total += weights[i]
            squares += weights[i] * weights[i]
        totals[r] = total
        ess[r] = total * total / squares if total > 0.0 else 0.0


@summing_kernel
def scalar_moments(weights: Array, x: Array, bounds: Array, totals: Array, out: Array) -> None:
    """Weighted means of x and x² into `out[r]`. A particle of weight zero counts for nothing, even at inf."""
    for r in range(totals.size):
        first = second = 0.0
        for i in span(bounds[r], bounds[r + 1]):
            value = float(x[i]) if weights[i] > 0.0 else 0.0
            first += weights[i] * value
            second += weights[i] * value * value
        out[r, 0], out[r, 1] = first / totals[r], second / totals[r]


@summing_kernel
def vector_moments(weights: Array, x: Array, bounds: Array, totals: Array, out: Array) -> None:
    """As `scalar_moments` for each coordinate: the d means, then the d second moments."""
    d = x.shape[1]
    for r in range(totals.size):
        out[r, : 2 * d] = 0.0
        for start in range(bounds[r], bounds[r + 1], 256):  # short enough to stay in cache for d passes
            for j in span(0, d):
                first = second = 0.0
                for i in span(start, min(start + 256, bounds[r + 1])):
                    value = float(x[i, j])
                    value = value if weights[i] > 0.0 else 0.0
                    first += weights[i] * value
                    second += weights[i] * value * value
                out[r, j] += first / totals[r]
                out[r, np.uint64(d) + j] += second / totals[r]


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
def offspring_scales(sizes: Array, totals: Array, scales: Array) -> None:
    """What turns each segment's weights into mean offspring that sum to its size; 1 where it is empty."""
    for r in range(sizes.size):
        scales[r] = sizes[r] / totals[r] if sizes[r] > 0 else 1.0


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


@kernel
def repeat_scalars(values: Array, offspring: Array, out: Array) -> None:
    """`np.repeat` into `out`, which has FILLED spare places at its end.

    Every parent writes FILLED copies at once, and the next overwrites those not needed, so that only large
    families take a branch.
    """
    place, stride = np.uint64(0), np.uint64(FILLED)
    for i in range(values.size):
        value, end = values[i], place + np.uint64(offspring[i])
        fill_lanes(out, place, value)
        place += stride
        while place < end:
            fill_lanes(out, place, value)
            place += stride
        place = end
