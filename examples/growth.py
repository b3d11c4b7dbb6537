"""A model of one's own: a population that grows towards a capacity, and is counted with Poisson error."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

import bips_core
from bips_core.stats import poisson


@dataclass(frozen=True)
class Growth(bips_core.Model):
    """The state is the log of the population."""

    rate: float = 0.4
    capacity: float = 60.0
    sigma: float = 0.2

    def initial(self, rng: Generator, n: int) -> np.ndarray:
        return rng.normal(2.0, 0.5, n)

    def transition(self, rng: Generator, t: int, x: np.ndarray) -> np.ndarray:
        return rng.normal(self.expected(x), self.sigma)

    def log_likelihood(self, t: int, x: np.ndarray, y: float) -> np.ndarray:
        return poisson.logpmf(y, np.exp(x))

    def expected(self, x: np.ndarray) -> np.ndarray:
        return x + self.rate * (np.log(self.capacity) - x)

    # Optional: this lets a spec simulate its data.

    def observe(self, rng: Generator, t: int, x: np.ndarray) -> np.ndarray:
        return rng.poisson(np.exp(x))
