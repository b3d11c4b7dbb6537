"""Asymptotic variances of a linear Gaussian model in any dimension, by Gaussian integrals.

Under multinomial, Poisson and binomial selection, a stretch adds E[W²u²] and a constant. Write u² as an
expectation over two copies of the signal, which agree until the stretch ends and are independent afterwards.
Their midpoint and half their difference are independent linear Gaussian models with half the noise variances;
the first observes y, and the second 0. So each stretch needs two Kalman filters.
"""

import numpy as np

from bips_core.engine.estimates import has_default_statistics
from bips_core.exact.discrete.kalman import Gaussian, KalmanFilter
from bips_core.interface.linear_steps import Observation
from bips_core.numerics.arrays import Array
from bips_core.settings import Settings
from bips_core.theory.copies import Copies
from bips_core.theory.copy_moments import error_products
from bips_core.theory.fluctuations import LARGEST, Variances
from bips_core.theory.schedule import Timing

GAUSSIAN_LAWS = ("multinomial", "poisson", "binomial")
_MOST_OPERATIONS = 3e10  # about half a minute
_VAGUEST = 1e12
_PRECISION = 1e-10  # the least variance that is trusted, over the mass and the statistic's own variance


def gaussian_variances(kalman: KalmanFilter, settings: Settings) -> Variances:
    problem, d, output = kalman.problem, len(kalman.initial.mean), kalman.problem.output
    timing, rows, width = Timing(problem, settings), len(problem.times), len(problem.names)
    moments = np.full((rows, width, width) if output.covariances else (rows, width), np.nan)
    likelihood, population = np.full((2, rows), np.nan)
    size, selections, before, work = settings.multiple_at(0), 0, 0.0, 0.0
    copies, constant = Copies.of(kalman.initial, 1 / size), 1 / size  # the sum of the terms E[Wu]²
    closed, fixed = has_default_statistics(problem.model), settings.law == "multinomial"
    for t, (predicted, weighted, total) in enumerate(kalman.run(problem.steps)):
        copies, seen = copies.moved(kalman.steps.move(t)) if t else copies, kalman.steps.observation(t)
        if seen and _is_too_vague(predicted, seen):
            timing.give_up(
                t - 1, "the state is so much vaguer than its observation that rounding would spoil it"
            )
            break
        arrived, copies = copies, copies.weighed(seen, total - before)
        measured = arrived if problem.predicted else copies
        variance = (copies if problem.counts_own_weight else arrived).masses.sum() - constant
        made = selections
        if timing.selects(t, size * copies.masses[-1]):
            size, selections = settings.multiple_at(t + 1), selections + 1
            copies, constant = copies.parted(weighted, 1 / size), constant + fixed / size
        if output.measure == "selected":
            measured, made = copies, selections
        if t in problem.wanted:
            row = problem.times == t
            likelihood[row] = max(variance, 0.0) if variance < LARGEST else np.nan
            if t + (output.measure == "selected") <= timing.stop:
                population[row] = 0.0 if fixed else made
                if closed:
                    moments[row] = _moments(measured, predicted if problem.predicted else weighted, kalman)
        work += len(copies.masses) * (3000 + 4 * (d + (len(seen.y) if seen else 0)) ** 3)
        if work > _MOST_OPERATIONS:
            timing.give_up(t, "the rest would take over a minute")
        if t >= timing.stop:
            break
        before = total
    estimates = moments.diagonal(axis1=1, axis2=2) if output.covariances else moments
    notes, known = timing.notes, problem.times < timing.stop
    means = estimates[:, : 2 * d * closed]
    if np.isnan(likelihood[known]).any() or np.isnan(means[known]).any():
        notes.append("NaN where the weights are too uneven for floating point")
    if not closed:
        notes.append("NaN for a model's own statistics, which have no closed form")
    covariances = moments if output.covariances else np.empty((rows, 0))
    return Variances(estimates.clip(0), covariances, likelihood, population, tuple(notes))


def _is_too_vague(law: Gaussian, seen: Observation) -> bool:
    """The copies keep covariances, not their roots, so rounding can take the observation's noise away."""
    spreads = np.abs(seen.H) @ np.sqrt(law.covariance.diagonal())
    return bool((spreads**2 > _VAGUEST ** (1 + (len(law.mean) == 1)) * seen.R.diagonal()).any())


def _moments(copies: Copies, law: Gaussian, kalman: KalmanFilter) -> Array:
    """Long after a stretch its copies are all but independent, and their covariance is lost to rounding."""
    output = kalman.problem.output
    products, scales = error_products(copies, law, kalman.problem.columns, output.covariances)
    moments = np.tensordot(copies.masses, products, 1)
    variances = moments.diagonal() if output.covariances else moments
    mass = copies.masses.sum()
    lost = ~(variances >= _PRECISION * (mass - 1e6) * scales) | ~(mass < LARGEST)
    return np.where(lost[:, None] | lost if output.covariances else lost, np.nan, moments)
