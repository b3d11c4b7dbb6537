"""A particle system in the limit of many particles: what it is weighed by, how it moves, when it selects."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bips_core.exact.discrete.lattice import NEGLIGIBLE, Lattice, small_exp
from bips_core.numerics.arrays import Array
from bips_core.settings import Settings

_TIE = 1e-7  # between the effective sample size and its threshold, relative


class System:
    """A step weighs by `weight`, takes the weighted estimates, weighs by `look_ahead`, may select, and moves.

    Both factors have mean one. Conditional mutation moves the next step's likelihood into the look-ahead.
    """

    def __init__(self, lattice: Lattice, *, conditional: bool) -> None:
        self.lattice, self.flow, self.conditional = lattice, lattice.flow, conditional
        self.steps = len(lattice.states)
        self.entries = sum(len(states) ** 2 for states in lattice.states)

    def arriving(self, t: int) -> Array:
        """The law that the weighted particles stand for as they arrive at step t."""
        return self.flow.measure(t, predicted=not (self.conditional and t))

    def leaving(self, t: int) -> Array:
        """The same, just before they select."""
        return self.flow.measure(t, predicted=False) * self.look_ahead(t)

    def weight(self, t: int) -> Array:
        return np.ones_like(self._ratios[t]) if self.conditional and t else self._ratios[t]

    def look_ahead(self, t: int) -> Array | float:
        return self._look_aheads[t] if self._looks(t + 1) else 1.0

    def factor(self, t: int) -> Array:
        return self.weight(t) * self.look_ahead(t)

    def move(self, t: int) -> Array:
        kernel = self.lattice.kernel(t)
        if not self._looks(t):
            return kernel
        ahead = self._look_aheads[t - 1]
        return kernel * self._ratios[t] * np.where(ahead > 0, 1 / ahead, 0.0)[:, None]

    @cached_property
    def underflow(self) -> int:
        """The first step at which the filter owes anything to a mass that plain products drop."""
        masses = np.exp(self.flow.log_predicted[0])
        for t in range(self.steps):
            masses = masses @ self.lattice.kernel(t) if t else masses
            masses = np.where(masses > NEGLIGIBLE, masses * self._ratios[t], 0.0)
            if not masses.sum() > self.flow.measure(t, predicted=False).sum() - 1e-6:
                return t
        return self.steps

    def _looks(self, t: int) -> bool:
        return self.conditional and t < self.steps and not self.lattice.problem.record.is_missing(t)

    @cached_property
    def _ratios(self) -> list[Array]:
        pairs = zip(self.flow.log_predicted, self.flow.log_ratios, strict=True)
        return [np.where(predicted > -np.inf, small_exp(ratios), 0.0) for predicted, ratios in pairs]

    @cached_property
    def _look_aheads(self) -> list[Array]:
        return [self.lattice.kernel(t) @ self._ratios[t] for t in range(1, self.steps)]


class Stretch(NamedTuple):
    """The steps `first` to `last`, after which the population is selected to `growth` times its size."""

    first: int
    last: int
    growth: float


class Plan:
    """The selections, and E[W²; X = x] for the weight W that a particle has gathered since the last one.

    The effective sample size over N tends to 1/E[W²], so adaptive selection happens at fixed steps too.
    """

    def __init__(self, system: System, settings: Settings) -> None:
        self.squares: list[Array] = []  # on arrival at each step
        self.sizes: list[float] = []  # the population there, over N
        self.stretches: list[Stretch] = []
        self.tie: int | None = None  # the step at which the limit cannot tell whether selection happens
        self.margin = np.inf  # how near the effective sample size comes to its threshold, relative
        squares, size, first = system.arriving(0), settings.multiple_at(0), settings.first_step
        selects_last = system.lattice.problem.output.measure == "selected"
        for t in range(system.steps):
            self.squares.append(squares)
            self.sizes.append(size)
            last = t + 1 == system.steps
            squares = squares * system.factor(t) ** 2
            if settings.selects_at(t) and (selects_last or not last) and self._is_due(t, squares, settings):
                self.stretches.append(Stretch(first, t, settings.multiple_at(t + 1) / size))
                squares, size, first = system.leaving(t), settings.multiple_at(t + 1), t + 1
            if not last:
                squares = squares @ system.move(t + 1)

    def _is_due(self, t: int, squares: Array, settings: Settings) -> bool:
        if settings.ess_threshold >= 1:
            return True
        excess = settings.ess_threshold * squares.sum() - 1
        self.margin = min(self.margin, abs(excess))
        if self.tie is None and not abs(excess) > _TIE:
            self.tie = t
        return excess > 0
