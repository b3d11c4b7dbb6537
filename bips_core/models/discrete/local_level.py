"""A random walk seen through Gaussian noise."""

import math
from dataclasses import dataclass

from numpy.random import Generator

from bips_core.interface.model import Model
from bips_core.interface.parameters import numbers, positive
from bips_core.models.discrete.linear_form import LinearForm
from bips_core.models.discrete.noise import gaussian_log_density
from bips_core.models.discrete.validation import check_columns
from bips_core.numerics.arrays import Array
from bips_core.stats import norm


@dataclass(frozen=True)
class LocalLevel(Model):
    """A Gaussian random walk seen through Gaussian noise."""

    initial_mean: float = 0.0
    initial_variance: float = 1.0
    state_variance: float = 1.0
    observation_variance: float = 1.0

    def __post_init__(self) -> None:
        numbers("initial_mean", self.initial_mean)
        positive("initial_variance", self.initial_variance, or_zero=True)
        positive("state_variance", self.state_variance, or_zero=True)
        positive("observation_variance", self.observation_variance)

    def initial(self, rng: Generator, n: int) -> Array:
        return rng.normal(self.initial_mean, math.sqrt(self.initial_variance), n)

    def transition(self, rng: Generator, t: int, x: Array) -> Array:
        return rng.normal(x, math.sqrt(self.state_variance), len(x))

    def log_likelihood(self, t: int, x: Array, y: float) -> Array:
        return norm.logpdf(y, x, math.sqrt(self.observation_variance))

    def observe(self, rng: Generator, t: int, x: Array) -> Array:
        return rng.normal(x, math.sqrt(self.observation_variance), len(x))

    def check_observations(self, values: Array) -> None:
        check_columns(values, 1)

    def initial_log_density(self, x: Array) -> Array:
        return gaussian_log_density(x - self.initial_mean, math.sqrt(self.initial_variance))

    def transition_log_density(self, t: int, x: Array, z: Array) -> Array:
        return gaussian_log_density(z - x, math.sqrt(self.state_variance))

    def gaussian_move(self, t: int, x: Array) -> tuple[Array, float]:
        return x, float(self.state_variance)

    def linear_observation(self, t: int) -> tuple[float, float]:
        return 1.0, float(self.observation_variance)

    def linear_form(self) -> LinearForm:
        return LinearForm.scalar(
            self.initial_mean, self.initial_variance, 1.0, self.state_variance, 1.0, self.observation_variance
        )
