"""An SIR epidemic whose state has named parts, one of them the unknown contact rate."""

from dataclasses import dataclass

import numpy as np

import bips_core
from bips_core.stats import poisson


@dataclass(frozen=True)
class Outbreak(bips_core.Model):
    population: int = 1000
    recovery: float = 0.15  # the share of the infectious who recover each day
    reported: float = 0.3  # the share of the infectious who are counted each day

    def initial(self, rng, n):
        return {"S": np.full(n, self.population - 10), "I": np.full(n, 10), "beta": rng.lognormal(-1, 0.2, n)}

    def transition(self, rng, t, x):
        infected = rng.binomial(x["S"], -np.expm1(-x["beta"] * x["I"] / self.population))
        recovered = rng.binomial(x["I"], self.recovery)
        return {"S": x["S"] - infected, "I": x["I"] + infected - recovered, "beta": x["beta"]}

    def log_likelihood(self, t, x, y):
        return poisson.logpmf(y, self.reported * x["I"] + 0.1)

    def observe(self, rng, t, x):
        return rng.poisson(self.reported * x["I"] + 0.1)
