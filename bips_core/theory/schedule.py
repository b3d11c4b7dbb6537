"""The steps at which a filter selects as N grows, and the second moments of its weights in between."""

from typing import NamedTuple

import numpy as np

from bips_core.exact.discrete.grid import GridLattice
from bips_core.exact.discrete.problem import Problem
from bips_core.numerics.arrays import Array
from bips_core.settings import Settings
from bips_core.theory.system import System

_TIE = 1e-7  # between the effective sample size and its threshold, relative
_RARER, _MOST_IN_TAILS = 1e5, 0.005


class SelectionInterval(NamedTuple):
    """The steps `first` to `last`, after which the population is selected to `growth` times its size."""

    first: int
    last: int
    growth: float


class Timing:
    """The effective sample size over N tends to 1/E[W²], so adaptive selection happens at fixed steps too."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        self.stop = problem.steps  # nothing is known once this step has selected
        self._reason = ""
        self._margin = np.inf  # how near the effective sample size comes to its threshold, relative

    def selects(self, t: int, mean_square: float) -> bool:
        unseen = t + 1 == self.problem.steps and self.problem.output.measure != "selected"
        if unseen or not self.settings.selects_at(t):
            return False
        if self.settings.ess_threshold >= 1:
            return True
        excess = self.settings.ess_threshold * mean_square - 1
        self._margin = min(self._margin, abs(excess))
        if not abs(excess) > _TIE:
            self.give_up(t, "the effective sample size is at its threshold")
        return excess > 0

    def give_up(self, t: int, reason: str) -> None:
        if t < self.stop:
            self.stop, self._reason = t, reason

    @property
    def notes(self) -> list[str]:
        where = f"after step {self.stop}" if self.stop >= 0 else "at every step"
        notes = [f"NaN {where}: {self._reason}"] if self._reason else []
        if _TIE < self._margin < 0.05:
            notes += [
                "the effective sample size comes within 5% of its threshold, so the limit needs a large N"
            ]
        return notes


class SelectionSchedule(Timing):
    """The selections, and E[W²; X = x] for the weight W that a particle has gathered since the last one."""

    def __init__(self, system: System, settings: Settings) -> None:
        super().__init__(system.lattice.problem, settings)
        self.squares: list[Array] = []  # on arrival at each step
        self.sizes: list[float] = []  # the population there, over N
        self.stretches: list[SelectionInterval] = []
        squares, size, first = system.arriving(0), settings.multiple_at(0), settings.first_step
        watched = system.has_own_weights and isinstance(system.lattice, GridLattice)
        for t in range(system.steps):
            self.squares.append(squares)
            self.sizes.append(size)
            squares = squares * system.factor(t) ** 2
            if watched and t + 1 < system.steps:
                self._watch_tails(t, squares, system.leaving(t))
            if self.selects(t, squares.sum()):
                self.stretches.append(SelectionInterval(first, t, settings.multiple_at(t + 1) / size))
                squares, size, first = system.leaving(t), settings.multiple_at(t + 1), t + 1
            if t + 1 == system.steps:
                break
            move, weight = system.move_of_squares(t + 1), system.weight(t + 1)
            if watched:
                masses = system.leaving(t)[:, None] * system.move(t + 1) * weight
                self._watch_tails(t, squares[:, None] * move * weight**2, masses)
            squares = squares @ move

    def _watch_tails(self, t: int, squares: Array, masses: Array) -> None:
        """A grid is laid for the likelihoods. Other weights may have their E[W²] at its ends, or beyond."""
        shares = squares / squares.sum()
        if not shares[~(shares <= _RARER * masses)].sum() < _MOST_IN_TAILS:
            self.give_up(t, "the variance of the next weights is infinite, or rests on very rare ones")
