"""Which exact filter suits a model, and its results under the names that a store gives them."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from bips_core.derivation.optional import attempted, derived_from
from bips_core.engine.columns import EstimateColumns
from bips_core.engine.estimates import columns_for, has_default_statistics
from bips_core.errors import NoExactAnswer
from bips_core.exact.answers import Answer, require_known
from bips_core.exact.continuous import gaussian, solver_steps
from bips_core.exact.continuous.chains import feynman_kac, stepped_chain, weighing_rate
from bips_core.exact.continuous.grid import GridFilter
from bips_core.exact.continuous.linear import derived_form
from bips_core.exact.continuous.moran_variance import moran_variances
from bips_core.exact.continuous.solver_steps import Solution, SolverSteps
from bips_core.interface.model import Chain, Diffusion, Signal, hook, needs_data
from bips_core.interface.probe import sample_states
from bips_core.interface.record import ContinuousRecord
from bips_core.models.continuous.linear import KalmanBucy, LinearDiffusion, exact_step
from bips_core.settings import Output, Settings

_HALVED = "error: the change on using every second row of the record"
_REFINED = "error: the change from a coarser and narrower grid"


class ContinuousAnswers:
    def __init__(self, model: Signal, record: ContinuousRecord, output: Output) -> None:
        self.model, self.record, self.output = model, record, output
        self.times = np.array(output.times, float)

    def exact(self) -> Answer:
        with np.errstate(all="ignore"):
            solution, error, method = self._true_filter()
        arrays = {
            "exact": solution.estimates,
            "exact_error": error.estimates,
            "exact_log_likelihood": solution.log_likelihood,
            "exact_log_likelihood_error": error.log_likelihood,
        }
        return Answer(arrays, method)

    def limits(self, settings: Settings) -> Answer:
        require_known(settings)
        if settings.method != "moran" or not isinstance(self.model, Chain):
            raise NoExactAnswer("in continuous time, only moran on a chain has a formula for its variance")
        exact = self.exact().arrays
        of_estimates, of_likelihood = moran_variances(
            self.model, self.record, self.output, exact["exact"], exact["exact_error"]
        )
        arrays = {"asymptotic_variance": of_estimates, "asymptotic_variance_log_likelihood": of_likelihood}
        return Answer(arrays, "Del Moral and Miclo's formula, by the trapezoid rule")

    def at_size(self, settings: Settings) -> Answer:
        require_known(settings)
        if settings.M is None:
            raise NoExactAnswer("moran simulates a chain exactly, so there is no discretised model")
        table, error = solver_steps.of_method(self.record, self.times, settings), None
        with np.errstate(all="ignore"):
            if isinstance(self.model, Chain):
                solution = stepped_chain(self.model, table, self.output)
                method = "forward recursion, exact to rounding"
            elif self._linear_form is not None and not table.polynomial:
                assert isinstance(self.model, Diffusion)
                model = self.model if hook(self.model, "linear_form") else KalmanBucy(*self._linear_form)
                step = gaussian.scheme_step(model, settings.scheme, table.dt)
                solution = gaussian.kalman(self._linear_form, step, table, self._columns)
                method = "Kalman filter, exact to rounding"
            else:
                (solution, error), method = self._grid.solve(table, settings.scheme), f"grid; {_REFINED}"
        arrays = {
            "discretised": solution.estimates,
            "discretised_error": np.zeros_like(solution.estimates) if error is None else error.estimates,
            "discretised_log_likelihood": solution.log_likelihood,
        }
        return Answer(arrays, method)

    def _true_filter(self) -> tuple[Solution, Solution, str]:
        model, output = self.model, self.output
        if isinstance(model, Chain) and not needs_data(model):
            whole, in_thirds = (feynman_kac(model, self.times, output, pieces) for pieces in (1, 3))
            return whole, whole.distance(in_thirds), "matrix exponential; error: its rounding"
        fine, coarser = solver_steps.of_record(self.record, self.times, self._steps())

        def by(name: str, solve: Callable[[SolverSteps], Solution]) -> tuple[Solution, Solution, str]:
            solution = solve(fine)
            return solution, solution.distance(*map(solve, coarser)), f"{name}; {_HALVED}"

        if isinstance(model, Chain):
            return by("Wonham filter", lambda table: stepped_chain(model, table, output))
        if (form := self._linear_form) is not None:
            return by(
                self.kalman_bucy,
                lambda t: gaussian.kalman(form, exact_step(form.A, form.B, t.dt), t, self._columns),
            )
        if (benes_form := hook(model, "benes_form")) and has_default_statistics(model):
            start, gain = benes_form()
            return by(
                "Beneš filter", lambda table: gaussian.benes(start, gain, table, self.times, self._columns)
            )
        return *self._grid.solve(fine, None, coarser), f"grid; {_REFINED}, plus that from steps twice as long"

    def _steps(self) -> int:
        if isinstance(self.model, Chain):
            rate, work = weighing_rate(self.model, self.record), len(self.model.initial) ** 2
        elif (form := self._linear_form) is not None:
            rate, work = float(np.linalg.norm(form.H @ form.B)), len(form.A) ** 3
        else:
            return solver_steps.LEAST_STEPS
        return solver_steps.steps_needed(self.record, rate, work)

    @cached_property
    def _columns(self) -> EstimateColumns:
        return columns_for(self.model, self.output, sample_states(self.model))

    @cached_property
    def _linear_form(self) -> LinearDiffusion | None:
        return None if isinstance(self._linear, str) else self._linear

    @cached_property
    def _linear(self) -> LinearDiffusion | str:
        """Or what stands in its way."""
        if not needs_data(self.model) or not has_default_statistics(self.model):
            return "the Kalman-Bucy filter is for a model with h, and with the default statistics"
        if linear_form := hook(self.model, "linear_form"):
            return LinearDiffusion(*(np.asarray(part, float) for part in linear_form()))
        try:
            derived = derived_from(self.model)
            return attempted(derived_form, derived.model) if derived else "the model gives none"
        except NoExactAnswer as obstacle:
            return str(obstacle)

    @property
    def kalman_bucy(self) -> str:
        """That filter's name and origin, or "" if the model is not linear."""
        origin = "" if hook(self.model, "linear_form") else ", derived from initial, drift, diffusion and h"
        return "" if self._linear_form is None else f"Kalman-Bucy filter{origin}"

    def require_one_dimension(self) -> None:
        if (d := sample_states(self.model)[0].size) > 1:
            raise NoExactAnswer(
                f"no closed form applies ({self._linear}), and a grid needs one dimension, not {d}"
            )

    @cached_property
    def _grid(self) -> GridFilter:
        assert isinstance(self.model, Diffusion)
        self.require_one_dimension()
        return GridFilter(self.model, self.record, self.output)
