"""An outbreak in a closed population, with four unknown parameters and a state with named parts."""

import math
from dataclasses import dataclass

import numpy as np

import bips_core
from bips_core.stats import nbinom

SUBSTEPS = 2  # in a day


@dataclass(frozen=True)
class School(bips_core.Model):
    """Each day, a share of the infectious are reported sick. The counts vary more than Poisson ones."""

    contacts: float = 0.6  # a day, of each infectious person
    duration: float = 4.0  # the mean number of days for which a person is infectious
    reported: float = 0.5
    dispersion: float = 20.0  # the negative binomial's size: the smaller, the noisier the counts
    population: int = 2000

    def initial(self, rng, n):
        infectious = 1 + rng.poisson(5, n)
        return {"S": self.population - infectious, "I": infectious}

    def transition(self, rng, t, x):
        susceptible, infectious = x["S"], x["I"]
        for _ in range(SUBSTEPS):
            pressure = self.contacts / (self.population * SUBSTEPS) * infectious
            infected = rng.binomial(susceptible, -np.expm1(-pressure))
            recovered = rng.binomial(infectious, -math.expm1(-1 / (self.duration * SUBSTEPS)))
            susceptible, infectious = susceptible - infected, infectious + infected - recovered
        return {"S": susceptible, "I": infectious}

    def log_likelihood(self, t, x, y):
        return nbinom.logpmf(y, self.dispersion, self._chance(x))

    def observe(self, rng, t, x):
        return rng.negative_binomial(self.dispersion, self._chance(x))

    def _chance(self, x):
        return self.dispersion / (self.dispersion + self.reported * x["I"] + 0.1)
