"""Random streams: numpy's Generator, with its common draws made in compiled loops."""

import hashlib
from typing import Any

import numba
import numpy as np
from numba.experimental import structref

from bips_core.arrays import Array
from bips_core.compiled import kernel


@structref.register
class _StreamType(numba.types.StructRef):
    pass


class Stream(structref.StructRefProxy):
    """A Generator as kernels take it. Unpacking a Generator costs 10 µs a call; this is unpacked once."""

    generator: np.random.Generator


structref.define_boxing(_StreamType, Stream)
_STREAM = _StreamType([("generator", numba.typeof(np.random.default_rng(0)))])


@kernel
def _stream_of(generator: np.random.Generator) -> Stream:
    stream = structref.new(_STREAM)
    stream.generator = generator
    return stream


@kernel
def _fill_normal(stream: Stream, out: Array) -> None:
    generator = stream.generator
    for i in range(out.size):
        out[i] = generator.standard_normal()


@kernel
def _fill_exponential(stream: Stream, out: Array) -> None:
    generator = stream.generator
    for i in range(out.size):
        out[i] = generator.standard_exponential()


class Rng(np.random.Generator):
    """A Generator that gives the same numbers as numpy's, and normals and exponentials faster."""

    def __init__(self, bit_generator: np.random.BitGenerator) -> None:
        super().__init__(bit_generator)
        self.stream: Stream = _stream_of(np.random.Generator(bit_generator))

    def _filled(self, fill: Any, size: Any) -> Array:
        out = np.empty(size)
        fill(self.stream, out.reshape(-1))
        return out

    def standard_normal(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        if size is None or dtype is not np.float64 or out is not None:
            return super().standard_normal(size, dtype, out)
        return self._filled(_fill_normal, size)

    def standard_exponential(
        self, size: Any = None, dtype: Any = np.float64, method: Any = "zig", out: Any = None
    ) -> Any:
        if size is None or dtype is not np.float64 or method != "zig" or out is not None:
            return super().standard_exponential(size, dtype, method, out)
        return self._filled(_fill_exponential, size)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        shape = _shape_of_draws(size, loc, scale)
        if shape is None:
            return super().normal(loc, scale, size)
        draws = self._filled(_fill_normal, shape)
        draws *= scale
        draws += loc
        return draws

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        shape = _shape_of_draws(size, 0.0, scale)
        if shape is None:
            return super().exponential(scale, size)
        draws = self._filled(_fill_exponential, shape)
        draws *= scale
        return draws


def _shape_of_draws(size: Any, loc: Any, scale: Any) -> Any:
    """The shape to draw, or None for what is left to numpy: one number, or a scale that it refuses."""
    if scale < 0 if isinstance(scale, float) else np.any(np.less(scale, 0)):
        return None
    return size if size is not None else np.broadcast(loc, scale).shape or None


def keyed_rng(seed: int, *key: object) -> Rng:
    """The stream that belongs to `key`, whose text must say all that tells it from other streams."""
    digest = hashlib.sha256(repr(key).encode()).digest()
    words = tuple(np.frombuffer(digest, "<u4").tolist())
    return Rng(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=words)))
