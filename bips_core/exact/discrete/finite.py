"""The forward algorithm, for a model that gives its `finite_form`."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import rel_entr

from bips_core.arrays import Array
from bips_core.errors import ModelError, NoExactAnswer
from bips_core.exact.discrete.lattice import Lattice
from bips_core.exact.discrete.problem import Problem, Solution, called, required_hook
from bips_core.model import Model
from bips_core.parameters import probabilities

_DRAWS = 4096


class FiniteLattice(Lattice):
    def __init__(self, problem: Problem) -> None:
        states, law, self.matrix = _finite_form(problem.model)
        if problem.source is not problem.model:
            own_states, law, _ = _finite_form(problem.source)
            if not np.array_equal(own_states, states):
                raise NoExactAnswer("the starting law is not on the model's states")
        size = len(states)
        problem.limit_steps(min(500_000, 2e7 / size, 3e10 / size**2), "the forward algorithm")
        self.problem, self.states, self.log_initial = problem, [states] * problem.steps, np.log(law)
        self._log_matrix = np.log(self.matrix)
        self._check_draws(states, law)

    def kernel(self, t: int) -> Array:
        return self.matrix

    def log_kernel(self, t: int, rows: Any, columns: Any) -> Array:
        return self._log_matrix[rows][:, columns]

    @property
    def lattice(self) -> Lattice:
        return self

    def lattices(self) -> Iterator[Lattice]:
        yield self

    @cached_property
    def solution(self) -> Solution:
        times = self.problem.times
        values = np.array([self.readout(t).values for t in times])
        method = f"forward algorithm on {len(self.matrix)} states"
        return Solution(values, 0 * values, self.flow.log_likelihood[times], np.zeros(len(times)), method)

    def _check_draws(self, states: Array, law: Array) -> None:
        """Refuse a finite form that is plainly not the law of what the model draws."""
        problem, rng = self.problem, np.random.default_rng(0)
        if not _fits(called(problem.source.initial, rng, _DRAWS), states, law):
            raise NoExactAnswer(
                "the initial probabilities of finite_form are not those of what initial draws"
            )
        for t in sorted({1, 2, problem.steps - 1} & set(range(1, problem.steps))):
            for row in rng.permutation(len(states))[:8]:
                drawn = called(problem.model.transition, rng, t, np.repeat(states[[row]], _DRAWS, axis=0))
                if not _fits(drawn, states, self.matrix[row]):
                    raise NoExactAnswer(
                        f"row {row} of finite_form's matrix is not what transition draws from at step {t}"
                    )


def _finite_form(model: Model) -> tuple[Array, Array, Array]:
    form = called(required_hook(model, "finite_form"))
    try:
        states, law, matrix = form
        size = len(states)
        law = probabilities("its initial law", law, size)
        return np.asarray(states), law, probabilities("its matrix", matrix, size, size)
    except (ModelError, TypeError, ValueError) as error:
        raise NoExactAnswer(f"finite_form must give states, an initial law and a matrix: {error}") from None


def _fits(drawn: Array, states: Array, law: Array) -> bool:
    """Whether each state's share of the draws is one that Chernoff's bound gives a chance above e^-30."""
    if np.shape(drawn) != (_DRAWS, *states.shape[1:]):
        return False
    direction = np.random.default_rng(0).uniform(1, 2, states[0].size)  # tells vector states apart
    keys, drawn_keys = (np.reshape(x, (len(x), -1)) @ direction for x in (states, drawn))
    order = np.argsort(keys)
    places = order[np.searchsorted((keys[order][1:] + keys[order][:-1]) / 2, drawn_keys)]
    shares = np.bincount(places, minlength=len(states)) / _DRAWS
    surprise = _DRAWS * (rel_entr(shares, law) + rel_entr(1 - shares, 1 - law))
    return np.allclose(states[places], drawn) and bool(surprise.max() < 30)
