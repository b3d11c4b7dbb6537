"""Stochastic volatility as a user would write it: plain numpy, with no tricks."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from workload import MU, RHO, SIGMA

import bips_core


@dataclass(frozen=True)
class Volatility(bips_core.Model):
    mu: float = MU
    rho: float = RHO
    sigma: float = SIGMA

    def initial(self, rng: Generator, n: int) -> np.ndarray:
        return rng.normal(self.mu, self.sigma / np.sqrt(1 - self.rho**2), n)

    def transition(self, rng: Generator, t: int, x: np.ndarray) -> np.ndarray:
        return self.mu + self.rho * (x - self.mu) + self.sigma * rng.standard_normal(x.shape)

    def log_likelihood(self, t: int, x: np.ndarray, y: float) -> np.ndarray:
        return -0.5 * (np.log(2 * np.pi) + x + y * y * np.exp(-x))


@dataclass(frozen=True)
class SixVolatilities(Volatility):
    """Six such states, each with its own observation."""

    def initial(self, rng: Generator, n: int) -> np.ndarray:
        return super().initial(rng, 6 * n).reshape(n, 6)

    def log_likelihood(self, t: int, x: np.ndarray, y: np.ndarray) -> np.ndarray:  # type: ignore[override]
        return -0.5 * (6 * np.log(2 * np.pi) + x @ np.ones(6) + np.exp(-x) @ (y * y))
