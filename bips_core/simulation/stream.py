"""The random generator for simulated records, whose draws stay the same from release to release.

Results on a seed's records get published, so those records must not change when a sampler gets faster. Arrays
of uniforms, exponentials and normals come from fixed samplers of ours; all other draws are numpy's.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import SFC64, Generator

from bips_core.numerics.arrays import Array
from bips_core.numerics.draws.normal import fill_normal
from bips_core.numerics.draws.uniform import fill_exponential, fill_uniform
from bips_core.numerics.draws.words import new_lanes


class _BitsWithLanes(SFC64):
    """So that saving and restoring its state covers the lanes too."""

    lanes: Array

    @property
    def state(self) -> Any:
        return SFC64.state.__get__(self) | {"lanes": self.lanes.copy()}  # type: ignore[attr-defined]

    @state.setter
    def state(self, value: Any) -> None:
        SFC64.state.__set__(self, value)  # type: ignore[attr-defined]
        self.lanes = value["lanes"].copy()


class RecordRng(Generator):
    @classmethod
    def following(cls, rng: Generator) -> "RecordRng":
        """It takes the stream over, so `rng` must not be used again."""
        bits, lanes = _BitsWithLanes(), new_lanes(rng.bit_generator)
        bits.state = {**rng.bit_generator.state, "bit_generator": type(bits).__name__, "lanes": lanes}
        return cls(bits)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.bit_generator,)

    def _drawn(self, name: str, fill: Callable[..., None], size: Any, *more: Any, **named: Any) -> Any:
        if size is None or more or named:
            return getattr(super(), name)(size, *more, **named)
        out = np.empty(size)
        fill(self.bit_generator.lanes, out.reshape(-1))  # type: ignore[attr-defined]
        return out

    def random(self, size: Any = None, *more: Any, **named: Any) -> Any:
        return self._drawn("random", fill_uniform, size, *more, **named)

    def standard_normal(self, size: Any = None, *more: Any, **named: Any) -> Any:
        return self._drawn("standard_normal", fill_normal, size, *more, **named)

    def standard_exponential(self, size: Any = None, *more: Any, **named: Any) -> Any:
        return self._drawn("standard_exponential", fill_exponential, size, *more, **named)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        shape = _shape(size, loc, scale)
        return (
            super().normal(loc, scale, size) if shape is None else self.standard_normal(shape) * scale + loc
        )

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        shape = _shape(size, 0.0, scale)
        return super().exponential(scale, size) if shape is None else self.standard_exponential(shape) * scale


def _shape(size: Any, loc: Any, scale: Any) -> Any:
    """None for what is left to numpy: one number, and what it refuses."""
    own = np.broadcast(loc, scale).shape
    if np.any(np.less(scale, 0)) or (
        size is not None and np.broadcast_shapes(size, own) != np.empty(size).shape
    ):
        return None
    return size if size is not None else own or None
