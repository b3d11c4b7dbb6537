"""The variance that each branching law adds at a selection (Del Moral and Miclo, 2.3).

Each formula is given a stretch and E[W²; X = x] at its end. Its result is divided by the factor by which the
population grows.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from bips_core.errors import NoExactAnswer
from bips_core.numerics.arrays import Array
from bips_core.settings import Settings
from bips_core.theory import strata
from bips_core.theory.noise import NoiseCovariance
from bips_core.theory.schedule import SelectionInterval
from bips_core.theory.system import System
from bips_core.theory.weights import Weights, are_equal, largest_weight, weights_of

_WHOLE, _NEARLY_EQUAL = 1e-9, 1e-6
_REACHED, _MOST_UNREACHED = 1e-6, 0.01  # one particle in a million must come about this near the bound
_FELT = 0.05  # a smaller change to a term is left to a verdict's margin
_SORTED_LAG, _SHUFFLED_LAG = 2.0, 0.04  # from simulations of nearly flat likelihoods
_MOST_HELD = 2e7  # entries of the shuffled laws' noises, over the whole record


class Selections:
    """The selection noises of one system. Bernoulli and residual selection share their costly part."""

    def __init__(self, system: System) -> None:
        self.system = system
        self._remainders: dict[SelectionInterval, tuple[Array, Array | None]] = {}

    def multinomial(self, stretch: SelectionInterval, squares: Array) -> NoiseCovariance:
        return NoiseCovariance.multinomial(self.system.leaving(stretch.last))

    def poisson(self, stretch: SelectionInterval, squares: Array) -> NoiseCovariance:
        return NoiseCovariance.independent(self.system.leaving(stretch.last))

    def bernoulli(self, stretch: SelectionInterval, squares: Array) -> NoiseCovariance:
        return NoiseCovariance.independent(self._remainders_of(stretch, squares)[0])

    def residual(self, stretch: SelectionInterval, squares: Array) -> NoiseCovariance:
        masses = self._remainders_of(stretch, squares)[1]
        if masses is None:
            raise NoExactAnswer(f"at step {stretch.last} a weight has an atom on a whole number")
        return NoiseCovariance.multinomial(masses)

    def killing(self, stretch: SelectionInterval, squares: Array) -> NoiseCovariance:
        """At any N the largest weight falls short of its bound, so fewer are killed than in the limit."""
        law = self.system.leaving(stretch.last)
        if are_equal(self.system, stretch):
            return NoiseCovariance.independent(np.zeros_like(law))
        weights, largest = weights_of(self.system, stretch), largest_weight(self.system, stretch)
        order = np.argsort(-weights.means)
        order = order[weights.masses[order] > 0]
        chances = (weights.masses / weights.means)[order].cumsum()[:-1]  # of passing each next weight
        spared = squares.sum() * (weights.means[order[1:]] ** -2.0 - largest**-2)
        on_a_grid = not self.system.lattice.is_finite
        if on_a_grid and (spared[chances < _REACHED] > _MOST_UNREACHED).any():
            raise NoExactAnswer("killing needs a bound on the weights, and one that particles come near")
        felt = (spared > _FELT * (1 - squares.sum() / largest**2)) & (chances < 0.1)
        lag = (spared.clip(max=1) / chances)[felt].max(initial=0.0)
        return NoiseCovariance.independent(law - squares / largest**2).centred(law)._replace(lag=lag)

    def stratified(self, stretch: SelectionInterval, squares: Array) -> NoiseCovariance:
        return self._shuffled(strata.stratified, stretch, squares)

    def systematic(self, stretch: SelectionInterval, squares: Array) -> NoiseCovariance:
        return self._shuffled(strata.systematic, stretch, squares)

    def sorted_strata(self, stretch: SelectionInterval, squares: Array) -> NoiseCovariance:
        """The offspring's running sum is within one of the weights', so u errs by its total variation."""
        if self.system.lattice.states[0][0].size > 1:
            raise NoExactAnswer("the sorted order has a formula only for a scalar state")
        jumps = len(squares) if self.system.lattice.is_finite else 0
        return NoiseCovariance.independent(np.zeros_like(squares))._replace(lag=max(_SORTED_LAG, jumps / 4))

    def _shuffled(
        self, formula: Callable[[Weights, float], NoiseCovariance], stretch: SelectionInterval, squares: Array
    ) -> NoiseCovariance:
        """The running sum forgets that it began on a whole number only once N · Var W is large."""
        law, spread = self.system.leaving(stretch.last), squares.sum() - 1
        if self._held > _MOST_HELD:
            raise NoExactAnswer("this law's noise at so many states and steps would not fit in memory")
        if are_equal(self.system, stretch) and round(stretch.growth, 12) % 1 == 0:
            return NoiseCovariance.independent(np.zeros_like(law))
        if spread < _NEARLY_EQUAL:
            raise NoExactAnswer("the weights are too nearly equal for the formula of the shuffled order")
        noise = formula(weights_of(self.system, stretch, dearness=16), stretch.growth).centred(law)
        return noise._replace(lag=noise.lag + _SHUFFLED_LAG / spread)

    @cached_property
    def _held(self) -> int:
        return sum(
            len(states) * min(len(states), 2 * strata.HARMONICS) for states in self.system.lattice.states
        )

    def _remainders_of(self, stretch: SelectionInterval, squares: Array) -> tuple[Array, Array | None]:
        """E[r(1 - r); X = x] and E[r; X = x], for the fractional part r of the mean offspring.

        The second is None if a weight has an atom on a whole number: its r is near 0 or near 1 by chance.
        Equal weights are exactly one at any N, and leave nothing to chance.
        """
        if stretch in self._remainders:
            return self._remainders[stretch]
        if are_equal(self.system, stretch):
            shares = strata.remainders(np.array([round(stretch.growth, 12)]))
            masses, on_whole = self.system.leaving(stretch.last)[:, None] * shares, False
        else:
            weights = weights_of(self.system, stretch)
            masses, means = weights.at_states(strata.remainders(weights.means)), weights.means
            whole = (np.abs(means - means.round()) < _WHOLE) & (means > 0.5) & (means < 1000)
            constant = abs(squares.sum() - 1) < _NEARLY_EQUAL and stretch.growth % 1 == 0
            on_whole = constant or weights.masses[whole].sum() > 1e-5
        self._remainders[stretch] = masses[:, 0], None if on_whole else masses[:, 1]
        return self._remainders[stretch]


Formula = Callable[[Selections, SelectionInterval, Array], NoiseCovariance]

FORMULAS: dict[str, Formula] = {
    "multinomial": Selections.multinomial,
    "residual": Selections.residual,
    "bernoulli": Selections.bernoulli,
    "poisson": Selections.poisson,
    "binomial": Selections.poisson,
    "killing": Selections.killing,
}
ORDERED_FORMULAS: dict[str, dict[str, Formula]] = {
    "stratified": {"shuffled": Selections.stratified, "sorted": Selections.sorted_strata},
    "systematic": {"shuffled": Selections.systematic, "sorted": Selections.sorted_strata},
}


def formula_for(settings: Settings) -> Formula:
    law = settings.law
    if formula := FORMULAS.get(law) or ORDERED_FORMULAS.get(law, {}).get(settings.order):
        return formula
    where = ' in the given order, only with order = "shuffled" or "sorted"' * (law in ORDERED_FORMULAS)
    raise NoExactAnswer(f"{law} selection has no formula{where}")
