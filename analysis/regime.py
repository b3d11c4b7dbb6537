"""How far each cell is from the limit in N, by a rule that never looks at the number being checked.

The theorems give leading terms. The next are smaller by a factor of order ε = (1 + V)/N, where V/N is the
variance of the log-likelihood: the relative variance that the weights have built up. A filter forgets, so
for its estimates only the part of V from the last few steps counts. A random population's drift is never
forgotten, and errors grow as 1/population, so its relative variance is added too.
"""

import numpy as np

from analysis.moments import value_moments
from analysis.view import LIKELIHOODS, View, remembered

MEMORY = 10  # steps
RANDOM_LAWS = {"bernoulli": 0.25, "poisson": 1.0, "binomial": 1.0}  # the most variance that a particle adds
_DRIFT = 3  # E(N/population)² is about 1 + 3·Var(population/N)


@remembered
def population_bounds(view: View) -> np.ndarray:
    """(cell, time): C·n, the bound on N·Var(population/N) after n selections; NaN if fixed or unknown."""
    grid, (start, end) = view.grid, view.grid.span
    steps = np.full((grid.size, len(view.times)), np.nan)
    if grid.method == "kushner" and end > start:
        steps[:] = np.floor(
            np.outer(grid.numbers("M"), (np.array(view.times) - start) / (end - start)) + 1e-9
        )
    elif grid.method == "discrete" and view.steps is not None:
        steps[:] = view.steps + (grid.ds.attrs.get("measure") == "selected")
    period = grid.numbers("period")[:, None]
    constants = np.array([RANDOM_LAWS.get(law, np.nan) for law in grid.option("law")])
    return constants[:, None] * np.where(period > 0, steps // period, 0)


@remembered
def likelihood_spread(view: View) -> np.ndarray:
    """(cell, time, 1, record): V/N from theory or, where that has no formula, as measured; else 0."""
    spread = view.get("asymptotic_variance_log_likelihood") / view.grid.N[:, None, None, None]
    if np.isnan(spread).any() and view.has("log_likelihood"):
        measured = value_moments(view.only(["log_likelihood"])).variance
        spread = np.where(np.isnan(spread), measured, spread)
    return np.where(np.isnan(spread), 0.0, spread)


@remembered
def remoteness(view: View) -> np.ndarray:
    """(cell, time, statistic): ε."""
    grid = view.grid
    remembered_share = np.ones((grid.size, len(view.times), 1))
    if grid.method == "discrete":
        steps = 1 + (np.array(view.positions) if view.steps is None else view.steps)
        period = grid.numbers("period")
        window = np.where(period > 0, np.maximum(period, MEMORY), np.inf)
        remembered_share = np.minimum(1.0, window[:, None] / steps)[..., None]
    share = np.where(np.isin(view.statistics, LIKELIHOODS), 1.0, remembered_share)
    drift = np.fmin(view.get("asymptotic_variance_population").mean(axis=(2, 3)), population_bounds(view))
    own = (1 + _DRIFT * np.nan_to_num(drift)) / grid.N[:, None]
    return (own[..., None] + share * likelihood_spread(view).mean(axis=-1)) * _rarity(view)


def allowance(epsilon: float) -> float:
    """The relative size of the terms that the limit leaves out. From ε = 1 on they may be anything."""
    return epsilon if epsilon < 1 else np.inf


def caveat(epsilon: float) -> str:
    return (
        f"N is too small for the limit to apply (the next terms are of relative size {epsilon:.2g}); raise N"
    )


def _rarity(view: View) -> np.ndarray:
    """Only the particles that fall in a tail tell of it, so there N counts for less."""
    rarity = np.ones(view.shape[:3])
    for s, name in enumerate(view.estimates):
        if name.startswith("quantile("):
            chance = np.array([float(name[len("quantile(") : -1])])
        elif name.startswith("cdf("):
            chance = view.get("exact" if view.has("exact") else "reference")
            chance = chance[:, :, min(s, chance.shape[2] - 1)]
        else:
            continue
        rarity[:, :, s] = np.fmax(0.25 / np.maximum(chance * (1 - chance), 1e-300), 1.0).mean(axis=-1)
    return rarity
