"""Test a user's law on made-up weights: is its total fixed, and are its mean offspring the weights?"""

from dataclasses import replace

import numpy as np

from bips_core.interface.model import Signal
from bips_core.interface.probe import sample_states
from bips_core.laws.own import CheckedOffspring, OwnLaw
from bips_core.numerics.arrays import Array
from bips_core.numerics.rng import keyed_rng

# Particles, draws, and the spread of the log-weights. A few particles show a bias of order 1/N.
_TRIALS = ((8, 1500, 0.3), (8, 1500, 1.2), (1024, 100, 0.3), (1024, 100, 1.2))
_GROUPS = 8
_FEW = 50  # draws in which a group has any offspring
_STANDARD_ERRORS = 5.5  # among about seventy comparisons, a sound law passes this once in 100,000 times


def tried(law: OwnLaw, model: Signal) -> tuple[OwnLaw, str]:
    """The law with its kind of population, and a warning if it is biased."""
    if not np.array_equal(_draws(law, model, 64, 2, 1.0)[1], _draws(law, model, 64, 2, 1.0)[1]):
        raise law.error("does not repeat its draws from one seed; draw only from its rng")
    trials = [_draws(law, model, *trial) for trial in _TRIALS]
    if not law.whole_block and all((counts.sum(axis=1) == len(weights)).all() for weights, counts in trials):
        law = replace(law, population="kept")
    gap, weight, mean = max(_worst_group(*trial) for trial in trials)
    if gap < _STANDARD_ERRORS:
        return law, ""
    return law, (
        f"The law {law} is biased: in a trial, particles of weight {weight:.3g} had {mean:.3g} offspring on"
        " average. Its filter need not converge, and its likelihood is not unbiased."
    )


def _draws(law: OwnLaw, model: Signal, n: int, draws: int, spread: float) -> tuple[Array, Array]:
    """Weights of mean one, and the counts of each draw."""
    rng = keyed_rng(0, "trial of a law", n, spread)
    weights, x = rng.lognormal(0, spread, n), sample_states(model, n)
    weights /= weights.mean()
    block = np.tile(weights, draws), np.arange(draws + 1) * n, np.ones(draws), np.full(draws, n)
    with np.errstate(all="ignore"):
        counts = CheckedOffspring(law, rng, model)(*block, np.concatenate([x] * draws))
    return weights, counts.reshape(draws, n)


def _worst_group(weights: Array, counts: Array) -> tuple[float, float, float]:
    """Among groups by weight, by place and of all: the largest gap in standard errors, and its two means."""
    everyone = np.arange(len(weights))
    dispersion, found = counts.var(axis=0).sum() / len(weights), []
    for group in [*np.split(np.argsort(weights), _GROUPS), *np.split(everyone, _GROUPS), everyone]:
        due, totals = weights[group].sum(), counts[:, group].sum(axis=1)
        least = due % 1 * (1 - due % 1)  # no whole number of that mean has less variance
        if np.count_nonzero(totals) < _FEW:  # rare large families do not show their variance
            least = max(least, due * dispersion)
        error = np.sqrt(max(totals.var(), least, 1e-9) / len(totals))
        found.append((abs(totals.mean() - due) / error, due / len(group), totals.mean() / len(group)))
    return max(found)
