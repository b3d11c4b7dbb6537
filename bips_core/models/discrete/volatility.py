"""Stochastic volatility."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from bips_core.errors import ModelError
from bips_core.interface.model import Model
from bips_core.interface.parameters import numbers, positive
from bips_core.models.discrete.noise import gaussian_log_density
from bips_core.models.discrete.validation import check_columns
from bips_core.numerics.arrays import Array
from bips_core.numerics.elementary import exponentiate


@dataclass(frozen=True)
class StochasticVolatility(Model):
    """Returns y ~ N(0, exp x), whose log-variance x is a stationary autoregression."""

    mu: float = -1.0
    rho: float = 0.95
    sigma: float = 0.25

    def __post_init__(self) -> None:
        numbers("mu", self.mu)
        positive("sigma", self.sigma)
        if not abs(numbers("rho", self.rho)) < 1:
            raise ModelError(
                f"rho must lie strictly between -1 and 1 for a stationary start, not {self.rho!r}"
            )

    def initial(self, rng: Generator, n: int) -> Array:
        return rng.normal(self.mu, self._stationary_scale(), n)

    def transition(self, rng: Generator, t: int, x: Array) -> Array:
        moved = rng.normal(self.mu * (1 - self.rho), float(self.sigma), len(x))
        moved += self.rho * x
        return moved

    def log_likelihood(self, t: int, x: Array, y: float) -> Array:
        # y² exp(-x) as one exponential, which cannot become 0 × inf.
        out = np.subtract(2 * math.log(abs(y)) if y else -math.inf, x, dtype=float, order="C")
        exponentiate(out.reshape(-1))
        out += x
        out += math.log(2 * math.pi)
        out *= -0.5
        return out

    def observe(self, rng: Generator, t: int, x: Array) -> Array:
        return np.exp(0.5 * x) * rng.standard_normal(len(x))

    def look_ahead(self, t: int, x: Array, y: float) -> Array:
        """Student's law about the expected variance.

        Its tails are heavier than those of p(y | x), so dividing by it leaves weights of finite variance.
        The Gaussian density at the expected state would not.
        """
        means = self._means(x)
        freedom = min(2 / self.sigma**2, 20.0)
        return -0.5 * (means + (freedom + 1) * np.log1p(y * y / freedom * np.exp(-means)))

    def check_observations(self, values: Array) -> None:
        check_columns(values, 1)

    def initial_log_density(self, x: Array) -> Array:
        return gaussian_log_density(x - self.mu, self._stationary_scale())

    def transition_log_density(self, t: int, x: Array, z: Array) -> Array:
        return gaussian_log_density(z - self._means(x), self.sigma)

    def gaussian_move(self, t: int, x: Array) -> tuple[Array, float]:
        return self._means(x), float(self.sigma) ** 2

    def _means(self, x: Array) -> Array:
        return self.mu * (1 - self.rho) + self.rho * x

    def _stationary_scale(self) -> float:
        return self.sigma / math.sqrt(1 - self.rho**2)
