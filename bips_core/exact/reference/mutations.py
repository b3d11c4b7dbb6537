"""Choose the reference's filter in discrete time: the least noisy one that agrees with the bootstrap filter.

The bootstrap filter needs only the three methods that define a model. The others use optional methods, which
may be wrong, so each is compared with it first.
"""

from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from bips_core.exact.reference.runs import FAILURES, ReferenceProblem, Runs
from bips_core.interface.checked_model import CheckedModel
from bips_core.interface.model import hook
from bips_core.methods.discrete.optimal import optimal_move
from bips_core.numerics.arrays import Array
from bips_core.settings import Settings

_OWN_METHODS = {"guided": "propose", "auxiliary": "look_ahead"}
_FEWEST_RUNS = 8  # for a comparison that has any power
_FEWEST_PARTICLES = 50  # the effective sample size from which the bootstrap filter's errors can be trusted
_FALSE_ALARMS = 1e-4  # the chance that a correct filter fails the comparison
_UNSEEN = 3  # times: how far a few runs understate the spread of a likelihood with a heavy tail


def by_best_mutation(problem: ReferenceProblem, plain: Settings) -> tuple[dict[str, Array], str]:
    """The reference's arrays, and words on the filter that gave them and on any that was rejected."""
    steps, others = np.arange(max(problem.output.times) + 1), _other_mutations(problem, plain)
    # Every step is recorded, since a collapse may fall between the output times. Quantiles would be slow.
    trial = replace(problem, output=problem.output.replace(quantiles=()))
    trial = replace(trial, replicas=max(problem.replicas, _FEWEST_RUNS)) if others else trial
    best = bootstrap = trial.run(plain, steps)
    how, rejections = " of the bootstrap filter", ""
    for settings in others:
        try:
            runs = trial.run(settings, steps).finished()
            objection = _objection(runs, bootstrap, _comparable_steps(problem, bootstrap))
        except FAILURES as error:
            objection = f"it failed: {error}"
        if objection:
            rejections += f'; mutation = "{settings.mutation}" was rejected, since {objection}'
        elif _noise(runs) < _noise(best):
            best, how = runs, f' with mutation = "{settings.mutation}"'
            how += ", which agrees with the bootstrap filter wherever that has not collapsed"
    doubts = {} if best is bootstrap else _doubts(best, bootstrap, _comparable_steps(problem, bootstrap))
    best = best.first(problem.replicas).finished()
    arrays = problem.at_output_times(best.means() | best.diagnostics(), steps)
    if problem.output.quantiles:  # the same runs again, since outputs change no draw
        arrays |= problem.run(best.settings, problem.output.times).means()
    for name, doubt in problem.at_output_times(doubts, steps).items():
        stated = arrays[name][..., : doubt.shape[-1]]  # the quantiles come last, and were not compared
        np.hypot(stated, doubt, out=stated)
    return arrays, how + rejections


def _other_mutations(problem: ReferenceProblem, plain: Settings) -> list[Settings]:
    conditional = plain.replace(mutation="conditional")
    if optimal_move(CheckedModel(problem.model)) and problem.allows(conditional):
        return [conditional]
    own = [plain.replace(mutation=name) for name, needs in _OWN_METHODS.items() if hook(problem.model, needs)]
    return list(filter(problem.allows, own))


def _noise(runs: Runs) -> float:
    """The log-likelihood's variance if its steps were independent, which a few runs measure well."""
    return float(runs.increments.var(axis=0).sum()) if runs.is_finished else np.inf


def _comparable_steps(problem: ReferenceProblem, bootstrap: Runs) -> Array:
    """Those to which an optional method moves the particles, and at which the bootstrap filter is sound."""
    guided = np.array([t > 0 and not problem.record.is_missing(t) for t in bootstrap.times])
    return guided & (bootstrap.recent_ess >= min(_FEWEST_PARTICLES, bootstrap.settings.N / 5))


def _doubts(runs: Runs, bootstrap: Runs, comparable: Array) -> dict[str, Array]:
    """What to add to each error: the part of the gap to the bootstrap filter that noise does not explain.

    A fault too small to reject a filter for can still be many of that filter's own standard errors.
    """

    def compared(each: Runs) -> dict[str, Array]:
        log_likelihood = np.where(comparable, each.increments, 0.0).cumsum(axis=1)
        estimate = np.where(comparable[:, None], each.estimate, 0.0)
        return replace(each, arrays={"estimate": estimate, "log_likelihood": log_likelihood}).means()

    own, other, doubts = compared(runs), compared(bootstrap), {}
    for name in ("reference", "reference_log_likelihood"):
        noise = own[f"{name}_error"] ** 2 + other[f"{name}_error"] ** 2
        doubts[f"{name}_error"] = np.sqrt(np.fmax((own[name] - other[name]) ** 2 - noise, 0))
    return doubts


def _objection(runs: Runs, bootstrap: Runs, comparable: Array) -> str:
    """Why these runs cannot be the reference; empty if they can.

    Compares each statistic and the log-likelihood's increment at each step, and the sum of the increments.
    """
    if not comparable.any():  # the closed forms of conditional mutation have had a test of their own
        unchecked = "there is no step at which the bootstrap filter can check it"
        return "" if runs.settings.mutation == "conditional" else unchecked
    gap, variance, allowance = 0.0, 0.0, 0.0
    for sign, each in ((1, runs), (-1, bootstrap)):
        increments = each.increments[:, comparable]
        values = np.dstack([each.estimate[:, comparable], increments, increments.cumsum(axis=1)])
        mean, sd = values.mean(axis=0), values.std(axis=0, ddof=1)
        gap, variance = gap + sign * mean, variance + sd**2 / len(values)
        # A finite N leaves a bias of −Cov(estimate, log-likelihood), and misses events rarer than 1/N.
        allowance += _UNSEEN * sd * each.log_likelihood[:, comparable].std(axis=0, ddof=1)[:, None]
        allowance += abs(mean).max(axis=0) / each.settings.N
    chance = -stdtrit(len(values) - 1, _FALSE_ALARMS / 2 / np.size(gap)) * np.sqrt(variance)
    if (np.abs(gap) > chance + allowance).any():
        return "it contradicts the bootstrap filter, so one of the model's optional methods is wrong"
    return ""
