"""The central limit theorem on one lattice (Del Moral and Miclo, 2.20, for any law and period).

The particles' unnormalised measure is unbiased, and its error is a sum of uncorrelated parts: one from each
stretch of independent moves, and one from each selection. An estimate's error is that of its influence
function under this measure, and the log-likelihood's is that of the function 1.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bips_core.errors import NoExactAnswer
from bips_core.exact.discrete.lattice import Lattice
from bips_core.numerics.arrays import Array
from bips_core.settings import Settings
from bips_core.theory.propagation import carry, pairs
from bips_core.theory.selection import FORMULAS, Noise, Selections
from bips_core.theory.system import Plan, System

_LARGEST = 1e80  # beyond this, what the kernels drop as negligible could matter
_MOST_PRODUCTS = 3e7


@dataclass(frozen=True)
class Variances:
    """Limits of N·Var at the output times. `covariances` has no columns unless they were asked for."""

    estimates: Array
    covariances: Array
    log_likelihood: Array
    population: Array
    notes: tuple[str, ...]


class Fluctuations:
    def __init__(self, lattice: Lattice) -> None:
        self.lattice, self.problem = lattice, lattice.problem
        self.full, self.measure = self.problem.output.covariances, self.problem.output.measure
        self._selections = {c: Selections(System(lattice, conditional=c)) for c in (False, True)}

    def variances(self, settings: Settings) -> Variances:
        selections, times = self._selections[settings.mutation == "conditional"], self.problem.times
        system, plan = selections.system, Plan(selections.system, settings)
        selected, stop, notes = _selection_noises(selections, plan, settings)
        carried = carry(system, _all_noises(system, plan, selected), self._on_arrival(system), self.full)
        inherited = np.array([carried.variances[t] for t in times])
        own, own_likelihood = zip(*(self._own(system, plan, selected, t) for t in times), strict=True)
        likelihood = (inherited[:, -1, -1] if self.full else inherited[:, -1]) + own_likelihood
        moments = (inherited[:, :-1, :-1] if self.full else inherited[:, :-1]) + own
        estimates = moments.diagonal(axis1=1, axis2=2) if self.full else moments

        likelihood[times >= system.underflow] = np.nan
        lost = ~(likelihood < _LARGEST)[:, None] | (estimates > _LARGEST * self._sample_variances)
        lost |= np.abs(estimates) < carried.precision * (likelihood[:, None] - 1e6) * self._sample_variances
        if lost[times <= stop].any():
            notes.append("NaN where the weights are too uneven for floating point")
        selections_made = times + (self.measure == "selected")  # those of the steps before this one count
        lost |= (selections_made > stop)[:, None]
        sums = np.zeros(system.steps + 1)
        sums[[t + 1 for t in selected]] = [n.diagonal.sum() - n.common.sum() ** 2 for n in selected.values()]
        return Variances(
            np.where(lost, np.nan, estimates.clip(0)),
            np.where(lost[:, None] | lost[..., None], np.nan, moments)
            if self.full
            else np.empty((len(times), 0)),
            np.where((times <= stop) & (likelihood < _LARGEST), likelihood.clip(0), np.nan),
            np.where(selections_made > stop, np.nan, sums.cumsum()[selections_made]),
            tuple(notes),
        )

    def _own(self, system: System, plan: Plan, selected: dict[int, Noise], t: int) -> tuple[Array, float]:
        """What the stretch under way adds, for the statistics and for the log-likelihood."""
        functions, products = self._influences[t]
        weighted = plan.squares[t] * system.weight(t) ** 2 / plan.sizes[t]
        squares = plan.squares[t] / plan.sizes[t] if self.measure == "predicted" else weighted
        moments = np.tensordot(squares, products, 1)
        if self.measure == "selected" and t in selected:
            common = selected[t].common[None] @ functions
            moments += np.tensordot(selected[t].diagonal, products, 1) - pairs(common, common, self.full)
        # The first stretch has a fixed number of draws, which takes E[Wu]² away: 1 for u = 1, else 0.
        return moments, weighted.sum() - 1 / plan.sizes[0]

    def _on_arrival(self, system: System) -> dict[int, Array]:
        """By output time, the statistics' functions and last the log-likelihood's, times the weight."""
        arriving = {}
        for t, (functions, _) in self._influences.items():
            weight = system.weight(t)[:, None]
            arriving[t] = np.hstack(
                [functions if self.measure == "predicted" else weight * functions, weight]
            )
        return arriving

    @cached_property
    def _influences(self) -> dict[int, tuple[Array, Array]]:
        """The influence functions at the lattice's states, and their products.

        Products are formed on the finer cells, since the square of an average is not the average of a square.
        """
        width, times = len(self.problem.names), self.problem.times.tolist()
        if sum(len(self.lattice.states[t]) for t in times) * width ** (1 + self.full) > _MOST_PRODUCTS:
            raise NoExactAnswer("so many statistics at so many output times would not fit in memory")
        found = {}
        for t in times:
            cells, fine = self.lattice.readout_cells(t), self.lattice.readout(t).influence
            if self.full:
                products = np.stack([cells.averaged(fine * column[:, None]) for column in fine.T], axis=1)
            else:
                products = cells.averaged(fine * fine)
            found[t] = cells.averaged(fine), products
        return found

    @cached_property
    def _sample_variances(self) -> Array:
        """The variances for independent draws from the exact measure: (time, statistic)."""
        measures = ((self.lattice.flow.measure(t, self.problem.predicted), t) for t in self.problem.times)
        moments = np.array([np.tensordot(measure, self._influences[t][1], 1) for measure, t in measures])
        return (moments.diagonal(axis1=1, axis2=2) if self.full else moments).clip(1e-300)


def _selection_noises(
    selections: Selections, plan: Plan, settings: Settings
) -> tuple[dict[int, Noise], int, list[str]]:
    """Each selection's noise by its step, up to the first step whose selection has no formula; and why."""
    noises: dict[int, Noise] = {}
    stop, notes = len(plan.sizes), []
    if plan.tie is not None:
        stop, notes = (
            plan.tie,
            [f"NaN after step {plan.tie}, where the effective sample size is at its threshold"],
        )
    elif plan.margin < 0.05:
        notes = ["the effective sample size comes within 5% of its threshold, so the limit needs a large N"]
    for stretch in plan.stretches:
        if stretch.last >= stop:
            break
        try:
            if settings.law not in FORMULAS:
                raise NoExactAnswer(f"{settings.law} selection has no variance formula")
            noise = FORMULAS[settings.law](selections, stretch)
        except NoExactAnswer as refusal:
            return noises, stretch.last, [f"NaN after step {stretch.last}: {refusal}"]
        noises[stretch.last] = noise.scaled(1 / (plan.sizes[stretch.last] * stretch.growth))
    return noises, stop, notes


def _all_noises(system: System, plan: Plan, selected: dict[int, Noise]) -> dict[int, Noise]:
    """Add to each selection the mutation term of the stretch that it ends, E[W²u²], and take away that of
    the stretch it begins, η̂(u²)."""
    noises = {}
    for stretch in plan.stretches[: len(selected)]:
        t, size = stretch.last, plan.sizes[stretch.last]
        mutation = (plan.squares[t] * system.factor(t) ** 2 - system.leaving(t) / stretch.growth) / size
        noises[t] = Noise(selected[t].diagonal + mutation, selected[t].common)
    return noises
