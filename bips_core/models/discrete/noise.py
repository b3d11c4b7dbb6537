"""Centred noises of a given scale: their draws and their log-densities."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bips_core.errors import NoExactAnswer
from bips_core.numerics.arrays import Array


class Noise(NamedTuple):
    draw: Callable[[Generator, int], Array]  # at scale one
    log_density: Callable[[Array, float], Array]  # of deviations, at a scale


def gaussian_log_density(deviation: Array, scale: float) -> Array:
    if scale == 0:
        raise NoExactAnswer("a noise of variance zero has no density")
    out = np.square(deviation, dtype=float)
    out *= -0.5 / scale**2
    out -= math.log(scale * math.sqrt(2 * math.pi))
    return out


def _laplace_log_density(deviation: Array, scale: float) -> Array:
    return np.abs(deviation) * (-1 / scale) - math.log(2 * scale)


def _cauchy_log_density(deviation: Array, scale: float) -> Array:
    return math.log(scale / math.pi) - np.log(scale**2 + deviation * deviation)


NOISES = {
    "gaussian": Noise(lambda rng, n: rng.standard_normal(n), gaussian_log_density),
    "laplace": Noise(
        lambda rng, n: rng.standard_exponential(n) - rng.standard_exponential(n), _laplace_log_density
    ),
    "cauchy": Noise(lambda rng, n: rng.standard_normal(n) / rng.standard_normal(n), _cauchy_log_density),
}
