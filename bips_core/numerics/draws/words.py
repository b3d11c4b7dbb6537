"""Random words from many copies of numpy's SFC64 generator, which step side by side."""

import numpy as np
from numpy import uint64

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import inlined, kernel
from bips_core.numerics.elementary import as_float, log_of_normal

LANES = 32
BATCH = 1024  # draws that are made at once, so that what they need stays in the first cache
_STEPS = 8  # that a lane takes between loading its state and storing it


def new_lanes(bits: np.random.BitGenerator) -> Array:
    """The first word of each lane's state, then the second, third and fourth.

    Lanes serve for one call, so that the state of `bits` is all the state there is.
    """
    return bits.random_raw(4 * LANES)


@kernel
def next_words(lanes: Array, count: int) -> Array:
    """At least `count` words of Doty-Humphrey's small fast chaotic generator, a lane after another."""
    words = np.empty(count + -count % (_STEPS * LANES), uint64)
    for row in range(0, count, _STEPS * LANES):
        rows = words[row:]
        for j in range(LANES):
            a, b, c, counter = lanes[j], lanes[LANES + j], lanes[2 * LANES + j], lanes[3 * LANES + j]
            for step in range(_STEPS):
                rows[step * LANES + j] = word = a + b + counter
                rotated = (c << uint64(24)) | (c >> uint64(40))
                a, b, c = b ^ (b >> uint64(11)), c + (c << uint64(3)), rotated + word
                counter += uint64(1)
            lanes[j], lanes[LANES + j], lanes[2 * LANES + j], lanes[3 * LANES + j] = a, b, c, counter
    return words


@inlined
def open_uniform(word: uint64) -> float:
    """An odd multiple of 2^-53, so never 0 or 1, from the word's upper 52 bits.

    They become a float from 1 to 2, since not every processor can convert many integers at once.
    """
    return as_float(word >> uint64(12) | uint64(1023 << 52)) - (1.0 - 2.0**-53)


@inlined
def exponential(word: uint64) -> float:
    return -log_of_normal(open_uniform(word))
