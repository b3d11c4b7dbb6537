"""A genetic algorithm on bit strings (Del Moral and Guionnet, section 4)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from bips_core.errors import ModelError, NoExactAnswer
from bips_core.interface.model import PotentialModel
from bips_core.interface.parameters import numbers
from bips_core.models.discrete.validation import check_choice
from bips_core.numerics.arrays import Array

MOST_ENUMERATED_BITS = 10


def _ones(x: Array) -> Array:
    return x @ np.ones(x.shape[1])


def _leading_ones(x: Array) -> Array:
    return np.where(x.all(axis=1), x.shape[1], x.argmin(axis=1)).astype(float)


def _trap(x: Array) -> Array:
    """Every step towards the best string, all ones, loses fitness but the last."""
    ones, bits = _ones(x), x.shape[1]
    return np.where(ones == bits, bits, bits - 1 - ones)


def _needle(x: Array) -> Array:
    return np.where(x.all(axis=1), float(x.shape[1]), 0.0)


FITNESSES: dict[str, Callable[[Array], Array]] = {
    "ones": _ones,
    "leading_ones": _leading_ones,
    "trap": _trap,
    "needle": _needle,
}


@dataclass(frozen=True)
class Genetic(PotentialModel):
    """Bit strings that mutate bit by bit and are selected by exp(strength × fitness); no data."""

    bits: int = 8
    flip_probability: float = 0.05
    fitness: str = "ones"
    strength: float = 0.3
    initial_probability: float = 0.5

    def __post_init__(self) -> None:
        if numbers("bits", self.bits) < 1 or self.bits != int(self.bits):
            raise ModelError(f"bits must be a whole number from 1 up, not {self.bits!r}")
        for name in ("flip_probability", "initial_probability"):
            if not 0 <= numbers(name, getattr(self, name)) <= 1:
                raise ModelError(f"{name} must lie between 0 and 1, not {getattr(self, name)!r}")
        check_choice("fitness", self.fitness, FITNESSES)
        numbers("strength", self.strength)

    def initial(self, rng: Generator, n: int) -> Array:
        return (rng.random((n, int(self.bits))) < self.initial_probability).view(np.int8)

    def transition(self, rng: Generator, t: int, x: Array) -> Array:
        return x ^ (rng.random(x.shape) < self.flip_probability).view(np.int8)

    def log_potential(self, t: int, x: Array) -> Array:
        return self.strength * FITNESSES[self.fitness](x)

    def statistics(self, x: Array) -> Mapping[str, Array]:
        """The fitness, and whether the string is the fittest one, all ones."""
        return {"fitness": FITNESSES[self.fitness](x), "optimal": _ones(x) == x.shape[1]}

    def finite_form(self) -> tuple[Array, Array, Array]:
        bits, p, q = int(self.bits), float(self.flip_probability), float(self.initial_probability)
        if bits > MOST_ENUMERATED_BITS:
            raise NoExactAnswer(f"strings of more than {MOST_ENUMERATED_BITS} bits are too many to enumerate")
        codes = np.arange(1 << bits)
        states = (codes[:, None] >> np.arange(bits) & 1).astype(np.int8)
        ones, flips = np.bitwise_count(codes), np.bitwise_count(codes[:, None] ^ codes)
        counts = np.arange(bits + 1)
        return (
            states,
            (q**counts * (1 - q) ** counts[::-1])[ones],
            (p**counts * (1 - p) ** counts[::-1])[flips],
        )
