"""Scalar diffusions that are not linear."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from bips_core.interface.model import Diffusion
from bips_core.interface.parameters import numbers, positive
from bips_core.models.continuous.sensor import NoisySensor
from bips_core.numerics.arrays import Array


@dataclass(frozen=True)
class OuArctan(Diffusion, NoisySensor):
    """dX = −alpha X dt + sigma dβ, h = arctan: Example 1 of Crisan, Gaines and Lyons."""

    alpha: float = 1.0
    sigma: float = 0.25
    initial_mean: float = 1.0
    initial_variance: float = 0.25

    def __post_init__(self) -> None:
        numbers("alpha", self.alpha)
        positive("sigma", self.sigma, or_zero=True)
        numbers("initial_mean", self.initial_mean)
        positive("initial_variance", self.initial_variance, or_zero=True)

    def initial(self, rng: Generator, n: int) -> Array:
        return rng.normal(self.initial_mean, self.initial_variance**0.5, n)

    def initial_log_density(self, x: Array) -> Array:
        variance = self.initial_variance
        return -0.5 * ((x - self.initial_mean) ** 2 / variance + np.log(2 * np.pi * variance))

    def drift(self, x: Array) -> Array:
        return -self.alpha * x

    def diffusion(self, x: Array) -> float:
        return self.sigma

    def h(self, x: Array) -> Array:
        return np.arctan(x)


@dataclass(frozen=True)
class Benes(Diffusion, NoisySensor):
    """dX = tanh X dt + dβ from a known point, h = gain × x."""

    initial_state: float = 0.0
    gain: float = 1.0

    def __post_init__(self) -> None:
        numbers("initial_state", self.initial_state)
        numbers("gain", self.gain)

    def initial(self, rng: Generator, n: int) -> Array:
        return np.full(n, float(self.initial_state))

    def drift(self, x: Array) -> Array:
        return np.tanh(x)

    def diffusion(self, x: Array) -> float:
        return 1.0

    def h(self, x: Array) -> Array:
        return self.gain * x

    def benes_form(self) -> tuple[float, float]:
        return self.initial_state, self.gain
