"""The asymptotic variances of a cell: which have a formula, and whether the grids agree on them."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Protocol, cast

import numpy as np

from bips_core.errors import NoExactAnswer
from bips_core.exact.answers import Answer
from bips_core.exact.discrete.filters import Filters
from bips_core.exact.discrete.finite import FiniteLattice
from bips_core.exact.discrete.kalman import KalmanFilter
from bips_core.exact.discrete.problem import Problem
from bips_core.interface.model import MeanFieldModel
from bips_core.laws import population_under
from bips_core.numerics.arrays import Array
from bips_core.settings import Settings
from bips_core.theory.fluctuations import Fluctuations, Variances
from bips_core.theory.gaussian import GAUSSIAN_LAWS, gaussian_variances
from bips_core.theory.selection import formula_for
from bips_core.theory.support import VarianceLattices

_TARGET, _TOLERATED = 0.005, 0.02  # relative differences between two grids
_MEASURES = {  # that each mutation with a formula estimates
    "plain": ("predicted", "weighted", "selected"),
    "guided": ("weighted", "selected"),
    "conditional": ("weighted",),
    "auxiliary": ("weighted",),
}


def selections_made(problem: Problem, settings: Settings) -> Array:
    """How many steps before each estimate are due for selection."""
    steps = problem.times - settings.first_step + (problem.output.measure == "selected")
    return steps.clip(0) // settings.period if settings.period else 0 * steps


class Recursion(Protocol):
    def variances(self, settings: Settings) -> Variances: ...


class Recursions:
    """On ever finer lattices, each made when first needed and then shared by the cells.

    It takes `least` of them to give an answer. `unbounded` is as in `VarianceLattices`.
    """

    def __init__(self, later: Iterator[Recursion], least: int = 1, unbounded: Array | None = None) -> None:
        self._later, self.least, self.unbounded = later, least, unbounded
        self._made: list[Recursion] = []
        self._refusal = "no recursion on a grid follows the filter closely enough"

    def __iter__(self) -> Iterator[Recursion]:
        yield from self._made
        try:
            for recursion in self._later:
                self._made.append(recursion)
                yield recursion
        except NoExactAnswer as refusal:
            self._refusal = str(refusal)
        if len(self._made) < self.least:
            raise NoExactAnswer(self._refusal)


class AsymptoticVariances(ABC):
    rough_target = _TARGET  # for distribution functions and quantiles

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._found: dict[Hashable, Answer] = {}

    @property
    @abstractmethod
    def kalman(self) -> KalmanFilter | None:
        """The filter, if the model is linear and Gaussian."""

    @abstractmethod
    def recursions(self, settings: Settings) -> Recursions: ...

    def __call__(self, settings: Settings) -> Answer:
        population = self._known_population(settings)
        try:
            self._check(settings)
            formula = formula_for(settings) if selections_made(self.problem, settings).any() else None
            key = formula, settings.period, settings.ess_threshold, settings.mutation, settings.schedule
            if key not in self._found:
                self._found[key] = self._computed(settings)
            answer = self._found[key]
        except NoExactAnswer as refusal:
            answer = Answer({}, f"no asymptotic variance: {refusal}")
        known = {} if population is None else {"asymptotic_variance_population": population}
        return Answer(answer.arrays | known, answer.method)

    def _known_population(self, settings: Settings) -> Array | None:
        """The population's variance where it does not depend on the weights."""
        selections = selections_made(self.problem, settings).astype(float)
        if population_under(settings.law) != "random" or not selections.any():
            return 0 * selections
        counted = settings.law in ("poisson", "binomial") and settings.ess_threshold >= 1
        return selections if counted else None

    def _check(self, settings: Settings) -> None:
        if settings.mutation not in _MEASURES:
            raise NoExactAnswer(f"{settings.mutation} mutation has no formula")
        if (measure := self.problem.output.measure) not in _MEASURES[settings.mutation]:
            raise NoExactAnswer(f"{settings.mutation} mutation does not estimate the {measure} measure")
        if settings.sampling != "random":
            raise NoExactAnswer("quasi-random sampling has no formula")
        if settings.bandwidth > 0:
            raise NoExactAnswer("regularised mutation has no formula")
        self.problem.limit_steps(100_000, "the recursion")

    def _computed(self, settings: Settings) -> Answer:
        """Gaussian integrals where they serve. In one dimension a grid may still give what they lack."""
        if (kalman := self.kalman) is None:
            return self.converged(settings)
        is_scalar, selects = len(kalman.initial.mean) == 1, selections_made(self.problem, settings).any()
        if settings.mutation == "plain" and (settings.law in GAUSSIAN_LAWS or not selects):
            found = gaussian_variances(kalman, settings)
            if is_scalar and np.isnan(found.estimates).any():
                with suppress(NoExactAnswer):
                    return self.converged(settings)
            return self._answer(found, {}, "Gaussian integrals")
        if not is_scalar:
            laws = ", ".join(GAUSSIAN_LAWS)
            raise NoExactAnswer(f"in more than one dimension, only plain mutation under {laws} has a formula")
        return self.converged(settings)

    def converged(self, settings: Settings) -> Answer:
        found: list[Variances] = []
        differences: dict[str, Array] = {}
        grids = self.recursions(settings)
        for grid in grids:
            try:
                found.append(_without(grid.variances(settings), grids.unbounded))
            except NoExactAnswer:
                if len(found) < 2:
                    raise
                break
            if len(found) > 1:
                differences = _differences(*found[-2:])
                columns = np.arange(len(self.problem.names))
                targets = {
                    "estimates": np.where(columns < self.problem.columns.means, _TARGET, self.rough_target)
                }
                if not any((gaps > targets.get(name, _TARGET)).any() for name, gaps in differences.items()):
                    break
        return self._answer(found[-1], differences, "exact recursion on the finite model")

    def _answer(self, best: Variances, differences: dict[str, Array], method: str) -> Answer:
        unsure = {name: difference > _TOLERATED for name, difference in differences.items()}
        kept = {
            name: np.where(unsure.get(name, False), np.nan, getattr(best, name))
            for name in ("estimates", "log_likelihood", "population")
        }
        arrays = {
            "asymptotic_variance": kept["estimates"],
            "asymptotic_variance_log_likelihood": kept["log_likelihood"],
            "asymptotic_variance_population": kept["population"],
        }
        if best.onsets is not None:
            arrays["variance_onset"] = np.where(np.isnan(kept["estimates"]), np.nan, best.onsets[:, :-1])
            missing = np.isnan(kept["log_likelihood"])
            arrays["variance_onset_log_likelihood"] = np.where(missing, np.nan, best.onsets[:, -1])
        if best.covariances.size:
            missing = np.isnan(kept["estimates"])
            arrays["asymptotic_covariance"] = np.where(
                missing[:, None] | missing[..., None], np.nan, best.covariances
            )
        notes = [method, *best.notes]
        if differences:
            worst = max(differences[name][~unsure[name]].max(initial=0.0) for name in differences)
            bound = _TARGET if worst <= _TARGET else _TOLERATED
            notes[0] = f"recursion on two quadrature grids, which agree within {bound:.1%}"
        if any(mask.any() for mask in unsure.values()):
            notes.append("NaN where they do not")
        if np.isnan(best.estimates[0, self.problem.columns.averages :]).any():
            notes.append("NaN for a quantile without a density")
        return Answer(arrays, "; ".join(notes))


class DiscreteVariances(AsymptoticVariances):
    def __init__(self, filters: Filters) -> None:
        super().__init__(filters.problem)
        self.filters = filters
        self._recursions: dict[bool, Recursions] = {}

    @property
    def kalman(self) -> KalmanFilter | None:
        best = self.filters.best
        is_linear = isinstance(best, KalmanFilter) and not isinstance(self.problem.model, MeanFieldModel)
        return cast(KalmanFilter, best) if is_linear else None

    def recursions(self, settings: Settings) -> Recursions:
        stretches = settings.period != 1 or settings.ess_threshold < 1
        if stretches not in self._recursions:
            support = VarianceLattices(self.filters.finite, stretches=stretches)
            later, least = (
                map(Fluctuations, support.lattices()),
                1 if isinstance(support.finite, FiniteLattice) else 2,
            )
            self._recursions[stretches] = Recursions(later, least, support.unbounded)
        return self._recursions[stretches]


def _without(variances: Variances, unbounded: Array | None) -> Variances:
    if unbounded is None or not unbounded.any():
        return variances
    return replace(
        variances,
        estimates=np.where(unbounded[:, :-1], np.nan, variances.estimates),
        log_likelihood=np.where(unbounded[:, -1], np.nan, variances.log_likelihood),
        population=np.where(unbounded[:, -1], np.nan, variances.population),
        notes=(
            *variances.notes,
            "NaN where the variance is infinite, or rests on tails that no grid here resolves",
        ),
    )


def _differences(coarse: Variances, fine: Variances) -> dict[str, Array]:
    """Relative differences; 0 where the finer grid has no value anyway, infinite where only it has one."""
    differences = {}
    for name, floor in (("estimates", 1e-300), ("log_likelihood", 1e-6), ("population", 1e-6)):
        first, second = getattr(coarse, name), getattr(fine, name)
        relative = np.nan_to_num(np.abs(first - second) / (second + floor), nan=np.inf)
        differences[name] = np.where(np.isnan(second), 0.0, relative)
    return differences
