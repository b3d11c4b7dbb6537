"""How often a fit's 90% intervals hold the truth, over data sets drawn from the prior of a nonlinear model.

An exact posterior covers 90 of 100 on average, and between 84 and 96 times with probability 0.97. The fits
are small, so that all take a few minutes. Arguments: the number of data sets, and the seed.
"""

import contextlib
import io
import json
import sys
import tempfile
import time
from dataclasses import dataclass

import numpy as np
from bench import print_hardware
from scipy import stats

import bips_core
import sweeps

STEPS = 25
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
    ranks, warned = [], 0
    for k in range(count):
        rng = np.random.default_rng([seed, k])
        truth = {name: float(prior.rvs(random_state=rng)) for name, prior in PRIORS.items()}
        spec = {
            "seed": k,
            "model": Ricker,
            "data": {"values": simulated(Ricker(**truth), rng)},
            "replicas": 1,
        }
        spec |= {
            "priors": PRIORS,
            "fit": {"chains": 2, "points": 50},
            "output": {"theory": False, "times": "last"},
        }
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
            fit = sweeps.fit(spec, f"{folder}/fit.zarr", workers=0, progress=False)
        ranks.append([float((fit["posterior"][name] < value).mean()) for name, value in truth.items()])
        warned += any("disagree" in warning for warning in json.loads(fit.attrs["warnings"]))
        print(f"{k + 1} of {count}: N = {fit.attrs['N']}, ranks {ranks[-1]}", file=sys.stderr, flush=True)
    for name, own in zip(PRIORS, np.transpose(ranks), strict=True):
        covered = int((abs(own - 0.5) <= 0.45).sum())
        verdict = "met" if 84 <= 100 * covered / count <= 96 else "MISSED"
        uniform = f"the truth's rank is uniform with p = {stats.kstest(own, 'uniform').pvalue:.2f}"
        print(f"{name:<8}covered {covered} times of {count} (84% to 96%: {verdict}); {uniform}")
    print(f"{warned} fits warned that their chains disagree; {time.process_time():.0f} CPU seconds")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
