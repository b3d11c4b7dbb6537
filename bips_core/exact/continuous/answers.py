"""Which exact filter suits a model, and its results under the names that a store gives them."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from bips_core.derivation.optional import derived_like
from bips_core.engine.columns import EstimateColumns
from bips_core.engine.estimates import columns_for, has_default_statistics
from bips_core.errors import NoExactAnswer
from bips_core.exact.answers import Answer, attempt, joined, require_known
from bips_core.exact.continuous import gaussian, solver_steps
from bips_core.exact.continuous.breaks import breaks, steps_to_follow
from bips_core.exact.continuous.chains import feynman_kac, stepped_chain, weighing_rate
from bips_core.exact.continuous.grid import GridFilter
from bips_core.exact.continuous.linear import LinearSignal
from bips_core.exact.continuous.moran_variance import moran_variances
from bips_core.exact.continuous.solver_steps import LEAST_STEPS, Solution, SolverSteps
from bips_core.interface.model import Chain, Signal, has_jumps, hook, needs_data, timed, weighing_method
from bips_core.interface.probe import sample_states
from bips_core.interface.record import ROWS, ContinuousRecord
from bips_core.methods.continuous.weights import observation_noise
from bips_core.numerics.arrays import Array
from bips_core.settings import Output, Settings

_HALVED = "error: the change on using every second row of the record"
_LONGER = "error: the change with longer steps"
_REFINED = "error: the change from a coarser and narrower grid"
_CALL = 30_000  # the work of calling a model at a step, in products
_STEPS_A_ROW = 16  # at least, between two rows at which alone the signal is seen
_MOST_IN_TIME = 2**18  # steps of a closed form that a model's changes in time may ask for


class ContinuousAnswers:
    """With a `start`, those of a filter that is given that model's initial law."""

    def __init__(self, model: Any, record: ContinuousRecord, output: Output, start: Any = None) -> None:
        self.model, self.record, self.output, self.start = model, record, output, start or model
        self.times = np.array(output.times, float)
        self._latest_start: tuple[Any, ContinuousAnswers] | None = None

    def started(self, start: Signal | None) -> "ContinuousAnswers":
        """Only the latest is kept, since each may hold large grids."""
        if start is None:
            return self
        if not self._latest_start or self._latest_start[0] is not start:
            own = derived_like(self.model, start, self.record)
            self._latest_start = start, type(self)(self.model, self.record, self.output, own)
        return self._latest_start[1]

    def exact(self) -> Answer:
        parts = [self._filter("exact")]
        if self.output.smoothers:
            parts.append(attempt("smoother", self._smoother))
        return joined(parts)

    def from_start(self, start: Signal) -> Answer:
        answer = self.started(start)._filter("exact_from_start")
        return Answer(answer.arrays, f"from the start: {answer.method}")

    def limits(self, settings: Settings) -> Answer:
        require_known(settings)
        if settings.start is None:
            return self._variances(settings)
        variances = attempt("variance", partial(self.started(settings.start)._variances, settings))
        return joined([variances, attempt("filter from the start", partial(self.from_start, settings.start))])

    def _variances(self, settings: Settings) -> Answer:
        if settings.method != "moran" or settings.M:
            raise NoExactAnswer("without a mesh, only moran on a chain has a formula for its variance")
        solution, error, _ = self._true_filter
        of_estimates, of_likelihood = moran_variances(
            self.model, self.record, self.output, solution.estimates, error.estimates, self.start
        )
        arrays = {"asymptotic_variance": of_estimates, "asymptotic_variance_log_likelihood": of_likelihood}
        return Answer(arrays, "Del Moral and Miclo's formula, by the trapezoid rule")

    @np.errstate(all="ignore")
    def at_size(self, settings: Settings) -> Answer:
        require_known(settings)
        if settings.start is not None:
            return self.started(settings.start).at_size(settings.replace(start=None))
        if settings.M is None and self.record.form != ROWS:
            raise NoExactAnswer("moran simulates a chain exactly, so there is no discretised model")
        table, error = solver_steps.of_method(self.record, self.times, settings), None
        if isinstance(self.model, Chain):
            solution = stepped_chain(self.model, table, self.output, self.start)
            method = "forward recursion, exact to rounding"
        elif self.linear is not None and not table.polynomial:
            solution = gaussian.kalman(self.linear, table, settings.scheme, self._columns)
            method = "Kalman filter, exact to rounding"
        else:
            (solution, error), method = self.grid.solve(table, settings.scheme), f"grid; {_REFINED}"
        arrays = {
            "discretised": solution.estimates,
            "discretised_error": np.zeros_like(solution.estimates) if error is None else error.estimates,
            "discretised_log_likelihood": solution.log_likelihood,
        }
        return Answer(arrays, method)

    def _filter(self, name: str) -> Answer:
        solution, error, method = self._true_filter
        kinds = zip(("", "_log_likelihood"), solution, error, strict=True)
        arrays = {
            f"{name}{kind}{part}": own.copy()
            for kind, *pair in kinds
            for part, own in zip(("", "_error"), pair, strict=True)
        }
        return Answer(arrays, method)

    def _smoother(self) -> Answer:
        solution, error, method = self._solved(np.append(self.times, self.record.horizon), smoothed=True)
        arrays = {"exact_smoothed": solution.estimates[:-1], "exact_smoothed_error": error.estimates[:-1]}
        return Answer(arrays, f"smoother: {method.partition(';')[0]}, and back")

    @cached_property
    def _true_filter(self) -> tuple[Solution, Solution, str]:
        return self._solved(self.times, smoothed=False)

    @np.errstate(all="ignore")
    def _solved(self, times: Array, *, smoothed: bool) -> tuple[Solution, Solution, str]:
        """The solution, its error, and how they were found."""
        model, output, record, linear = self.model, self.output, self.record, self.linear
        is_chain, at_rows = isinstance(model, Chain), record.form == ROWS
        if is_chain and not (needs_data(model) or timed(model) or smoothed):
            whole, in_thirds = (feynman_kac(model, times, output, pieces, self.start) for pieces in (1, 3))
            return whole, whole.distance(in_thirds), "matrix exponential; error: its rounding"
        is_costly = linear is None and (bool(timed(model)) or has_jumps(model))
        ends, most = breaks(model, record, times.max()), _MOST_IN_TIME // (1 if is_chain or linear else 8)
        steps = steps_to_follow(model, record.horizon, times.max(), ends, self._steps(is_costly), most)
        fine, coarser = solver_steps.of_record(record, times, steps, ends, thinned=is_costly)
        own_lengths = bool(timed(model) - {weighing_method(model)}) or (
            at_rows and (is_chain or bool(linear))
        )
        fine, *coarser = (
            replace(each, own_lengths=own_lengths, smoothed=smoothed) for each in (fine, *coarser)
        )

        def by(name: str, solve: Callable[[SolverSteps], Solution]) -> tuple[Solution, Solution, str]:
            solution, how = solve(fine), _HALVED if needs_data(model) and not at_rows else _LONGER
            return solution, solution.distance(*map(solve, coarser)), f"{name}; {how}"

        if is_chain:
            name = "Wonham filter" if weighing_method(model) == "h" else "forward recursion"
            return by(name, lambda table: stepped_chain(model, table, output, self.start))
        if linear is not None:
            return by(self.kalman_bucy, lambda table: gaussian.kalman(linear, table, None, self._columns))
        form, own_form = hook(model, "benes_form"), hook(self.start, "benes_form")
        if form and own_form and has_default_statistics(model) and not smoothed:
            given = own_form()[0], form()[1], observation_noise(model, 1)
            return by("Beneš filter", lambda table: gaussian.benes(*given, table, self._columns))
        return *self.grid.solve(fine, None, coarser), f"grid; {_REFINED}, plus that from longer steps"

    def _steps(self, is_costly: bool) -> int:
        model, record, linear = self.model, self.record, self.linear
        if record.form == ROWS:
            is_exact = (isinstance(model, Chain) or linear is not None) and not timed(model)
            return 1 if is_exact else max(LEAST_STEPS // (1 + is_costly), _STEPS_A_ROW * record.steps)
        if isinstance(model, Chain):
            rate, work = weighing_rate(model, record), len(model.initial) ** 2
        elif linear is not None:
            rate, work = linear.rate, len(linear.mean) ** 3
        else:
            return LEAST_STEPS // (1 + is_costly)
        return solver_steps.steps_needed(record, rate, work + _CALL * bool(timed(model)))

    @cached_property
    def _columns(self) -> EstimateColumns:
        return columns_for(self.model, self.output, sample_states(self.model))

    @property
    def linear(self) -> LinearSignal | None:
        return None if isinstance(self._linear, str) else self._linear

    @cached_property
    def _linear(self) -> LinearSignal | str:
        """Or what stands in its way."""
        if isinstance(self.model, Chain) or has_jumps(self.model):
            return "the model jumps"
        if not needs_data(self.model) or not has_default_statistics(self.model):
            return "the Kalman-Bucy filter is for a model with data, and with the default statistics"
        try:
            return LinearSignal(self.model, self.record, self.start)
        except NoExactAnswer as obstacle:
            return str(obstacle)

    @property
    def kalman_bucy(self) -> str:
        """That filter's name and origin, or "" if the model is not linear."""
        if self.linear is None:
            return ""
        name, last = (
            "Kalman filter" if self.record.form == ROWS else "Kalman-Bucy filter",
            weighing_method(self.model),
        )
        return name if self.linear.written else f"{name}, derived from initial, drift, diffusion and {last}"

    def require_one_dimension(self) -> None:
        if (d := sample_states(self.model)[0].size) > 1:
            raise NoExactAnswer(
                f"no closed form applies ({self._linear}), and a grid needs one dimension, not {d}"
            )

    @cached_property
    def grid(self) -> GridFilter:
        self.require_one_dimension()
        return GridFilter(self.model, self.record, self.output, self.start)
