"""The log densities that filters use, called as those of `scipy.stats` are, and many times as fast.

`logpdf` and `logpmf` are ours. Every other method of a distribution, and every other name, is scipy's own.
"""

from typing import Any

from bips_core.stats.continuous import beta, cauchy, gamma, laplace, lognorm, norm, t, vonmises
from bips_core.stats.counts import bernoulli, binom, nbinom, poisson
from bips_core.stats.distribution import from_scipy
from bips_core.stats.multivariate import multivariate_normal

__all__ = [
    "bernoulli",
    "beta",
    "binom",
    "cauchy",
    "gamma",
    "laplace",
    "lognorm",
    "multivariate_normal",
    "nbinom",
    "norm",
    "poisson",
    "t",
    "vonmises",
]


def __getattr__(name: str) -> Any:
    return from_scipy(name)
