"""Sorting whole numbers within segments, by whichever way is faster on this CPU. The result is the same."""

import numpy as np
from llvmlite.binding import get_host_cpu_name
from numba import uint64

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel, span

# numpy partitions with an AVX-512 instruction that is slow on AMD's Zen 4. Short segments need no partition.
_NUMPY_IS_SLOW, _SHORT = get_host_cpu_name() == "znver4", 512
_FEW = 16  # keys in a bucket, which are left to insertion


def sort_segments(keys: Array, bounds: Array) -> None:
    """In place."""
    sizes = bounds[1:] - bounds[:-1]
    if _NUMPY_IS_SLOW and sizes.max() > _SHORT:
        _by_buckets(keys, bounds, int(sizes.max()))
    elif (sizes == sizes[0]).all():
        keys.reshape(len(sizes), -1).sort()
    else:
        for segment in np.split(keys, bounds[1:-1]):
            segment.sort()


@kernel
def _by_buckets(keys: Array, bounds: Array, longest: int) -> None:
    spare, places = np.empty(longest, np.int64), np.empty(2 * longest, np.uint32)
    for r in range(bounds.size - 1):
        crowded = [(bounds[r], bounds[r + 1])]
        while crowded:
            first, stop = crowded.pop()
            if stop - first > _FEW:
                _deal(keys[first:stop], first, spare, places, crowded)
        _insert(keys[bounds[r] : bounds[r + 1]])


@kernel
def _deal(keys: Array, first: int, spare: Array, places: Array, crowded: list[tuple[int, int]]) -> None:
    """Into one or two buckets a key, of equal widths. Those that need dealing again join `crowded`."""
    low = high = keys[0]
    for i in span(0, keys.size):
        spare[i], low, high = keys[i], min(low, keys[i]), max(high, keys[i])
    least, shift = uint64(low), uint64(0)
    width = uint64(high) - least
    while width >> shift >= uint64(2 * keys.size):
        shift += uint64(1)
    buckets, place = np.int64(width >> shift) + 1, 0
    for b in span(0, buckets):
        places[b] = 0
    for i in span(0, keys.size):
        places[(uint64(spare[i]) - least) >> shift] += 1
    for b in span(0, buckets):
        count, places[b] = places[b], place
        if count > _FEW and shift:  # with no shift, a bucket's keys are equal
            crowded.append((first + place, first + place + count))
        place += count
    for i in span(0, keys.size):
        b = (uint64(spare[i]) - least) >> shift
        keys[places[b]] = spare[i]
        places[b] += 1


@kernel
def _insert(keys: Array) -> None:
    """Few keys go back over two places. The two greatest so far are held aside, which spares the branches."""
    if keys.size < 2:
        return
    one, two = uint64(1), uint64(2)
    second, greatest = min(keys[0], keys[1]), max(keys[0], keys[1])
    for i in span(2, keys.size):
        lesser, greatest = min(keys[i], greatest), max(keys[i], greatest)
        key, second, j = min(lesser, second), max(lesser, second), i - two
        while j and keys[j - one] > key:
            keys[j] = keys[j - one]
            j -= one
        keys[j] = key
    keys[-2], keys[-1] = second, greatest
