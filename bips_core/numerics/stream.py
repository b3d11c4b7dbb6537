"""A random stream for compiled kernels, with the few methods of a Generator that selection uses.

So the same source of a branching law runs in Python, with an `Rng`, and in a kernel, with a `Stream`.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload_method
from numpy import uint64

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import inlined, kernel, polynomial_kernel
from bips_core.numerics.draws.binomial import fill_binomial
from bips_core.numerics.draws.poisson import fill_poisson
from bips_core.numerics.draws.words import LANES, exponential


class Stream(NamedTuple):
    state: Array  # the four words of numpy's SFC64 generator


@contextmanager
def stream_of(rng: np.random.Generator) -> Iterator[Stream]:
    """What is drawn from the stream is drawn from `rng`."""
    saved: Any = rng.bit_generator.state
    try:
        yield Stream(saved["state"]["state"])
    finally:
        rng.bit_generator.state = saved


@inlined
def _stepped(a: uint64, b: uint64, c: uint64, counter: uint64) -> tuple[uint64, ...]:
    """A word, and the next state."""
    word, rotated = a + b + counter, (c << uint64(24)) | (c >> uint64(40))
    return word, b ^ (b >> uint64(11)), c + (c << uint64(3)), rotated + word, counter + uint64(1)


@inlined
def _word(state: Array) -> uint64:
    word, state[0], state[1], state[2], state[3] = _stepped(state[0], state[1], state[2], state[3])
    return word


@kernel
def fill_raw(state: Array, words: Array) -> None:
    """As `random_raw` gives them."""
    a, b, c, counter = state[0], state[1], state[2], state[3]
    for i in range(words.size):
        words[i], a, b, c, counter = _stepped(a, b, c, counter)
    state[0], state[1], state[2], state[3] = a, b, c, counter


@inlined
def _raw(state: Array, count: int) -> Array:
    words = np.empty(count, uint64)
    fill_raw(state, words)
    return words


@inlined
def _uniform(word: uint64) -> float:
    return np.int64(word >> uint64(11)) * 2.0**-53


@kernel
def _uniforms(state: Array, count: int) -> Array:
    out, a, b, c, counter = np.empty(count), state[0], state[1], state[2], state[3]
    for i in range(count):
        word, a, b, c, counter = _stepped(a, b, c, counter)
        out[i] = _uniform(word)
    state[0], state[1], state[2], state[3] = a, b, c, counter
    return out


@polynomial_kernel
def _exponentials(state: Array, count: int) -> Array:
    words, out = _raw(state, count), np.empty(count)
    for i in range(count):
        out[i] = exponential(words[i])
    return out


def _method(choose: Callable[..., Any]) -> Any:
    return overload_method(types.NamedUniTuple, choose.__name__[1:], strict=False)(choose)


@_method
def _random(stream: Any, size: Any = None) -> Any:
    if isinstance(size, types.Integer):
        return lambda stream, size=None: _uniforms(stream.state, size)
    return lambda stream, size=None: _uniform(_word(stream.state))


@_method
def _standard_exponential(stream: Any, size: Any = None) -> Any:
    if isinstance(size, types.Integer):
        return lambda stream, size=None: _exponentials(stream.state, size)
    return lambda stream, size=None: exponential(_word(stream.state))


@_method
def _poisson(stream: Any, means: Any) -> Any:
    def poisson(stream: Stream, means: Array) -> Array:
        out = np.empty(means.size, np.int64)
        fill_poisson(_raw(stream.state, 4 * LANES), means, out)
        return out

    return poisson


@_method
def _binomial(stream: Any, trials: Any, chances: Any) -> Any:
    def binomial(stream: Stream, trials: Array, chances: Array) -> Array:
        out = np.empty(chances.size, np.int64)
        fill_binomial(_raw(stream.state, 4 * LANES), trials.astype(np.float64), chances, out)
        return out

    return binomial
