"""Places along a Hilbert curve (Skilling, "Programming the Hilbert curve")."""

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import inlined, kernel

_SPARE_BITS = 8  # the curve has this many more bits than the particles' numbers, so that few share a cell


@kernel
def hilbert_keys(x: Array, bounds: Array, place_bits: int) -> Array:
    """Each row's cell on the curve, followed by its place in its segment.

    Each segment is standardised and squeezed into the unit cube. Coordinates that do not vary in it are left
    out, as are those past the bits of a key.
    """
    keys, room = np.empty(len(x), np.int64), 62 - place_bits
    for r in range(bounds.size - 1):
        rows = x[bounds[r] : bounds[r + 1]]
        if not len(rows):
            continue
        spreads = np.array([rows[:, j].std() for j in range(x.shape[1])])
        varying = np.flatnonzero(spreads > 0)[:room]
        d = max(varying.size, 1)
        bits = min(-(-(place_bits + _SPARE_BITS) // d) + 1, room // d)
        cells = np.zeros((d, len(rows)), np.int64)
        for k, j in enumerate(varying):
            centre, scale, last = rows[:, j].mean(), 1 / spreads[j], (1 << bits) - 1
            for i in range(len(rows)):
                z = (rows[i, j] - centre) * scale
                cells[k, i] = min(int((0.5 + 0.5 * z / np.sqrt(2 + z * z)) * (1 << bits)), last)
        keys[bounds[r] : bounds[r + 1]] = curve_places(cells, bits) << place_bits | np.arange(len(rows))
    return keys


@inlined
def curve_places(cells: Array, bits: int) -> Array:
    """`cells` has a row for each coordinate, of whole numbers below 2^bits, and is used up."""
    d, n = cells.shape
    first, places = cells[0], np.zeros(n, np.int64)
    for level in range(bits - 1, -1, -1):
        lower = (1 << level) - 1
        for i in range(n):
            first[i] ^= lower & -(first[i] >> level & 1)
        for k in range(1, d):  # reflect the finer levels where the bit is set, and exchange them where not
            other = cells[k]
            for i in range(n):
                reflects = -(other[i] >> level & 1)
                exchanged = (first[i] ^ other[i]) & lower & ~reflects
                first[i] ^= exchanged | lower & reflects
                other[i] ^= exchanged
        for k in range(d):  # undo the Gray code: each bit is summed with all before it
            other = cells[k]
            for i in range(n):
                places[i] = places[i] << 1 | (places[i] ^ other[i] >> level) & 1
    return places
