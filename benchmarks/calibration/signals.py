"""Signals in continuous time that depend on time, jump, or are seen only at some times."""

from dataclasses import dataclass

import numpy as np

import bips_core
from bips_core.stats import poisson


class Reverting(bips_core.Diffusion):
    def initial(self, rng, n):
        return rng.normal(0.5, 0.6, n)

    def drift(self, x):
        return -x

    def diffusion(self, x):
        return 0.7


@dataclass(frozen=True)
class Forced(Reverting):
    """Linear, with an input and a sensor whose gain changes."""

    observation_noise: float = 0.4

    def drift(self, x, t, data):
        return data.at("u", t) - x

    def h(self, x, t):
        return (1 + 0.5 * np.cos(4 * t)) * x


@dataclass(frozen=True)
class Shocked(Reverting):
    observation_noise: float = 0.5

    def jump_rate(self, x):
        return 2 / (1 + x * x)

    def jump(self, rng, x):
        return x + rng.normal(0.3, 0.6, len(x))

    def h(self, x):
        return np.arctan(x)


class Tilted(Reverting):
    def potential(self, x, t):
        return -((x - t) ** 2)


class Surveyed(Reverting):
    """A double well, of which counts are taken."""

    def drift(self, x):
        return x - x**3

    def log_likelihood(self, t, x, y):
        return poisson.logpmf(y, np.exp(1 + x))

    def observe(self, rng, t, x):
        return rng.poisson(np.exp(1 + x))


@dataclass(frozen=True)
class Seasonal(bips_core.Chain):
    initial: tuple = (0.8, 0.2)

    def generator(self, t):
        return (1 + np.sin(3 * t)) * np.array([[-1.0, 1.0], [2.0, -2.0]])


class Watched(Seasonal):
    def h(self, x):
        return 3.0 * x


class Visited(Seasonal):
    def log_likelihood(self, t, x, y):
        return poisson.logpmf(y, 1 + 4 * x)

    def observe(self, rng, t, x):
        return rng.poisson(1 + 4 * x)
