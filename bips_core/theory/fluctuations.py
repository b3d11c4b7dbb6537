"""The central limit theorem on one lattice (Del Moral and Miclo, 2.20, for any law and period).

The particles' unnormalised measure is unbiased, and its error is a sum of uncorrelated parts: one from each
stretch of independent moves, and one from each selection. An estimate's error is that of its influence
function under this measure, and the log-likelihood's is that of the function 1.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bips_core.errors import NoExactAnswer
from bips_core.exact.discrete.lattice import Lattice
from bips_core.exact.discrete.readout import Readout
from bips_core.numerics.arrays import Array
from bips_core.settings import Settings
from bips_core.theory.noise import NoiseCovariance
from bips_core.theory.propagation import carry, pairs
from bips_core.theory.schedule import SelectionSchedule
from bips_core.theory.selection import Selections, formula_for
from bips_core.theory.system import System

LARGEST = 1e80  # beyond this, what the kernels drop as negligible could matter
_MOST_PRODUCTS = 3e7


@dataclass(frozen=True)
class Variances:
    """Limits of N·Var at the output times. `covariances` has no columns unless they were asked for."""

    estimates: Array
    covariances: Array
    log_likelihood: Array
    population: Array
    notes: tuple[str, ...]
    onsets: Array | None = None  # over N, the variances' relative distance from these; the likelihood is last


class Fluctuations:
    def __init__(self, lattice: Lattice) -> None:
        self.lattice, self.problem = lattice, lattice.problem
        self.full, self.measure = self.problem.output.covariances, self.problem.output.measure
        self._selections: dict[Hashable, Selections] = {}

    def limit(self, t: int) -> tuple[Readout, float]:
        """The filter and the log-likelihood that the particles tend to at step t."""
        return self.lattice.readout(t), self.lattice.flow.log_likelihood[t]

    def variances(self, settings: Settings) -> Variances:
        key = settings.mutation, settings.mutation == "auxiliary" and settings.period
        if key not in self._selections:
            self._selections[key] = Selections(System(self.lattice, settings))
        selections, times = self._selections[key], self.problem.times
        system, plan = selections.system, SelectionSchedule(selections.system, settings)
        selected = _selection_noises(selections, plan, settings)
        stop, notes = plan.stop, plan.notes
        carried = carry(system, _all_noises(system, plan, selected), self._on_arrival(system), self.full)
        inherited = np.array([carried.variances[t] for t in times])
        own, own_likelihood = zip(*(self._own(system, plan, selected, t) for t in times), strict=True)
        likelihood = (inherited[:, -1, -1] if self.full else inherited[:, -1]) + own_likelihood
        moments = (inherited[:, :-1, :-1] if self.full else inherited[:, :-1]) + own
        estimates = moments.diagonal(axis1=1, axis2=2) if self.full else moments

        likelihood[times >= system.underflow] = np.nan
        lost = ~(likelihood < LARGEST)[:, None] | (estimates > LARGEST * self._sample_variances)
        lost |= np.abs(estimates) < carried.precision * (likelihood[:, None] - 1e6) * self._sample_variances
        if lost[times <= stop].any():
            notes.append("NaN where the weights are too uneven for floating point")
        selections_made = times + (self.measure == "selected")  # those of the steps before this one count
        lost |= (selections_made > stop)[:, None]
        sums = np.zeros(system.steps + 1)
        sums[[t + 1 for t in selected]] = [noise.of_a_constant() for noise in selected.values()]
        return Variances(
            np.where(lost, np.nan, estimates.clip(0)),
            np.where(lost[:, None] | lost[..., None], np.nan, moments)
            if self.full
            else np.empty((len(times), 0)),
            np.where((times <= stop) & (likelihood < LARGEST), likelihood.clip(0), np.nan),
            np.where(selections_made > stop, np.nan, sums.cumsum()[selections_made]),
            tuple(notes),
            self._onsets(system, selected, np.column_stack([estimates, likelihood])),
        )

    def _onsets(self, system: System, selected: dict[int, NoiseCovariance], limits: Array) -> Array | None:
        """Carry forward what the selections' noises may be off by, as the noises themselves are."""
        lags = {
            t: NoiseCovariance.multinomial(system.leaving(t)).scaled(n.lag)
            for t, n in selected.items()
            if n.lag
        }
        if not lags:
            return None
        carried = carry(system, lags, self._on_arrival(system), full=False).variances
        gaps = np.array([carried[t] for t in self.problem.times])
        if self.measure == "selected":
            own = [selected[t].lag if t in selected else 0.0 for t in self.problem.times]
            gaps[:, :-1] += np.array(own)[:, None] * self._sample_variances
        least = 1e-9 * np.column_stack([self._sample_variances, np.ones(len(gaps))])
        return np.where(limits > least, gaps.clip(0) / limits, 0.0)

    def _own(
        self, system: System, plan: SelectionSchedule, selected: dict[int, NoiseCovariance], t: int
    ) -> tuple[Array, float]:
        """What the stretch under way adds, for the statistics and for the log-likelihood."""
        functions, products = self._influences[t]
        weighted = plan.squares[t] * system.weight(t) ** 2 / plan.sizes[t]
        squares = plan.squares[t] / plan.sizes[t] if self.measure == "predicted" else weighted
        moments = np.tensordot(squares, products, 1)
        if self.measure == "selected" and t in selected:
            left, right = selected[t].left @ functions, selected[t].right @ functions
            moments += np.tensordot(selected[t].diagonal, products, 1) - pairs(left, right, self.full)
        # The first stretch has a fixed number of draws, which takes E[Wu]² away: 1 for u = 1, else 0.
        return moments, (weighted if self.problem.counts_own_weight else squares).sum() - 1 / plan.sizes[0]

    def _on_arrival(self, system: System) -> dict[int, Array]:
        """By output time, the statistics' functions and last the log-likelihood's, times the weight."""
        arriving = {}
        for t, (functions, _) in self._influences.items():
            weight = system.weight(t)[:, None]
            one = weight if self.problem.counts_own_weight else np.ones_like(weight)
            arriving[t] = np.hstack([functions if self.measure == "predicted" else weight * functions, one])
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
    selections: Selections, plan: SelectionSchedule, settings: Settings
) -> dict[int, NoiseCovariance]:
    """Each selection's noise by its step. The plan is given up at the first that has no formula."""
    noises: dict[int, NoiseCovariance] = {}
    for stretch in plan.stretches:
        if (t := stretch.last) >= plan.stop:
            break
        try:
            squares = plan.squares[t] * selections.system.factor(t) ** 2
            noise = formula_for(settings)(selections, stretch, squares)
            noises[t] = noise.scaled(1 / (plan.sizes[t] * stretch.growth))
        except NoExactAnswer as refusal:
            plan.give_up(t, str(refusal))
    return noises


def _all_noises(
    system: System, plan: SelectionSchedule, selected: dict[int, NoiseCovariance]
) -> dict[int, NoiseCovariance]:
    """Add to each selection the mutation term of the stretch that it ends, E[W²u²], and take away that of
    the stretch it begins, η̂(u²)."""
    noises = {}
    for stretch in plan.stretches[: len(selected)]:
        t, size = stretch.last, plan.sizes[stretch.last]
        mutation = (plan.squares[t] * system.factor(t) ** 2 - system.leaving(t) / stretch.growth) / size
        noises[t] = selected[t]._replace(diagonal=selected[t].diagonal + mutation)
    return noises
