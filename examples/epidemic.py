"""An SIR epidemic whose contact rate follows a covariate, reported at uneven times from several sites."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

import bips_core
from bips_core.stats import nbinom

State = dict[str, np.ndarray]


@dataclass(frozen=True)
class Epidemic(bips_core.Model):
    """The state counts the susceptible, the infectious, and the new infections since the last report."""

    beta: float = 0.45  # contacts a day, at the usual mobility
    effect: float = 0.8  # of mobility on the log of beta
    gamma: float = 0.2  # recoveries a day
    reported: float = 0.5
    dispersion: float = 20.0

    def initial(self, rng: Generator, n: int, data) -> State:
        infectious = 1 + rng.poisson(20, n)
        return {"S": int(data["population"][0]) - infectious, "I": infectious, "new": np.zeros(n, int)}

    def transition(self, rng: Generator, t: int, x: State, data) -> State:
        """From the last report, or from t0, in steps of at most a day."""
        steps = math.ceil(data.dt[t])
        length = data.dt[t] / steps
        contact = self.beta * math.exp(self.effect * data["mobility"][t]) / data["population"][t]
        susceptible, infectious = x["S"], x["I"]
        for _ in range(steps):
            infected = rng.binomial(susceptible, -np.expm1(-contact * length * infectious))
            recovered = rng.binomial(infectious, -math.expm1(-self.gamma * length))
            susceptible, infectious = susceptible - infected, infectious + infected - recovered
        return {"S": susceptible, "I": infectious, "new": x["S"] - susceptible}

    def log_likelihood(self, t: int, x: State, y: float) -> np.ndarray:
        return nbinom.logpmf(y, self.dispersion, self._chance(x))

    def observe(self, rng: Generator, t: int, x: State) -> np.ndarray:
        return rng.negative_binomial(self.dispersion, self._chance(x))

    def statistics(self, x: State) -> dict[str, np.ndarray]:
        return {"infectious": x["I"], "susceptible": x["S"]}

    def _chance(self, x: State) -> np.ndarray:
        return self.dispersion / (self.dispersion + self.reported * x["new"] + 0.1)
