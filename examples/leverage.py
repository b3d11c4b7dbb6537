"""Stochastic volatility with leverage: a fall in the price raises the next day's volatility."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

import bips_core
from bips_core.stats import norm


@dataclass(frozen=True)
class Leverage(bips_core.Model):
    """The state is the log of the variance, and rho the correlation of its move with the last shock."""

    mu: float = -1.0
    phi: float = 0.95
    sigma: float = 0.3
    rho: float = -0.6

    def initial(self, rng: Generator, n: int) -> np.ndarray:
        return rng.normal(self.mu, self._spread, n)

    def transition(self, rng: Generator, t: int, x: np.ndarray, data) -> np.ndarray:
        return rng.normal(*self._move(x, data.y[t - 1]))

    def log_likelihood(self, t: int, x: np.ndarray, y: float) -> np.ndarray:
        return norm.logpdf(y, 0.0, np.exp(x / 2))

    def observe(self, rng: Generator, t: int, x: np.ndarray) -> np.ndarray:
        return rng.normal(0.0, np.exp(x / 2))

    def _move(self, x: np.ndarray, last: float) -> tuple[np.ndarray, float]:
        """The mean and standard deviation. A missing return says nothing of the move."""
        mean = self.mu + self.phi * (x - self.mu)
        if math.isnan(last):
            return mean, self.sigma
        return mean + self.sigma * self.rho * last * np.exp(-x / 2), self.sigma * math.sqrt(1 - self.rho**2)

    @property
    def _spread(self) -> float:
        return self.sigma / math.sqrt(1 - self.phi**2)
