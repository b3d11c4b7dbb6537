"""An SIR epidemic whose contact rate follows a covariate, reported at uneven times from several sites."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

import bips_core
from bips_core.stats import nbinom


@dataclass(frozen=True)
class Epidemic(bips_core.Model):
    """The state counts the susceptible, the infectious, and the infections since the last report."""

    beta: float = 0.45  # contacts a day, at the usual mobility
    effect: float = 0.8  # of mobility on the log of beta
    gamma: float = 0.2  # recoveries a day
    reported: float = 0.5
    dispersion: float = 20.0

    def initial(self, rng: Generator, n: int, data) -> np.ndarray:
        infectious = 1 + rng.poisson(20, n)
        return np.column_stack([int(data["population"][0]) - infectious, infectious, np.zeros(n, int)])

    def transition(self, rng: Generator, t: int, x: np.ndarray, data) -> np.ndarray:
        """From the last report, or from t0, in steps of at most a day."""
        steps = math.ceil(data.dt[t])
        length = data.dt[t] / steps
        contact = self.beta * math.exp(self.effect * data["mobility"][t]) / data["population"][t]
        susceptible, infectious = x[:, 0], x[:, 1]
        for _ in range(steps):
            infected = rng.binomial(susceptible, -np.expm1(-contact * length * infectious))
            recovered = rng.binomial(infectious, -math.expm1(-self.gamma * length))
            susceptible, infectious = susceptible - infected, infectious + infected - recovered
        return np.column_stack([susceptible, infectious, x[:, 0] - susceptible])

    def log_likelihood(self, t: int, x: np.ndarray, y: float) -> np.ndarray:
        return nbinom.logpmf(y, self.dispersion, self._chance(x))

    def observe(self, rng: Generator, t: int, x: np.ndarray) -> np.ndarray:
        return rng.negative_binomial(self.dispersion, self._chance(x))

    def statistics(self, x: np.ndarray) -> dict[str, np.ndarray]:
        return {"infectious": x[:, 1], "susceptible": x[:, 0]}

    def _chance(self, x: np.ndarray) -> np.ndarray:
        return self.dispersion / (self.dispersion + self.reported * x[:, 2] + 0.1)
