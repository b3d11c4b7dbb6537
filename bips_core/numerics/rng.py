"""Random streams: numpy's Generator, with its common draws vectorised."""

import hashlib
from functools import cached_property
from typing import Any

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.numerics.draws import fill_exponential, fill_normal, fill_uniform, new_stream


class Rng(np.random.Generator):
    """A Generator whose arrays of normals, exponentials and uniforms have numpy's laws, but other bits."""

    def __init__(self, bit_generator: np.random.BitGenerator) -> None:
        super().__init__(bit_generator)
        self._stream = new_stream(bit_generator)

    @cached_property
    def plain(self) -> np.random.Generator:
        """For a kernel that draws one number at a time: numba takes no subclass."""
        return np.random.Generator(self.bit_generator)

    def _filled(self, fill: Any, size: Any) -> Array:
        out = np.empty(size)
        fill(self._stream, out if out.ndim == 1 else out.reshape(-1))
        return out

    def random(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        if size is None or dtype is not np.float64 or out is not None:
            return super().random(size, dtype, out)
        return self._filled(fill_uniform, size)

    def standard_normal(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        if size is None or dtype is not np.float64 or out is not None:
            return super().standard_normal(size, dtype, out)
        return self._filled(fill_normal, size)

    def standard_exponential(
        self, size: Any = None, dtype: Any = np.float64, method: Any = "zig", out: Any = None
    ) -> Any:
        if size is None or dtype is not np.float64 or method != "zig" or out is not None:
            return super().standard_exponential(size, dtype, method, out)
        return self._filled(fill_exponential, size)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        shape = _shape_of_draws(size, loc, scale)
        if shape is None:
            return super().normal(loc, scale, size)
        draws = self._filled(fill_normal, shape)
        draws *= scale
        draws += loc
        return draws

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        shape = _shape_of_draws(size, 0.0, scale)
        if shape is None:
            return super().exponential(scale, size)
        draws = self._filled(fill_exponential, shape)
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
    return Rng(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=words)))
