"""How often a fit's 90% intervals hold the truth, over data sets drawn from the prior of a nonlinear model.

An exact posterior covers 90 of 100 on average, and between 84 and 96 times with probability 0.97. The fits
are small and stop at the posterior, so that all take about a minute.
Arguments: the number of data sets, and the seed.
"""

import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from bench import print_hardware
from scipy import stats

import bips_core
from sweeps.fitting.journal import Journal
from sweeps.fitting.likelihood import LikelihoodEstimator
from sweeps.fitting.posterior import sample_posterior
from sweeps.fitting.problem import read_problem
from sweeps.spec.reading import read_spec

STEPS = 12
PRIORS = {"growth": stats.uniform(1.5, 2), "noise": stats.loguniform(0.1, 0.6)}


@dataclass(frozen=True)
class Ricker(bips_core.Model):
    """The log of a population that cycles or is chaotic, seen through Poisson counts."""

    growth: float = 2.5
    noise: float = 0.3

    def initial(self, rng, n):
        return rng.normal(0.5, 0.3, n)

    def transition(self, rng, t, x):
        return rng.normal(x + self.growth - np.exp(x), self.noise)

    def log_likelihood(self, t, x, y):
        return bips_core.stats.poisson.logpmf(y, 5 * np.exp(x))


def simulated(model: Ricker, rng: np.random.Generator) -> list[int]:
    x, counts = model.initial(rng, 1), []
    for t in range(STEPS):
        x = model.transition(rng, t, x) if t else x
        counts.append(int(rng.poisson(5 * np.exp(x[0]))))
    return counts


def main(count: int = 100, seed: int = 0) -> None:
    print_hardware()
    ranks = []
    for k in range(count):
        rng = np.random.default_rng([seed, k])
        truth = {name: float(prior.rvs(random_state=rng)) for name, prior in PRIORS.items()}
        spec = {"seed": k, "model": Ricker, "data": {"values": simulated(Ricker(**truth), rng)}}
        sizes = {"chains": 2, "points": 30, "draws": 150}
        problem = read_problem(read_spec(spec | {"priors": PRIORS, "fit": sizes, "grid": {"N": 300}}))
        with tempfile.TemporaryDirectory() as folder:
            journal = Journal(Path(folder) / "journal")
            with LikelihoodEstimator(problem, {"workers": 0}, journal, np.inf, progress=False) as likelihood:
                posterior = sample_posterior(likelihood)
        ranks.append((posterior.values < list(truth.values())).mean(axis=(0, 1)))
        print(f"{k + 1} of {count}: ranks {ranks[-1]}", file=sys.stderr, flush=True)
    for name, own in zip(PRIORS, np.transpose(ranks), strict=True):
        covered = int((abs(own - 0.5) <= 0.45).sum())
        verdict = "met" if 84 <= 100 * covered / count <= 96 else "MISSED"
        uniform = f"the truth's rank is uniform with p = {stats.kstest(own, 'uniform').pvalue:.2f}"
        print(f"{name:<8}covered {covered} times of {count} (84% to 96%: {verdict}); {uniform}")
    print(f"{time.process_time():.0f} CPU seconds")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
