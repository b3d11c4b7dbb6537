"""One chain: a population of points, tempered from the prior to the posterior and then moved there.

At temperature β the target is prior × estimate^β, on the points and the filters' draws together (Duan and
Fulop, "Density-tempered marginalized sequential Monte Carlo samplers"). A point keeps its estimate until a
move is accepted, so at β = 1 its law is the exact posterior, whatever N is.

Methods that need estimates are generators: they yield scores, and are sent the log-likelihoods.
"""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from scipy import optimize, stats
from scipy.special import logsumexp

from bips_core.numerics.arrays import Array
from sweeps.fitting.priors import log_prior

T = TypeVar("T")
Steps = Generator[Array, Array, T]

FREEDOM = 6  # of the independent proposal, whose tails are then heavier than the posterior's
_KEPT_ESS = 0.5  # the share of the population that a rise in temperature leaves effective
_FORGOTTEN, _MOST_MOVES = 0.35, 30  # moves go on until the correlation with their start is this low
_MOST_BATCHES, _MOST_TEMPERATURES = 30, 500


class NoLikelihood(Exception):
    """Too few of the prior's draws have a likelihood above zero. Its arguments: how many, of how many."""


class TemperingStalled(Exception):
    """The temperature does not reach 1."""


def in_lockstep(chains: Sequence[Steps[T]], log_likelihood: Callable[[Array], Array]) -> list[T]:
    """Run the generators to their ends, with one call for what all of them ask at each round."""
    answers: dict[int, Any] = dict.fromkeys(range(len(chains)))
    results = {}
    while True:
        asked = {}
        for k, answer in answers.items():
            try:
                asked[k] = chains[k].send(answer)
            except StopIteration as end:
                results[k] = end.value
        if not asked:
            return [results[k] for k in range(len(chains))]
        found = log_likelihood(np.concatenate(list(asked.values())))
        answers = dict(zip(asked, np.split(found, np.cumsum([*map(len, asked.values())])[:-1]), strict=True))


def effective_size(log_weights: Array) -> float:
    if not (log_weights > -np.inf).any():
        return 0.0
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / (weights**2).sum())


def student_like(scores: Array, weights: Array | None = None) -> "Student":
    """A multivariate t with these points' mean, and their covariance as its shape."""
    shape = np.atleast_2d(np.cov(scores, rowvar=False, aweights=weights, ddof=0))
    shape += np.diag(1e-9 * shape.diagonal() + 1e-24)
    return Student(np.average(scores, axis=0, weights=weights), np.linalg.cholesky(shape))


@dataclass(frozen=True)
class Student:
    """By its Cholesky factor, since scipy's own refuses scales that differ by many orders of magnitude."""

    centre: Array
    root: Array

    def from_uniforms(self, uniforms: Array) -> Array:
        """Draws, from one uniform number more than there are parameters for each."""
        spread = np.sqrt(FREEDOM / stats.chi2.ppf(uniforms[:, -1:], FREEDOM))
        return self.centre + (spread * stats.norm.ppf(uniforms[:, :-1])) @ self.root.T

    def whitened(self, differences: Array) -> Array:
        return np.linalg.solve(self.root, differences.T).T

    def log_density(self, scores: Array) -> Array:
        d, squares = len(self.centre), (self.whitened(scores - self.centre) ** 2).sum(axis=1)
        constant = (
            math.lgamma((FREEDOM + d) / 2) - math.lgamma(FREEDOM / 2) - d / 2 * math.log(FREEDOM * math.pi)
        )
        return constant - np.log(self.root.diagonal()).sum() - (FREEDOM + d) / 2 * np.log1p(squares / FREEDOM)


@dataclass(frozen=True)
class TemperedChain:
    scores: Array  # (draw, parameter). One point's draws follow each other, so autocorrelations are true
    log_likelihoods: Array  # the estimate that each draw kept
    tempered_log_evidence: float
    log_weights: Array  # of the independent proposals at the posterior, as an importance sample
    temperatures: int
    acceptance: float  # at the posterior


class Population:
    def __init__(self, rng: np.random.Generator, size: int, dimension: int) -> None:
        self.rng, self.size, self.dimension = rng, size, dimension
        self.scores, self.log_likelihoods = np.empty((0, dimension)), np.empty(0)
        self.temperature, self.temperatures, self.log_evidence = 0.0, 0, 0.0
        self._independent_share = 0.7

    def start(self) -> Steps[None]:
        """Draw from the prior, and again while most points have no likelihood."""
        for _ in range(_MOST_BATCHES):
            scores = self.rng.standard_normal((self.size, self.dimension))
            self.log_likelihoods = np.append(self.log_likelihoods, (yield scores))
            self.scores = np.vstack([self.scores, scores])
            if (alive := int(np.isfinite(self.log_likelihoods).sum())) >= self.size / 2:
                return
        if alive < 2 * self.dimension + 4:
            raise NoLikelihood(alive, len(self.scores))

    def reweight(self) -> None:
        """Raise the temperature, fit the proposals to the weighted points, and resample them."""
        alive, self.temperatures = np.isfinite(self.log_likelihoods), self.temperatures + 1
        if self.temperatures > _MOST_TEMPERATURES:
            raise TemperingStalled
        scores, estimates, room = self.scores[alive], self.log_likelihoods[alive], 1 - self.temperature
        gaps = estimates - estimates.max()

        def surplus(log_rise: float) -> float:
            return effective_size(math.exp(log_rise) * gaps) - _KEPT_ESS * len(gaps)

        if surplus(math.log(room)) >= 0:
            rise, self.temperature = room, 1.0
        else:
            rise = math.exp(optimize.brentq(surplus, -740, math.log(room), xtol=1e-3))
            self.temperature += rise
        self.log_evidence += float(logsumexp(rise * estimates)) - math.log(len(alive))
        weights = np.exp(rise * gaps)
        self._student = student_like(scores, weights)
        shares = np.cumsum(weights) / weights.sum()
        parents = shares[:-1].searchsorted((self.rng.random() + np.arange(self.size)) / self.size)
        self.scores, self.log_likelihoods = scores[parents], estimates[parents]
        self._guides = np.unique(self.scores, axis=0)

    def rejuvenate(self) -> Steps[int]:
        """Move the points until they have forgotten where they were. Returns the number of moves."""
        start, moves, jumps, tries = self.scores.copy(), 0, np.zeros(2), np.ones(2)
        while moves < _MOST_MOVES and (not moves or _correlation(start, self.scores) > _FORGOTTEN):
            before, moves = self.scores.copy(), moves + 1
            is_independent, _ = yield from self._move()
            squares = (self._student.whitened(self.scores - before) ** 2).sum(axis=1)
            jumps += np.bincount(is_independent, np.minimum(squares, 2 * self.dimension), 2)
            tries += np.bincount(is_independent, minlength=2)
        walk, independent = jumps / tries + 1e-9
        self._independent_share = float(np.clip(independent / (independent + walk), 0.2, 0.9))
        return moves

    def _move(self) -> Steps[tuple[Array, Array]]:
        """One Metropolis-Hastings step for each point, from the t or by the difference of two guides.

        Returns which proposals were from the t, and their importance weights for the posterior.
        """
        rng, n, d, student = self.rng, self.size, self.dimension, self._student
        is_independent = rng.random(n) < self._independent_share
        one, other = self._guides[rng.integers(len(self._guides), size=(2, n))]
        lengths = np.where(rng.random(n) < 0.1, 1.0, 2.38 / math.sqrt(2 * d) * 0.1 ** rng.random(n) ** 2)
        steps = lengths[:, None] * (one - other + 0.01 * rng.standard_normal((n, d)) @ student.root.T)
        fresh = student.from_uniforms(rng.uniform(1e-16, 1 - 1e-16, (n, d + 1)))
        proposed = np.where(is_independent[:, None], fresh, self.scores + steps)
        estimates = yield proposed

        def log_weights(scores: Array, log_likelihoods: Array) -> Array:
            target = log_prior(scores) + self.temperature * log_likelihoods
            return target - is_independent * student.log_density(scores)

        new = log_weights(proposed, estimates)
        accepted = -rng.exponential(size=n) < new - log_weights(self.scores, self.log_likelihoods)
        self.scores[accepted], self.log_likelihoods[accepted] = proposed[accepted], estimates[accepted]
        return is_independent, new[is_independent]

    def run(self, draws: int) -> Steps[TemperedChain]:
        """The draws come after all adaptation, from a fixed kernel and a fixed number of moves."""
        yield from self.start()
        while self.temperature < 1:
            self.reweight()
            moves = yield from self.rejuvenate()
        self._student, self._guides = student_like(self.scores), np.unique(self.scores, axis=0)
        kept, log_weights, accepted = [], [], []
        for _ in range(-(-draws // self.size)):
            for _ in range(max(1, moves // 3)):
                before = self.scores.copy()
                log_weights.append((yield from self._move())[1])
                accepted.append((self.scores != before).any(axis=1).mean())
            kept.append(np.column_stack([self.scores, self.log_likelihoods]))
        table = np.stack(kept, axis=1).reshape(-1, self.dimension + 1)
        table = table[np.arange(draws) * len(table) // draws]
        weights, acceptance = np.concatenate(log_weights), float(np.mean(accepted))
        return TemperedChain(
            table[:, :-1], table[:, -1], self.log_evidence, weights, self.temperatures, acceptance
        )


def _correlation(before: Array, after: Array) -> float:
    """The largest of any parameter."""
    a, b = before - before.mean(axis=0), after - after.mean(axis=0)
    return float(((a * b).sum(axis=0) / np.sqrt((a * a).sum(axis=0) * (b * b).sum(axis=0) + 1e-300)).max())
