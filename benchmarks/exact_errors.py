"""Whether the stated errors of the exact filter hold, on random one-dimensional models.

    python benchmarks/exact_errors.py [--models 200] [--seed 0] [--cache FOLDER] [--derived]

A model's score is its largest |exact - dense| / (exact_error + the dense grid's own error), over every step
and over the mean, the mean square and the log-likelihood. The exit status is 1 if a target is missed.

With --derived, each model is instead solved with and without its written densities, and the two are compared.
"""

import argparse
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from random_models.cases import RandomModel, case
from random_models.dense import Dense, dense

from bips_core.errors import NoExactAnswer
from bips_core.interface.record import Record
from bips_core.settings import Output, Settings
from bips_core.theory import DiscreteAnswers, answers_for


class Trial(NamedTuple):
    smooth: bool
    refusal: str  # why any value is missing
    score: float
    sharp: float  # the share of values at which the dense grid's own error is below the stated one, or 1e-8
    error: float  # the largest stated error of the mean, in the model's units
    variances: list[float]  # relative differences, where both have a value


def trial(seed, cache=None):
    model, y = case(seed)
    smooth = all(law.smooth for law in model.laws)
    answers = DiscreteAnswers(model, Record(y[:, None]), Output(tuple(range(len(y)))))
    try:
        answer = answers.exact()
    except NoExactAnswer as refusal:
        return Trial(smooth, str(refusal), 0.0, np.nan, np.nan, [])
    truth, own = _dense(seed, cache)
    values, errors = (
        np.column_stack([answer.arrays[f"exact{suffix}"], answer.arrays[f"exact_log_likelihood{suffix}"]])
        for suffix in ("", "_error")
    )
    limits = [answers.limits(Settings(1, law="multinomial", period=period)).arrays for period in (1, 0)]
    found = np.array([arrays.get("asymptotic_variance_log_likelihood", [np.nan])[-1] for arrays in limits])
    with np.errstate(all="ignore"):
        differences = np.abs(found / truth.variances - 1)[own.variances < 0.002 * truth.variances]
    return Trial(
        smooth,
        answer.method if np.isnan(values).any() else "",
        np.nanmax(np.abs(values - truth.values) / (errors + own.values)),
        np.mean(own.values < np.fmax(errors, 1e-8 * np.abs(values))),
        np.nanmax(errors[:, 0]) / model.scale,
        differences[np.isfinite(differences)].tolist(),
    )


class WithoutDensities(RandomModel):
    """To override a method is to lose the density that described it."""

    def initial(self, rng, n):
        return super().initial(rng, n)

    def transition(self, rng, t, x):
        return super().transition(rng, t, x)


def derived_score(seed):
    """The largest gap between the two answers, over the sum of their stated errors; or why there is none."""
    model, y = case(seed)
    record, output = Record(y[:, None]), Output(tuple(range(len(y))))
    try:
        derived = answers_for(WithoutDensities(**vars(model)), record, output).exact().arrays
        written = DiscreteAnswers(model, record, output).exact().arrays
    except NoExactAnswer as refusal:
        return str(refusal)
    return max(
        np.nanmax(abs(derived[name] - written[name]) / (derived[f"{name}_error"] + written[f"{name}_error"]))
        for name in ("exact", "exact_log_likelihood")
    )


def compare_derived(seeds):
    scores = []
    for seed in seeds:
        if isinstance(score := derived_score(seed), str) or score > 1:
            print(f"{seed}: {case(seed)[0]}: {score}", flush=True)
        scores += [] if isinstance(score, str) else [score]
    print(f"{len(scores)} of {len(seeds)} models have both answers; the worst score is {max(scores):.2g}")
    return max(scores) <= 1


def _dense(seed, cache):
    path = cache and cache / f"{seed}.npz"
    if path and path.exists():
        arrays = list(np.load(path).values())
        return Dense(*arrays[:2]), Dense(*arrays[2:])
    truth, own = dense(*case(seed))
    if path:
        cache.mkdir(parents=True, exist_ok=True)
        np.savez(path, *truth, *own)
    return truth, own


def summary(trials):
    """Print the figures, and say whether the targets are met."""
    print("| Densities | Models | With a NaN | Score ≤ 1 | Worst | Median error | Dense grid sharper |")
    print("|---|---|---|---|---|---|---|")
    for name, smooth in (("smooth", True), ("with jumps or kinks", False)):
        if group := [t for t in trials if t.smooth == smooth]:
            scores = [t.score for t in group if np.isfinite(t.error)]
            print(
                f"| {name} | {len(group)} | {sum(bool(t.refusal) for t in group)}"
                f" | {sum(score <= 1 for score in scores)} | {max(scores, default=np.nan):.2f}"
                f" | {np.nanmedian([t.error for t in group]):.0e}"
                f" | {np.nanmean([t.sharp for t in group]):.0%} |"
            )
    variances = [difference for t in trials for difference in t.variances]
    print(f"{len(variances)} variances: the worst differs by {max(variances, default=0):.2%}")
    scores = np.array([t.score for t in trials if np.isfinite(t.error)])
    refused = np.mean([bool(t.refusal) for t in trials if t.smooth] or [0])
    return (
        np.mean(scores <= 1) >= 0.99
        and scores.max() <= 10
        and refused <= 0.05
        and max(variances, default=0) < 0.02
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--models", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0, help="the first model's")
    parser.add_argument(
        "--cache", type=Path, help="keep the dense answers here; empty it when the models change"
    )
    parser.add_argument("--derived", action="store_true", help="compare derived densities with written ones")
    arguments, trials = parser.parse_args(), []
    if arguments.derived:
        return 0 if compare_derived(range(arguments.seed, arguments.seed + arguments.models)) else 1
    for seed in range(arguments.seed, arguments.seed + arguments.models):
        trials.append(found := trial(seed, arguments.cache))
        if found.refusal or found.score > 1 or max(found.variances, default=0) > 0.01:
            model, variances = case(seed)[0], np.round(found.variances, 3)
            print(
                f"{seed}: {model}: score {found.score:.2g}, variances {variances}. {found.refusal}",
                flush=True,
            )
    return 0 if summary(trials) else 1


if __name__ == "__main__":
    sys.exit(main())
