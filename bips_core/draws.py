"""numpy's own normals, exponentials and uniforms from an SFC64 generator, bit for bit, in compiled loops.

numpy keeps the generator's four words in memory and makes a call for each draw. These loops keep them in
registers, and take the ziggurat's common case: one word, one comparison, one product. Any other draw, about
one in a hundred, is handed to numpy's Generator with the state as it was.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numba
import numpy as np
from numba.experimental import structref
from numpy import uint64

from bips_core.arrays import Array
from bips_core.compiled import inlined, kernel

Words = tuple[uint64, uint64, uint64, uint64]


@structref.register
class _StreamType(numba.types.StructRef):
    pass


class Stream(structref.StructRefProxy):
    """A Generator as kernels take it. Unpacking a Generator costs 10 µs a call; this is unpacked once."""

    generator: np.random.Generator
    words: Array  # the generator's own state, not a copy
    widths: Array  # (2, 512): of the layers of the normal and exponential ziggurats, then their negatives
    limits: Array  # (2, 512): a draw below its layer's limit is accepted at once


structref.define_boxing(_StreamType, Stream)
_STREAM = _StreamType(
    [
        ("generator", numba.typeof(np.random.default_rng(0))),
        ("words", numba.uint64[::1]),
        ("widths", numba.float64[:, ::1]),
        ("limits", numba.int64[:, ::1]),
    ]
)


def stream_of(bits: np.random.SFC64) -> Stream:
    return _stream(np.random.Generator(bits), _words_of(bits), *_ziggurats())


@kernel
def fill_normal(stream: Stream, out: Array) -> None:
    generator, held, widths, limits = stream.generator, stream.words, stream.widths[0], stream.limits[0]
    i, n = uint64(0), uint64(out.size)
    while i < n:
        words = _load(held)
        while i < n:
            word, after = _step(words)
            layer, size = word & uint64(511), np.int64((word >> uint64(9)) & uint64(2**52 - 1))
            if size >= limits[layer]:
                break
            out[i], words, i = size * widths[layer], after, i + uint64(1)
        _save(held, words)
        if i < n:
            out[i], i = generator.standard_normal(), i + uint64(1)


@kernel
def fill_exponential(stream: Stream, out: Array) -> None:
    generator, held, widths, limits = stream.generator, stream.words, stream.widths[1], stream.limits[1]
    i, n = uint64(0), uint64(out.size)
    while i < n:
        words = _load(held)
        while i < n:
            word, after = _step(words)
            layer, size = (word >> uint64(3)) & uint64(255), np.int64(word >> uint64(11))
            if size >= limits[layer]:
                break
            out[i], words, i = size * widths[layer], after, i + uint64(1)
        _save(held, words)
        if i < n:
            out[i], i = generator.standard_exponential(), i + uint64(1)


@kernel
def fill_uniform(stream: Stream, out: Array) -> None:
    words = _load(stream.words)
    for i in range(out.size):
        word, words = _step(words)
        out[i] = np.int64(word >> uint64(11)) * 2.0**-53
    _save(stream.words, words)


@inlined
def _step(words: Words) -> tuple[uint64, Words]:
    """Doty-Humphrey's small fast chaotic generator: its output, and its next state."""
    a, b, c, count = words
    word = a + b + count
    rotated = (c << uint64(24)) | (c >> uint64(40))
    return word, (b ^ (b >> uint64(11)), c + (c << uint64(3)), rotated + word, count + uint64(1))


@inlined
def _load(held: Array) -> Words:
    return held[0], held[1], held[2], held[3]


@inlined
def _save(held: Array, words: Words) -> None:
    held[0], held[1], held[2], held[3] = words


@kernel
def _stream(generator: np.random.Generator, words: Array, widths: Array, limits: Array) -> Stream:
    stream = structref.new(_STREAM)
    stream.generator, stream.words, stream.widths, stream.limits = generator, words, widths, limits
    return stream


def _words_of(bits: np.random.SFC64) -> Array:
    return np.ctypeslib.as_array((ctypes.c_uint64 * 4).from_address(bits.ctypes.state_address))


@cache
def _ziggurats() -> tuple[Array, Array]:
    """Read numpy's tables off its answers to chosen words, so that there is no copy to go out of date.

    A layer accepts at once what lies within the layer above it, which for the base is the last.
    """
    bits = np.random.SFC64(0)
    generator, words = np.random.Generator(bits), _words_of(bits)

    def answer(draw: Callable[[], float], word: int) -> float:
        words[:] = word, 0, 0, 0
        return draw()

    normal = [answer(generator.standard_normal, 1 << 9 | layer) for layer in range(256)]
    exponential = [answer(generator.standard_exponential, 1 << 11 | layer << 3) for layer in range(256)]
    widths = np.array([normal, exponential])
    shares = np.roll(widths, 1, axis=1) / widths * (1 - 1e-9)  # on the safe side of any rounding
    shares[:, 1] = 0  # the top layer has none above it
    limits = np.tile(shares * [[2.0**52], [2.0**53]], 2).astype(np.int64)
    widths = np.hstack([widths, -widths])  # the bit above a normal's layer is its sign

    ours, numpys = np.empty((2, 4096)), np.random.Generator(np.random.SFC64(1))
    bits.state = numpys.bit_generator.state  # type: ignore[assignment]
    trial = _stream(generator, words, widths, limits)
    fill_normal(trial, ours[0])
    fill_exponential(trial, ours[1])
    agree = np.allclose(ours, [numpys.standard_normal(4096), numpys.standard_exponential(4096)], 1e-14, 0)
    return widths, limits * agree  # under a numpy that draws otherwise, every draw is handed over
