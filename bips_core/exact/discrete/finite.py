"""The forward algorithm, for a model that gives its `finite_form`."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bips_core.derivation.optional import is_derived
from bips_core.errors import ModelError, NoExactAnswer
from bips_core.exact.discrete.lattice import NEGLIGIBLE, Lattice, LogLattice, log_sum, small_exp
from bips_core.exact.discrete.problem import Problem, Solution, called, required_hook
from bips_core.interface.closed_forms import finite_initial_fault, finite_move_fault
from bips_core.interface.finite_states import matrix_at
from bips_core.interface.model import Model
from bips_core.interface.parameters import probabilities
from bips_core.interface.record import spread_steps
from bips_core.numerics.arrays import Array

_TESTED_STEPS = 32


class FiniteLattice(LogLattice):
    is_finite = True

    def __init__(self, problem: Problem) -> None:
        states, law, self.matrix = _finite_form(problem.model, problem.record.steps)
        if problem.source is not problem.model:
            own_states, law, _ = _finite_form(problem.source, problem.record.steps)
            if not np.array_equal(own_states, states):
                raise NoExactAnswer("the starting law is not on the model's states")
        size = len(states)
        problem.limit_steps(min(500_000, 2e7 / size, 3e10 / size**2), "the forward algorithm")
        self.problem, self.states, self.log_initial = problem, [states] * problem.steps, np.log(law)
        self._log_matrix = np.log(self.matrix)
        fault = called(finite_initial_fault, problem.source, states, law)
        tested: Sequence[int] = range(1, problem.steps)
        if is_derived(problem.model, "finite_form"):  # each of its programs has been compared with the method
            tested = spread_steps(problem.steps, _TESTED_STEPS)
        if fault := fault or called(finite_move_fault, problem.model, states, self.matrix, tested):
            raise NoExactAnswer(fault)

    def kernel(self, t: int) -> Array:
        return matrix_at(self.matrix, t)

    def push(self, t: int, log_masses: Array) -> Array:
        return _product(self.kernel(t).T, matrix_at(self._log_matrix, t).T, log_masses)

    def pull(self, t: int, log_values: Array) -> Array:
        return _product(self.kernel(t), matrix_at(self._log_matrix, t), log_values)

    @property
    def lattice(self) -> Lattice:
        return self

    @cached_property
    def solution(self) -> Solution:
        times = self.problem.times
        values = np.array([self.readout(t).values for t in times])
        name = "forward-backward" if self.problem.smoothed else "forward"
        method = f"{name} algorithm on {len(self.states[0])} states"
        method += ", derived from initial and transition" * is_derived(self.problem.model, "finite_form")
        return Solution(values, 0 * values, self.flow.log_likelihood[times], np.zeros(len(times)), method)


def _product(matrix: Array, log_matrix: Array, log_vector: Array) -> Array:
    """What underflows in a plain product is redone in logs."""
    peak = max(log_vector.max(), -1e300)
    plain = matrix @ small_exp(log_vector - peak)
    logs, faint = np.log(plain) + peak, plain < 1e18 * NEGLIGIBLE
    if faint.any():
        logs[faint] = log_sum(log_matrix[faint] + log_vector, axis=1)
    return logs


def _finite_form(model: Model, steps: int) -> tuple[Array, Array, Array]:
    form = called(required_hook(model, "finite_form"))
    try:
        states, law, matrix = form
        size = len(states)
        law = probabilities("its initial law", law, size)
        if np.ndim(matrix) != 3:
            return np.asarray(states), law, probabilities("its matrix", matrix, size, size)
        if len(matrix) != steps:
            raise ValueError(f"it has {len(matrix)} matrices for {steps} steps")
        moves = [probabilities(f"its matrix {t}", matrix[t], size, size) for t in range(1, steps)]
        return np.asarray(states), law, np.array([np.eye(size), *moves])  # no move leads into step 0
    except (ModelError, TypeError, ValueError) as error:
        raise NoExactAnswer(f"finite_form must give states, an initial law and a matrix: {error}") from None
