"""Choosing among the exact filters by the optional methods that a model has, written or derived."""

from functools import cached_property

from bips_core.derivation.optional import density_fault, derived_from, lattice_hook, obstacle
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
        if not (hook(self.problem.model, "linear_steps") and hook(self.problem.source, "linear_steps")):
            return self.finite
        if fault := density_fault(self.problem.model, normalised=False):
            raise NoExactAnswer(fault)
        try:
            kalman = KalmanFilter(self.problem)
            _ = kalman.solution
        except NoExactAnswer:  # as for a model's own statistics at very many times
            if isinstance(self._finite, NoExactAnswer):
                raise
            return self._finite
        return kalman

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
            if name := lattice_hook(model, is_scalar=self.problem.sample.ndim == 1):
                return (FiniteLattice if name == "finite_form" else Quadrature)(self.problem)
            if derived_from(model):
                return NoExactAnswer(obstacle(model))
        except NoExactAnswer as refusal:
            return refusal
        return NoExactAnswer(
            f"{type(model).__name__} has neither a finite_form nor a one-dimensional transition_log_density "
            "of its own"
        )
