"""One step's quadrature rule: the midpoint rule in ξ, where x = centre + scale · sinh ξ.

The nodes are even within `scale` of the centre and thin out beyond it, which reaches heavy tails and vague
priors cheaply. For a smooth density the error falls exponentially in the number of nodes.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from bips_core.numerics.arrays import Array

FARTHEST = 20.0  # in ξ
_STENCIL = 8


@dataclass(frozen=True)
class Window:
    centre: float
    scale: float
    low: float  # in ξ
    high: float
    size: int
    closed: tuple[bool, bool] = (False, False)  # whether each end is the end of the support

    @property
    def spacing(self) -> float:
        return (self.high - self.low) / self.size

    @cached_property
    def coordinates(self) -> Array:
        return self.low + self.spacing * np.arange(0.5, self.size)

    @cached_property
    def nodes(self) -> Array:
        return self.state(self.coordinates)

    @cached_property
    def log_widths(self) -> Array:
        return np.log(self.scale * self.spacing * np.cosh(self.coordinates))

    @property
    def edges(self) -> Array:
        return self.state(np.linspace(self.low, self.high, self.size + 1))

    def state(self, coordinate: Any) -> Any:
        return self.centre + self.scale * np.sinh(coordinate)

    def coordinate(self, state: Any) -> Any:
        return np.arcsinh((state - self.centre) / self.scale)

    def resized(self, size: float) -> "Window":
        return replace(self, size=math.ceil(size))

    def widened(self, below: float, above: float) -> "Window":
        """Move the open ends out by these lengths of ξ, at the same spacing."""
        low = self.low if self.closed[0] else min(self.low, max(self.low - below, -FARTHEST))
        high = self.high if self.closed[1] else max(self.high, min(self.high + above, FARTHEST))
        return replace(self, low=low, high=high, size=math.ceil((high - low) / self.spacing - 1e-9))


def window_over(core: tuple[float, float], ends: tuple[float, float], size: int) -> Window:
    """Even over the core, and reaching the ends."""
    centre, scale = (core[0] + core[1]) / 2, (core[1] - core[0]) / 2
    low, high = np.arcsinh((np.array(ends) - centre) / scale).clip(-FARTHEST, FARTHEST)
    return Window(centre, scale, low, high, size)


@lru_cache(maxsize=32)
def interpolation(size: int, parts: int) -> Any:
    """The matrix that takes values at the nodes to the middles of `parts` parts of each cell (Lagrange's)."""
    places = np.arange(0.5, size * parts) / parts - 0.5
    first = np.clip(np.floor(places).astype(int) - _STENCIL // 2 + 1, 0, size - _STENCIL)
    offsets = np.arange(_STENCIL)
    gaps = places - first - offsets[:, None]
    weights = [gaps[offsets != j].prod(axis=0) / (j - offsets[offsets != j]).prod() for j in offsets]
    columns, starts = (first[:, None] + offsets).ravel(), np.arange(len(places) + 1) * _STENCIL
    return csr_array((np.array(weights).T.ravel(), columns, starts), shape=(len(places), size))
