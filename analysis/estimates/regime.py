"""How far each cell is from the limit in N, by a rule that never looks at the number being checked.

The theorems give leading terms. The next are smaller by a factor of order ε = (1 + V)/N, where V/N is the
variance of the log-likelihood: the relative variance that the weights have built up. A filter forgets, so
for its estimates only the part of V from the last few steps counts. A random population's drift is never
forgotten, and errors grow as 1/population, so its relative variance is added too.
"""

import numpy as np
import xarray as xr

from analysis.data.arrays import Array, text
from analysis.data.sweep import LIKELIHOODS, Sweep, remembered
from analysis.data.truth import true_filter
from analysis.estimates.moments import value_moments

MEMORY = 10  # steps
_DRIFT = 3  # E(N/population)² is about 1 + 3·Var(population/N)


def population_bounds(sweep: Sweep) -> Array:
    """C·n, the bound on N·Var(population/N) after n selections; NaN if it is fixed or C is unknown."""
    constant = sweep.law(lambda law: law.offspring_variance if law.population == "random" else None)
    (start, end), period = sweep.span, sweep.numbers("period")
    steps: Array = xr.Variable("time", np.full(len(sweep.times), np.nan))
    if sweep.method == "kushner" and end > start:
        steps = np.floor(sweep.numbers("M") * (sweep.time - start) / (end - start) + 1e-9)
    elif sweep.method == "discrete":
        steps = sweep.steps + (sweep.ds.attrs.get("measure") == "selected")
    selections = xr.where(period > 0, steps // period, 0)
    return constant.astype(float) * (selections.mean("record") if "record" in selections.dims else selections)


def likelihood_spread(sweep: Sweep) -> Array:
    """For each record, V/N from theory or, where that has no formula, as measured; else 0."""
    spread = sweep.read("asymptotic_variance_log_likelihood") / sweep.N
    if np.isnan(spread).any() and sweep.has("log_likelihood"):
        measured = value_moments(sweep.only(["log_likelihood"])).variance.squeeze("statistic")
        spread = xr.where(np.isnan(spread), measured, spread)
    return spread.fillna(0.0)


@remembered
def remoteness(sweep: Sweep) -> Array:
    """ε, for each cell, time and statistic."""
    share: Array = 1.0
    if sweep.method == "discrete":
        period = sweep.numbers("period")
        window = xr.where(period > 0, np.maximum(period, MEMORY), np.inf)
        share = np.minimum(1.0, window / sweep.steps_taken)
    share = xr.where(xr.Variable("statistic", np.isin(sweep.statistics, LIKELIHOODS)), 1.0, share)
    drift = sweep.read("asymptotic_variance_population").mean("record", skipna=False)
    own = (1 + _DRIFT * np.fmin(drift, population_bounds(sweep)).fillna(0)) / sweep.N
    return (own + (share * likelihood_spread(sweep)).mean("record")) * _rarity(sweep)


def allowance(epsilon: Array) -> Array:
    """The relative size of the terms that the limit leaves out. From ε = 1 on they may be anything."""
    return epsilon.where(epsilon < 1, np.inf)


def caveat(epsilon: Array) -> Array:
    words = "N is too small for the limit to apply (the next terms are of relative size {:.2g}); raise N"
    return text(words, epsilon)


def _rarity(sweep: Sweep) -> Array:
    """Only the particles that fall in a tail tell of it, so there N counts for less."""
    if sweep.means == sweep.statistics:
        return 1.0
    names = sweep.statistics
    levels = [float(name[len("quantile(") : -1]) if name.startswith("quantile(") else 0.5 for name in names]
    chance = xr.where(sweep.is_kind("cdf"), true_filter(sweep).value, xr.Variable("statistic", levels))
    return np.fmax(0.25 / np.maximum(chance * (1 - chance), 1e-300), 1.0).mean("record")
