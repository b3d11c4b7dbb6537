"""Centred noises of a given scale: their draws and their log-densities."""

from collections.abc import Callable
from typing import NamedTuple

from numpy.random import Generator

from bips_core.errors import NoExactAnswer
from bips_core.numerics.arrays import Array
from bips_core.stats import cauchy, laplace, norm


class Noise(NamedTuple):
    draw: Callable[[Generator, int], Array]  # at scale one
    logpdf: Callable[..., Array]  # of a point, a location and a scale


def gaussian_log_density(deviation: Array, scale: float) -> Array:
    """For a start or a move, which may be certain."""
    if scale == 0:
        raise NoExactAnswer("a noise of variance zero has no density")
    return norm.logpdf(deviation, 0.0, scale)


NOISES = {
    "gaussian": Noise(lambda rng, n: rng.standard_normal(n), norm.logpdf),
    "laplace": Noise(
        lambda rng, n: rng.standard_exponential(n) - rng.standard_exponential(n), laplace.logpdf
    ),
    "cauchy": Noise(lambda rng, n: rng.standard_normal(n) / rng.standard_normal(n), cauchy.logpdf),
}
