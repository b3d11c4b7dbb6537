"""The noise of the built-in models that are observed through h."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class NoisySensor:
    observation_noise: Any = field(default=1.0, kw_only=True)  # σ in dY = h dt + σ dV
