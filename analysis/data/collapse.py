"""Tests for collapsed weights, which are applied to the cells and to the reference."""

import numpy as np
from scipy import special

from analysis.data.arrays import Array

FEWEST_FREEDOMS, FEWEST_REPLICAS = 3.5, 6  # for a likelihood's standard error to be trusted
_FEW_PARTICLES, _COLLAPSE = 50, 0.2  # an effective sample size under this many, and under this share of N


def has_few_particles(ess: Array, N: Array, replicas: Array) -> Array:
    """Whether the effective sample size is so small that rare, large errors may be missing."""
    return (ess < _FEW_PARTICLES) & (ess < _COLLAPSE * N) & (replicas * ess < 50_000)


def likelihood_freedom(variance: Array, n: Array, alive: Array = 1.0) -> Array:
    """The degrees of freedom in the variance of n log-normal likelihoods, of which a share is above zero.

    The `variance` of their logs is taken at its upper 95% bound, since a sample that understates it has too
    low a mean as well.
    """
    second_moment = np.exp(variance * (1 + special.ndtri(0.95) * np.sqrt(2 / (n - 1)))) / alive
    return n / second_moment**2
