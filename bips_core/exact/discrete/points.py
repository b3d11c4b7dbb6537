"""Point sets for integrals that have no closed form."""

from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from bips_core.numerics.arrays import Array

BATCHES = 8


def uniform_points(dimension: int, log2_size: int, batch: int) -> Array:
    """One of several independent scramblings of Sobol's sequence; their scatter measures their error."""
    from scipy.stats import qmc  # a slow import, and seldom needed

    return qmc.Sobol(dimension, seed=batch).random_base2(log2_size) + 2.0**-31


@lru_cache(maxsize=2)
def normal_points(dimension: int) -> Array:
    """(batch, point, dimension)"""
    return np.array([ndtri(uniform_points(dimension, 13, batch)) for batch in range(BATCHES)])


def batch_error(estimates: Array) -> Array:
    """Three standard errors of the mean over the first axis."""
    return 3 * estimates.std(axis=0, ddof=1) / np.sqrt(len(estimates))
