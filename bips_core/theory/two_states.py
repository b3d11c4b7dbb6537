"""Two states, multinomial selection at every step: the count in the second state is itself a Markov chain.

That gives the law of the estimate at any N, and its large-deviation rate (Del Moral and Miclo, 2.31).
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.special import expit, gammaln, logit, rel_entr

from bips_core.errors import NoExactAnswer
from bips_core.exact.discrete.finite import FiniteLattice
from bips_core.numerics.arrays import Array
from bips_core.settings import Settings

_SHARES = (1 - np.cos(np.linspace(0, np.pi, 1025))) / 2  # closer near 0 and 1, where the entropy bends most
_MOST_TERMS = 3e9  # about half a minute
_CHUNK = 1 << 17
_ROUNDING = 1e-12


def check_count_chain(settings: Settings) -> None:
    if settings.chosen().keys() - {"N", "law", "children"} or settings.law != "multinomial":
        raise NoExactAnswer("tails are known for multinomial selection at every step, with no variant")


class TwoStates:
    """A `share` is that of the second state among the particles."""

    def __init__(self, lattice: FiniteLattice) -> None:
        if len(lattice.states[0]) != 2:
            raise NoExactAnswer("tails are known for models with two states")
        if not np.isfinite(lattice.log_potentials).all():
            raise NoExactAnswer("tails are known only where no state has likelihood zero")
        self.lattice, self.problem, self.output = lattice, lattice.problem, lattice.problem.output
        self.first_share = np.exp(lattice.log_initial[1])
        self.log_odds = np.diff(lattice.log_potentials)[:, 0]
        self.functions = self.problem.statistics(0, lattice.states[0])  # (state, statistic)
        self.exact = dict(zip(self.problem.times.tolist(), lattice.solution.values, strict=True))

    @cached_property
    def rates(self) -> Array:
        """The least of H over the event, where H_t(μ) = min over ν of H_{t-1}(ν) + KL(μ ‖ Φν)."""
        self.problem.limit_steps(_MOST_TERMS / len(_SHARES) ** 2, "the large-deviation rate")
        rates, costs, chances = {}, np.zeros(1), np.array([self.first_share])
        for t in range(self.problem.steps):
            arrived, weighted = _least_cost(_SHARES, costs, chances), self._weighed(t, _SHARES)
            if t in self.exact and self.output.measure == "selected":
                rates[t] = _least_cost(self._event_shares(t), arrived, weighted).min(initial=np.inf)
            elif t in self.exact:
                rates[t] = _least_cost(self._event_shares(t), costs, chances).min(initial=np.inf)
            costs, chances = arrived, self._moved(t, weighted)
        return np.array([rates[t] for t in self.problem.times]).clip(0)

    def at_size(self, N: int) -> tuple[Array, Array]:
        """The tail's probability, (time,), and the bias, (time, statistic)."""
        draws = self.problem.steps - 1 + len(self.exact) * (self.output.measure == "selected")
        if draws * (N + 1.0) ** 2 > _MOST_TERMS or N > 1e7:
            raise NoExactAnswer(f"the exact tail at N = {N:,} would take over a minute")
        tails, biases = {}, {}
        for t, shares, law in self._recorded_laws(N):
            estimates = self._estimates(shares)
            tails[t] = law[self._in_tail(t, estimates[:, 0])].sum()
            biases[t] = law @ (estimates - self.exact[t])
        times = self.problem.times
        return np.array([tails[t] for t in times]), np.array([biases[t] for t in times])

    def _recorded_laws(self, N: int) -> Iterator[tuple[int, Array, Array]]:
        """For each output time, the shares that the recorded measure can have, and their probabilities."""
        shares, law, chances = np.arange(N + 1) / N, np.ones(1), np.array([self.first_share])
        for t in range(self.problem.steps):
            law, weighted = _binomial_mixture(N, law, chances), self._weighed(t, shares)
            if t in self.exact and self.output.measure == "selected":
                yield t, shares, _binomial_mixture(N, law, weighted)
            elif t in self.exact:
                yield t, weighted if self.output.measure == "weighted" else shares, law
            chances = self._moved(t, weighted)

    def _weighed(self, t: int, shares: Array) -> Array:
        return expit(logit(shares) + self.log_odds[t])

    def _moved(self, t: int, shares: Array) -> Array:
        """Out of step t. The move out of the last is never used."""
        matrix = self.lattice.kernel(min(t + 1, self.problem.steps - 1))
        return ((1 - shares) * matrix[0, 1] + shares * matrix[1, 1]).clip(0, 1)

    def _estimates(self, shares: Array) -> Array:
        masses, columns = np.column_stack([1 - shares, shares]), self.problem.columns
        parts = [masses @ np.column_stack(columns.averaged(self.functions.T))]
        for s, levels, _ in columns.quantiles:
            values = self.functions[:, s]
            reached = masses[:, [values.argmin()]] >= levels * (1 - 1e-14)
            parts.append(np.where(reached, values.min(), values.max()))
        return np.hstack(parts)

    def _in_tail(self, t: int, estimates: Array) -> Array:
        """An estimate that equals the threshold but for rounding counts as in the tail."""
        threshold = self.output.tail
        assert threshold is not None
        side = 1 if threshold > self.exact[t][0] else -1
        return side * (estimates - threshold) >= -_ROUNDING * np.abs(self.functions[:, 0]).max()

    def _event_shares(self, t: int) -> Array:
        """The shares of particles that give the event, with its very boundary among them."""
        low, high = self.functions[:, 0]
        recorded = np.append(_SHARES, np.clip((self.output.tail - low) / (high - low or 1.0), 0, 1))
        recorded = recorded[self._in_tail(t, low + recorded * (high - low))]
        return expit(logit(recorded) - self.log_odds[t]) if self.output.measure == "weighted" else recorded


def _least_cost(shares: Array, costs: Array, chances: Array) -> Array:
    """For each share, the least of cost + KL(share ‖ chance) over the pairs of a cost and a chance."""
    least = np.empty(len(shares))
    inside = (shares > 0) & (shares < 1)
    slopes, offsets = -logit(chances), costs - np.log1p(-chances)
    usable = np.isfinite(slopes)
    lines = np.multiply.outer(shares[inside], slopes[usable])
    lines += offsets[usable]
    negentropy = rel_entr(shares[inside], 1.0) + rel_entr(1 - shares[inside], 1.0)
    least[inside] = lines.min(axis=1, initial=np.inf) + negentropy
    least[shares == 0], least[shares == 1] = offsets.min(), (costs - np.log(chances)).min()
    return least


def _binomial_mixture(N: int, law: Array, chances: Array) -> Array:
    """The law of a Binomial(N, p) count whose p is `chances[i]` with probability `law[i]`."""
    counts = np.arange(N + 1)
    log_choices = gammaln(N + 1) - gammaln(counts + 1) - gammaln(N + 1 - counts)
    mixture = np.zeros(N + 1)
    mixture[0], mixture[N] = law[chances == 0].sum(), law[chances == 1].sum()
    rows = np.flatnonzero((law > 1e-290) & (chances > 0) & (chances < 1))
    for chunk in np.array_split(rows, len(rows) * N // _CHUNK + 1):
        logs = np.multiply.outer(logit(chances[chunk]), counts)
        logs += log_choices
        logs += (N * np.log1p(-chances[chunk]) + np.log(law[chunk]))[:, None]
        mixture += np.exp(logs, out=np.zeros_like(logs), where=logs > -700).sum(axis=0)
    return mixture / mixture.sum()
