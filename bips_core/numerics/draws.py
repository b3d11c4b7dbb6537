"""Arrays of uniforms, exponentials and normals, drawn in loops that the compiler vectorises.

numpy makes one draw at a time, and its ziggurat branches. Here many copies of numpy's SFC64 generator step
side by side, and their words become exponentials by inversion and normals by the method of Box and Muller.
"""

import math

import numpy as np
from numpy import uint64

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import inlined, kernel, polynomial_kernel, span
from bips_core.numerics.elementary import as_float, cosine_and_sine, minus_log

LANES = 32
_STEPS = 8  # that a lane takes between loading its state and storing it
_BATCH = 4 * _STEPS * LANES  # words that are made at once, and stay in the first cache until they are used


def new_stream(bits: np.random.BitGenerator) -> Array:
    """The first word of each lane's state, then the second, third and fourth, and then room for a batch."""
    room = np.empty(4 * LANES + _BATCH + 8, uint64)
    stream = room[-room.ctypes.data % 64 // 8 :]  # so that no vector straddles two cache lines
    stream[: 4 * LANES] = bits.random_raw(4 * LANES)
    return stream


@kernel
def fill_uniform(stream: Array, out: Array) -> None:
    """Multiples of 2^-53 in [0, 1), as numpy makes them."""
    for start in range(0, out.size, _BATCH):
        part = out[start : start + _BATCH]
        words = _next_words(stream, part.size)
        for i in range(part.size):
            part[i] = _one_to_two(words[i]) - 1.0 + (2.0**-53 if words[i] & uint64(2048) else 0.0)


@polynomial_kernel
def fill_exponential(stream: Array, out: Array) -> None:
    for start in range(0, out.size, _BATCH):
        part = out[start : start + _BATCH]
        words = _next_words(stream, part.size)
        for i in range(part.size):
            part[i] = _exponential(words[i])


@polynomial_kernel
def fill_normal(stream: Array, out: Array) -> None:
    for start in range(0, out.size, _BATCH):
        part = out[start : start + _BATCH]
        words, pairs = _next_words(stream, part.size + part.size % 2), uint64(part.size // 2)
        for i in span(0, pairs):  # two short loops overlap their work better than one long one
            part[i] = math.sqrt(2.0 * _exponential(words[i]))
        for i in span(0, pairs):
            part[i], part[pairs + i] = _on_circle(part[i], words[pairs + i])
        if part.size % 2:
            part[-1] = _on_circle(math.sqrt(2.0 * _exponential(words[part.size - 1])), words[part.size])[0]


@inlined
def _one_to_two(word: uint64) -> float:
    """From the word's upper 52 bits. Not every processor can convert many integers at once."""
    return as_float(word >> uint64(12) | uint64(1023 << 52))


@inlined
def _exponential(word: uint64) -> float:
    """Minus the log of an odd multiple of 2^-53, so never 0 or infinite."""
    return minus_log(_one_to_two(word) - (1.0 - 2.0**-53))


@inlined
def _on_circle(radius: float, word: uint64) -> tuple[float, float]:
    """An angle in a quarter of the circle, which two spare bits turn into any of the four."""
    cosine, sine = cosine_and_sine((_one_to_two(word) - 1.5) * (math.pi / 2))
    along, across = cosine * (-radius if word & uint64(1) else radius), sine * radius
    return (across if word & uint64(2) else along), (along if word & uint64(2) else across)


@kernel
def _next_words(stream: Array, count: int) -> Array:
    """At least `count` words of Doty-Humphrey's small fast chaotic generator, a lane after another."""
    state, words = stream[: 4 * LANES], stream[4 * LANES :]
    for row in range(0, count, _STEPS * LANES):
        rows = words[row:]
        for j in range(LANES):
            a, b, c, counter = state[j], state[LANES + j], state[2 * LANES + j], state[3 * LANES + j]
            for step in range(_STEPS):
                rows[step * LANES + j] = word = a + b + counter
                rotated = (c << uint64(24)) | (c >> uint64(40))
                a, b, c = b ^ (b >> uint64(11)), c + (c << uint64(3)), rotated + word
                counter += uint64(1)
            state[j], state[LANES + j], state[2 * LANES + j], state[3 * LANES + j] = a, b, c, counter
    return words
