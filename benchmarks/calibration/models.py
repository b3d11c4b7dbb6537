"""Awkward models, written as a user would write them."""

from dataclasses import dataclass

import numpy as np
from scipy import special

import bips_core


def _log_normal(x, mean, sd):
    return -0.5 * ((x - mean) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))


@dataclass(frozen=True)
class Autoregression(bips_core.Model):
    """The signal of the models below."""

    rho: float = 0.9
    sigma: float = 0.5
    mean: float = 0.0

    def initial(self, rng, n):
        return rng.normal(self.mean, 1.0, n)

    def initial_log_density(self, x):
        return _log_normal(x, self.mean, 1.0)

    def transition(self, rng, t, x):
        return self.rho * x + self.sigma * rng.standard_normal(len(x))

    def transition_log_density(self, t, x, z):
        return _log_normal(z, self.rho * x, self.sigma)


class Mirror(Autoregression):
    """Only the state's size is seen, so the filter has two modes."""

    def log_likelihood(self, t, x, y):
        return _log_normal(y, np.abs(x), 0.3)

    def observe(self, rng, t, x):
        return rng.normal(np.abs(x), 0.3)


class Counts(Autoregression):
    """Poisson counts, with statistics of the user's own: one skewed, and one of a rare event."""

    def log_likelihood(self, t, x, y):
        return y * (x + 1) - np.exp(x + 1) - special.gammaln(y + 1)

    def observe(self, rng, t, x):
        return rng.poisson(np.exp(x + 1))

    def statistics(self, x):
        return {"rate": np.exp(x + 1), "outbreak": x > 1.5}


class Rounded(Autoregression):
    """Uniform noise, under which every weight may be zero."""

    def log_likelihood(self, t, x, y):
        return np.where(np.abs(y - x) < 0.25, np.log(2), -np.inf)

    def observe(self, rng, t, x):
        return x + rng.uniform(-0.25, 0.25, len(x))


class Robust(Autoregression):
    """Cauchy noise, under which an outlier may or may not be believed."""

    def log_likelihood(self, t, x, y):
        return -np.log1p((4 * (y - x)) ** 2) + np.log(4 / np.pi)
