"""The noise that each branching law adds to the particles' measure (Del Moral and Miclo, 2.3)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bips_core.errors import NoExactAnswer
from bips_core.numerics.arrays import Array
from bips_core.theory.remainders import Remainders, remainders
from bips_core.theory.system import Stretch, System


class Noise(NamedTuple):
    """N times the covariance of a random measure on the states: diag(diagonal) - common ⊗ common."""

    diagonal: Array
    common: Array

    def scaled(self, factor: float) -> "Noise":
        return Noise(self.diagonal * factor, self.common * np.sqrt(factor))


class Selections:
    """The selection noises of one system. Bernoulli and residual selection share their costly part."""

    def __init__(self, system: System) -> None:
        self.system = system
        self._remainders: dict[Stretch, Remainders] = {}

    def multinomial(self, stretch: Stretch) -> Noise:
        return _drawn_to_a_total(self.system.leaving(stretch.last))

    def poisson(self, stretch: Stretch) -> Noise:
        return _drawn_independently(self.system.leaving(stretch.last))

    def bernoulli(self, stretch: Stretch) -> Noise:
        return _drawn_independently(self._remainders_of(stretch).bernoulli)

    def residual(self, stretch: Stretch) -> Noise:
        masses = self._remainders_of(stretch).residual
        if masses is None:
            raise NoExactAnswer(f"at step {stretch.last} a weight has an atom on a whole number")
        return _drawn_to_a_total(masses)

    def _remainders_of(self, stretch: Stretch) -> Remainders:
        if stretch not in self._remainders:
            self._remainders[stretch] = remainders(self.system, stretch)
        return self._remainders[stretch]


def _drawn_independently(masses: Array) -> Noise:
    return Noise(masses, np.zeros_like(masses))


def _drawn_to_a_total(masses: Array) -> Noise:
    total = masses.sum()
    return Noise(masses, masses / np.sqrt(total) if total > 0 else np.zeros_like(masses))


Formula = Callable[[Selections, Stretch], Noise]

FORMULAS: dict[str, Formula] = {
    "multinomial": Selections.multinomial,
    "residual": Selections.residual,
    "bernoulli": Selections.bernoulli,
    "poisson": Selections.poisson,
    "binomial": Selections.poisson,
}
