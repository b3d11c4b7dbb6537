"""Finite chains, observed in white noise or weighed by a potential."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bips_core.interface.model import Chain
from bips_core.interface.parameters import numbers
from bips_core.models.continuous.sensor import NoisySensor


@dataclass(frozen=True)
class Wonham(Chain, NoisySensor):
    """`h` has a number, or a row of numbers, for each state."""

    initial: Any = (0.5, 0.5)
    generator: Any = ((-1.0, 1.0), (1.0, -1.0))
    h: Any = (-1.0, 1.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        flat = np.isscalar(self.h) or all(np.isscalar(row) for row in self.h)
        numbers("h", self.h, len(self.initial), *(() if flat else (None,)))


@dataclass(frozen=True)
class PotentialChain(Chain):
    """Paths are weighed by exp ∫ potential dt; there are no data."""

    potential: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        numbers("potential", self.potential, len(self.initial))
