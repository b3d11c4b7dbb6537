"""The weights and transition kernels of each variant of the filter, in the limit of many particles."""

from functools import cached_property

import numpy as np

from bips_core.errors import NoExactAnswer
from bips_core.exact.discrete.lattice import NEGLIGIBLE, Lattice, LogLattice, log_sum, small_exp
from bips_core.exact.discrete.problem import log_values
from bips_core.interface.checked_model import CheckedModel
from bips_core.interface.model import hook
from bips_core.methods.discrete.optimal import optimal_move
from bips_core.numerics.arrays import Array
from bips_core.settings import Settings
from bips_core.theory.proposals import later_worth, log_proposal_weights

_LOG_LARGEST = 200.0


class System:
    """A step weighs by `weight`, takes the weighted estimates, weighs by `look_ahead`, may select, and moves.

    A move takes the look-ahead back out of the weight, and one that sees the observation takes its likelihood
    in. So a weight changes on the way too, by `log_increments`, and `move` carries the mean of that change.
    """

    def __init__(self, lattice: Lattice, settings: Settings) -> None:
        self.lattice, self.flow, self.settings = lattice, lattice.flow, settings
        self.steps = len(lattice.states)
        self.entries = sum(len(states) ** 2 for states in lattice.states)
        model, mutation = lattice.problem.model, settings.mutation
        self._propose = hook(model, "propose") if mutation in ("guided", "auxiliary") else None
        self._guess = hook(model, "look_ahead") if mutation == "auxiliary" else None
        optimal = optimal_move(CheckedModel(model)) if self._propose or self._guess else None
        if mutation == "auxiliary" and optimal and not self._guess:
            self._guess = optimal.look_ahead  # beside `propose`, the closed form need only be a guess at Kg
        self._is_guided = bool(self._propose or not self._guess or optimal)
        self.has_own_weights = bool(self._propose or self._guess)  # which need not be bounded
        self._is_plain = mutation == "plain"
        self._aheads: dict[int, Array] = {}
        self._proposed: dict[int, Array] = {}

    def arriving(self, t: int) -> Array:
        """The law that the weighted particles stand for as they arrive at step t."""
        return self.flow.measure(t, predicted=not self._takes_likelihood(t))

    def leaving(self, t: int) -> Array:
        """The same, just before they select."""
        law = self.flow.measure(t, predicted=False)
        return law if self._is_plain else law * self.look_ahead(t)

    def weight(self, t: int) -> Array:
        return np.ones_like(self._ratios[t]) if self._takes_likelihood(t) else self._ratios[t]

    def look_ahead(self, t: int) -> Array | float:
        if not self._looks(t + 1):
            return 1.0
        if t not in self._aheads:
            self._aheads[t] = self._guessed(t + 1) if self._guess else self._expected_ratios[t]
        return self._aheads[t]

    def factor(self, t: int) -> Array:
        return self._ratios[t] if self._is_plain else self.weight(t) * self.look_ahead(t)

    def move(self, t: int) -> Array:
        kernel = self.lattice.kernel(t)
        if self._is_plain:
            return kernel
        if self._takes_likelihood(t):
            kernel = kernel * self._ratios[t]
        return kernel * self._undone(t) if self._looks(t) else kernel

    def log_increments(self, t: int) -> Array | None:
        """How a weight changes on its way to step t: (start, end), (start, 1) or not at all."""
        if not self._sees(t) or (self._looks(t) and not self.has_own_weights):
            return None
        if not (self._looks(t) or self._is_guided):  # a plain move, with no look-ahead to take back
            return None
        logs = np.log(self._undone(t)) if self._looks(t) else 0.0
        if self._propose:
            if t not in self._proposed:
                self._proposed[t] = log_proposal_weights(self.lattice, self._propose, t, self._worth[t])
            logs = logs + self._proposed[t] + np.log(self._ratios[t])
        elif self._is_guided:
            logs = logs + np.log(self._expected_ratios[t - 1])[:, None]
        return np.nan_to_num(logs).clip(-_LOG_LARGEST, _LOG_LARGEST)

    def move_of_squares(self, t: int) -> Array:
        increments = self.log_increments(t)
        return self.move(t) if increments is None else self.move(t) * np.exp(increments)

    @cached_property
    def underflow(self) -> int:
        """The first step at which the filter owes anything to a mass that plain products drop."""
        if not isinstance(self.lattice, LogLattice):
            return self.steps
        masses = np.exp(self.flow.log_predicted[0])
        for t in range(self.steps):
            masses = masses @ self.lattice.kernel(t) if t else masses
            masses = np.where(masses > NEGLIGIBLE, masses * self._ratios[t], 0.0)
            if not masses.sum() > self.flow.measure(t, predicted=False).sum() - 1e-6:
                return t
        return self.steps

    def _sees(self, t: int) -> bool:
        """Whether the way to step t depends on its observation."""
        settings, record = self.settings, self.lattice.problem.record
        return (
            settings.mutation != "plain" and settings.first_step < t < self.steps and not record.is_missing(t)
        )

    def _takes_likelihood(self, t: int) -> bool:
        return self._is_guided and self._sees(t)

    def _looks(self, t: int) -> bool:
        mutation = self.settings.mutation
        due = mutation == "conditional" or (mutation == "auxiliary" and self.settings.selects_at(t - 1))
        return due and self._sees(t)

    def _undone(self, t: int) -> Array:
        ahead = np.asarray(self.look_ahead(t - 1))
        return np.where(ahead > 0, 1 / ahead, 0.0)[:, None]

    def _guessed(self, t: int) -> Array:
        """The model's own look-ahead to step t, scaled to mean one."""
        assert self._guess is not None
        x, log_filter = self.lattice.states[t - 1], self.flow.log_filter(t - 1)
        logs = log_values(self._guess, (len(x),), t, x.copy(), self.lattice.problem.record.observation(t))
        guessed = small_exp((logs - log_sum(log_filter + logs)).clip(max=_LOG_LARGEST))
        if not (np.exp(log_filter) * self._expected_ratios[t - 1])[~(guessed > 0)].sum() < 1e-9:
            raise NoExactAnswer(
                f"look_ahead gives no weight to states that can lead to step {t}'s observation"
            )
        return guessed

    @cached_property
    def _ratios(self) -> list[Array]:
        predicted, ratios = np.concatenate(self.flow.log_predicted), np.concatenate(self.flow.log_ratios)
        ends = np.cumsum([len(states) for states in self.lattice.states])
        return np.split(np.where(predicted > -np.inf, small_exp(ratios), 0.0), ends[:-1])

    @cached_property
    def _worth(self) -> list[Array]:
        return later_worth(self.lattice, self._ratios)

    @cached_property
    def _expected_ratios(self) -> list[Array]:
        """Kḡ of the next step."""
        return [self.lattice.kernel(t) @ self._ratios[t] for t in range(1, self.steps)]
