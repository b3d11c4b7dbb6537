"""Choosing among the exact filters by the hooks that a model has."""

from functools import cached_property

from bips_core.errors import NoExactAnswer
from bips_core.exact.discrete.finite import FiniteLattice
from bips_core.exact.discrete.kalman import KalmanFilter
from bips_core.exact.discrete.problem import Problem
from bips_core.exact.discrete.quadrature import Quadrature
from bips_core.interface.model import MeanFieldModel, hook


class Filters:
    """The exact filters of one problem. Each is made when first needed, and a refusal is remembered too."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @cached_property
    def best(self) -> KalmanFilter | FiniteLattice | Quadrature:
        if hook(self.problem.model, "linear_form") and hook(self.problem.source, "linear_form"):
            return KalmanFilter(self.problem)
        return self.finite

    @property
    def finite(self) -> FiniteLattice | Quadrature:
        """The model on finitely many states, which the asymptotic variances need."""
        if isinstance(self._finite, NoExactAnswer):
            raise NoExactAnswer(str(self._finite))
        return self._finite

    @cached_property
    def _finite(self) -> FiniteLattice | Quadrature | NoExactAnswer:
        model = self.problem.model
        if isinstance(model, MeanFieldModel):
            return NoExactAnswer("the model's move depends on its filter")
        try:
            if hook(model, "finite_form"):
                return FiniteLattice(self.problem)
            if hook(model, "transition_log_density"):
                return Quadrature(self.problem)
        except NoExactAnswer as refusal:
            return refusal
        return NoExactAnswer(
            f"{type(model).__name__} has neither a finite_form nor a one-dimensional transition_log_density "
            "of its own"
        )
