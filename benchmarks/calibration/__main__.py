"""Print the table of docs/calibration.md: python -m benchmarks.calibration [--seeds 1 2 3] [--models ...]"""

import argparse
import sys
import tempfile
import time
from dataclasses import asdict
from pathlib import Path

import pandas as pd

from .gallery import EVERY_MODEL, UNSOLVED
from .scores import SCORES, WITHOUT_AN_EXACT_ANSWER
from .trials import Trial

# Each figure's wording, and whether more is better.
FIGURES = {
    "disagrees": ("checks of a correct filter that disagree", False),
    "unsolved disagrees": ("the same, in the models that were chosen to have no exact answer", False),
    "agreement disagrees": ("the same, of the check `agreement` alone", False),
    "accused": ("sweeps of a correct filter in which a setting is accused", False),
    "inconclusive": ("checks that are inconclusive with 1000 replicas", False),
    "interval covers": ("intervals without a warning that cover", True),
    "interval warns": ("intervals with a warning", False),
    "advice holds": ("advice without a warning that holds within 20%", True),
    "advice warns": ("advice with a warning, or withheld", False),
    "bias caught": ("caught: stored estimates shifted by 0.5 standard deviations", True),
    "variance caught": ("caught: stored estimates spread to 1.5 times their variance", True),
    "constant caught": ("caught: 0.25 added to the stored log-likelihoods", True),
    "law caught": ("caught: a law that spreads a fifth of the offspring evenly", True),
    "weight caught": ("caught: a wrong weight in the model's `propose`", True),
    "parameter caught": ("caught: a wrong constant, which depends on a parameter, in `log_likelihood`", True),
    "late input caught": ("caught: an input read a step late by one of the model's methods", True),
    "code alarm": ("the same models without a fault, when they raise any such alarm", False),
}


def outcomes(models, seeds, folder, scores=SCORES):
    """A row for each case that was judged."""
    rows = []
    for seed in seeds:
        for model in models:
            trial, where = Trial(model, seed, folder), {"model": model, "seed": seed}
            chosen = [score for score in scores if model not in UNSOLVED or score in WITHOUT_AN_EXACT_ANSWER]
            rows += [where | asdict(outcome) for score in chosen for outcome in score(trial)]
            print(f"{model}, seed {seed}: {time.process_time():.0f} CPU seconds so far", file=sys.stderr)
    return pd.DataFrame(rows)


def table(rows):
    lines = ["| Figure | Cases | Share | Worst model |", "|---|---|---|---|"]
    for figure, (words, more_is_better) in FIGURES.items():
        if len(cases := rows[rows.figure == figure]):
            by_model = cases.groupby("model").happened.agg(["mean", "sum", "size"])
            worst = by_model.sort_values(["mean", "size"], ascending=[more_is_better, False]).iloc[0]
            named = f"`{worst.name}`, {worst['sum']:,.0f} of {worst['size']:,.0f}"
            spotless = worst["mean"] == more_is_better
            share = f"{100 * cases.happened.mean():.3g}%"
            lines.append(f"| {words} | {len(cases):,} | {share} | {'none' if spotless else named} |")
    return "\n".join(lines)


def main():
    names = {score.__name__: score for score in SCORES}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument(
        "--models", nargs="+", choices=EVERY_MODEL, default=list(EVERY_MODEL), metavar="MODEL"
    )
    parser.add_argument("--scores", nargs="+", choices=names, default=list(names))
    parser.add_argument("--cache", type=Path, help="keep the sweeps here, and use them again")
    parser.add_argument("--csv", type=Path, help="write every case here")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder, scores = arguments.cache or Path(temporary), [names[name] for name in arguments.scores]
        rows = outcomes(arguments.models, arguments.seeds, folder, scores)
    if arguments.csv:
        rows.to_csv(arguments.csv, index=False)
    print(table(rows))


if __name__ == "__main__":
    main()
