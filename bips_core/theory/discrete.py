"""All the exact answers and variances for one discrete-time model and one record."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from bips_core.derivation.optional import derived_like
from bips_core.errors import NoExactAnswer
from bips_core.exact.answers import Answer, attempt, joined, require_known
from bips_core.exact.discrete.filters import Filters
from bips_core.exact.discrete.finite import FiniteLattice
from bips_core.exact.discrete.problem import Problem
from bips_core.interface.model import Model, hook
from bips_core.interface.record import Record
from bips_core.settings import Output, Settings
from bips_core.theory.other_orders import variances_if_ordered
from bips_core.theory.paths import PathLimits
from bips_core.theory.stability import stability_bound, start_distance
from bips_core.theory.two_states import TwoStates, check_count_chain
from bips_core.theory.variances import DiscreteVariances


class DiscreteAnswers:
    """Implements `Answers`; docs/theory.md explains each answer. Work that cells share is done once.

    Logs of zero and overflows are part of the arithmetic here, and are dealt with where they arise.
    """

    def __init__(self, model: Model, record: Record, output: Output) -> None:
        self.model, self.record, self.output = model, record, output
        self._true = self._latest = _FromStart(Problem(model, record, output, model))

    @np.errstate(all="ignore")
    def exact(self) -> Answer:
        solution = self._true.filters.best.solution
        arrays = {
            "exact": solution.values,
            "exact_error": solution.errors,
            "exact_log_likelihood": solution.log_likelihood,
            "exact_log_likelihood_error": solution.log_likelihood_errors,
        }
        parts = [Answer(arrays, solution.method)]
        if self.output.smoothers:
            parts.append(attempt("smoother", self._smoother))
        if self.output.paths:
            parts.append(attempt("path estimate", self._path_estimate))
        return joined(parts)

    @np.errstate(all="ignore")
    def limits(self, settings: Settings) -> Answer:
        """What has no formula is left out, and the answer's `method` says why."""
        require_known(settings)
        start = self._from_start(settings.start)
        parts = [start.variances(settings)]
        if self.output.paths:
            parts.append(attempt("path variance", partial(self._path_variance, settings)))
        if settings.start is not None:
            parts.append(attempt("filter from the start", partial(_wrong_filter, start, settings)))
        if settings.start is not None and parts[-1].arrays:
            parts.append(attempt("distance from the true filter", partial(self._stability, start)))
        if self.output.tail is not None:
            parts.append(attempt("tail rate", partial(self._tail_rate, settings)))
        return joined(parts)

    @np.errstate(all="ignore")
    def if_ordered(self, settings: Settings) -> Answer:
        """For a law with no formula in the given order, its variances in the others."""
        require_known(settings)
        return variances_if_ordered(self._from_start(settings.start).variances, settings)

    @np.errstate(all="ignore")
    def at_size(self, settings: Settings) -> Answer:
        if self.output.tail is None:
            raise NoExactAnswer("no tail was asked for")
        check_count_chain(settings)
        tail, bias = self._two_states.at_size(settings.N)
        return Answer({"exact_tail_probability": tail, "exact_bias": bias}, "the chain of particle counts")

    def _from_start(self, start: Model | None) -> "_FromStart":
        """Only the latest wrong start is kept, since each may hold large grids."""
        if start is None or _same(start, self.model):
            return self._true
        start = derived_like(self.model, start, self.record)
        if not _same(start, self._latest.problem.source):
            self._latest = _FromStart(Problem(self.model, self.record, self.output, start))
        return self._latest

    def _smoother(self) -> Answer:
        solution = Filters(replace(self._true.problem, smoothed=True)).best.solution
        arrays = {"exact_smoothed": solution.values, "exact_smoothed_error": solution.errors}
        return Answer(arrays, f"smoother: {solution.method}")

    def _path_estimate(self) -> Answer:
        mean, method = self._true.paths.mean
        return Answer({"exact_path_estimate": mean}, method)

    def _path_variance(self, settings: Settings) -> Answer:
        variance = self._from_start(settings.start).paths.variance(settings)
        return Answer({"asymptotic_variance_path": variance}, "")

    def _stability(self, start: "_FromStart") -> Answer:
        true = self._true.filters
        arrays = {"start_distance": start_distance(true, start.filters)}
        if not isinstance(true.best, FiniteLattice):
            return Answer(arrays, "no stability bound: it needs a finite model")
        return Answer(arrays | {"stability_bound": stability_bound(true.best)}, "")

    def _tail_rate(self, settings: Settings) -> Answer:
        check_count_chain(settings)
        return Answer({"tail_rate": self._two_states.rates}, "")

    @cached_property
    def _two_states(self) -> TwoStates:
        lattice = self._true.filters.finite if hook(self.model, "finite_form") else None
        if not isinstance(lattice, FiniteLattice):
            raise NoExactAnswer("tails are known for models with two states")
        return TwoStates(lattice)


class _FromStart:
    """The work that is shared by the cells whose particles start from one law."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.filters = problem, Filters(problem)
        self.variances = DiscreteVariances(self.filters)

    @cached_property
    def paths(self) -> PathLimits:
        return PathLimits(self.problem)


def _wrong_filter(start: _FromStart, settings: Settings) -> Answer:
    if settings.bandwidth > 0:
        raise NoExactAnswer("regularised mutation has another limit")
    solution = start.filters.best.solution
    arrays = {
        "exact_from_start": solution.values,
        "exact_from_start_error": solution.errors,
        "exact_from_start_log_likelihood": solution.log_likelihood,
        "exact_from_start_log_likelihood_error": solution.log_likelihood_errors,
    }
    return Answer(arrays, f"from the start: {solution.method}")


def _same(first: Model, second: Model) -> bool:
    try:
        return first is second or bool(first == second)
    except ValueError:  # parameters that are arrays
        return False
