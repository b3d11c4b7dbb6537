"""The nonlinear growth model, whose filter often has two modes."""

import math
from dataclasses import dataclass

from numpy.random import Generator

from bips_core.interface.model import Model
from bips_core.interface.parameters import numbers, positive
from bips_core.models.discrete.noise import NOISES, gaussian_log_density
from bips_core.models.discrete.validation import check_choice, check_columns
from bips_core.numerics.arrays import Array


@dataclass(frozen=True)
class Growth(Model):
    """Nonlinear growth seen through its square, with Gaussian, Laplace or Cauchy noise.

    x_t = x/2 + 25x/(1 + x²) + 8 cos(1.2 t) + noise, and y = x²/20 + noise.
    """

    initial_mean: float = 0.0
    initial_variance: float = 5.0
    state_noise: str = "gaussian"
    state_scale: float = 3.0
    observation_noise: str = "gaussian"
    observation_scale: float = 1.0

    def __post_init__(self) -> None:
        numbers("initial_mean", self.initial_mean)
        positive("initial_variance", self.initial_variance, or_zero=True)
        check_choice("state_noise", self.state_noise, ("gaussian", "laplace"))
        positive("state_scale", self.state_scale)
        check_choice("observation_noise", self.observation_noise, NOISES)
        positive("observation_scale", self.observation_scale)

    def initial(self, rng: Generator, n: int) -> Array:
        return rng.normal(self.initial_mean, math.sqrt(self.initial_variance), n)

    def transition(self, rng: Generator, t: int, x: Array) -> Array:
        return _grown(t, x) + self.state_scale * NOISES[self.state_noise].draw(rng, len(x))

    def log_likelihood(self, t: int, x: Array, y: float) -> Array:
        return NOISES[self.observation_noise].logpdf(y, 0.05 * x * x, self.observation_scale)

    def observe(self, rng: Generator, t: int, x: Array) -> Array:
        return 0.05 * x * x + self.observation_scale * NOISES[self.observation_noise].draw(rng, len(x))

    def check_observations(self, values: Array) -> None:
        check_columns(values, 1)

    def initial_log_density(self, x: Array) -> Array:
        return gaussian_log_density(x - self.initial_mean, math.sqrt(self.initial_variance))

    def transition_log_density(self, t: int, x: Array, z: Array) -> Array:
        return NOISES[self.state_noise].logpdf(z - _grown(t, x), 0.0, self.state_scale)


def _grown(t: int, x: Array) -> Array:
    return x * (0.5 + 25 / (1 + x * x)) + 8 * math.cos(1.2 * t)
