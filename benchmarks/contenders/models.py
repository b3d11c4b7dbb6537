"""Models as users write them: plain numpy, with no tricks. Without our densities they get scipy's."""

from dataclasses import dataclass

import numpy as np
from workload import MU, RHO, SIGMA, STEPS

try:
    from bips_core import Diffusion, Model
except ImportError:
    Diffusion = Model = object
try:
    from bips_core import stats
except ImportError:
    from scipy import stats


@dataclass(frozen=True)
class Volatility(Model):
    """With its density written out."""

    mu: float = MU
    rho: float = RHO
    sigma: float = SIGMA

    def initial(self, rng, n):
        return rng.normal(self.mu, self.sigma / np.sqrt(1 - self.rho**2), n)

    def transition(self, rng, t, x):
        return self.mu + self.rho * (x - self.mu) + self.sigma * rng.standard_normal(x.shape)

    def log_likelihood(self, t, x, y):
        return -0.5 * (np.log(2 * np.pi) + x + y * y * np.exp(-x))

    def observe(self, rng, t, x):
        return np.exp(x / 2) * rng.standard_normal(len(x))


class NormalVolatility(Volatility):
    def log_likelihood(self, t, x, y):
        return stats.norm.logpdf(y, 0, np.exp(x / 2))


class StudentVolatility(Volatility):
    def transition(self, rng, t, x):
        return self.mu + self.rho * (x - self.mu) + self.sigma * rng.standard_t(6, len(x))

    def log_likelihood(self, t, x, y):
        return stats.t.logpdf(y, 6, scale=np.exp(x / 2))

    def observe(self, rng, t, x):
        return np.exp(x / 2) * rng.standard_t(6, len(x))


class Ricker(Model):
    def initial(self, rng, n):
        return rng.lognormal(0.0, 0.3, n)

    def transition(self, rng, t, x):
        return 20 * x * np.exp(-x + 0.3 * rng.standard_normal(len(x)))

    def log_likelihood(self, t, x, y):
        return stats.poisson.logpmf(y, 10 * x)

    def observe(self, rng, t, x):
        return rng.poisson(10 * x)


class SIR(Model):
    """The state is the susceptible, the infectious, and the latest step's infections, of 5000 people."""

    def initial(self, rng, n):
        return np.tile([4900, 100, 0], (n, 1))

    def transition(self, rng, t, x):
        susceptible, infectious = x[:, 0], x[:, 1]
        infections = rng.binomial(susceptible, 1 - np.exp(-0.3 * infectious / 5000))
        recoveries = rng.binomial(infectious, 1 - np.exp(-0.15))
        return np.column_stack([susceptible - infections, infectious + infections - recoveries, infections])

    def log_likelihood(self, t, x, y):
        return stats.nbinom.logpmf(y, 10, 10 / (10.1 + 0.5 * x[:, 2]))

    def observe(self, rng, t, x):
        return rng.negative_binomial(10, 10 / (10.1 + 0.5 * x[:, 2]))


class Bearings(Model):
    """A position and a velocity in the plane, with a random acceleration, seen as an angle."""

    MOTION = np.eye(4) + np.eye(4, k=-2)
    PUSH = 0.01 * np.hstack([0.5 * np.eye(2), np.eye(2)])

    def initial(self, rng, n):
        return rng.normal([10.0, 5.0, 0.1, 0.05], [0.3, 0.3, 0.01, 0.01], (n, 4))

    def transition(self, rng, t, x):
        return x @ self.MOTION + rng.standard_normal((len(x), 2)) @ self.PUSH

    def log_likelihood(self, t, x, y):
        return -0.5 * ((y - np.arctan2(x[:, 1], x[:, 0])) / 0.05) ** 2 - np.log(0.05 * np.sqrt(2 * np.pi))

    def observe(self, rng, t, x):
        return rng.normal(np.arctan2(x[:, 1], x[:, 0]), 0.05)


class Walk(Model):
    """The README's."""

    def initial(self, rng, n):
        return rng.standard_normal(n)

    def transition(self, rng, t, x):
        return x + 0.5 * rng.standard_normal(len(x))

    def log_likelihood(self, t, x, y):
        return stats.norm.logpdf(y, x)

    def observe(self, rng, t, x):
        return rng.normal(x)


class Untraceable(Volatility):
    """It draws a state again until it is in range, which takes a loop that depends on the particles."""

    def transition(self, rng, t, x):
        moved = super().transition(rng, t, x)
        while (outside := np.flatnonzero(moved > 20)).size:
            moved[outside] = super().transition(rng, t, x[outside])
        return moved


class OuArctan(Diffusion):
    def initial(self, rng, n):
        return rng.normal(1.0, 0.5, n)

    def drift(self, x):
        return -x

    def diffusion(self, x):
        return 0.25

    def h(self, x):
        return np.arctan(x)


class Lorenz(Diffusion):
    def initial(self, rng, n):
        return rng.normal([1.0, 1.0, 20.0], 1.0, (n, 3))

    def drift(self, x):
        a, b, c = x.T
        return np.column_stack([10 * (b - a), a * (28 - c) - b, a * b - 8 / 3 * c])

    def diffusion(self, x):
        return 1.0

    def h(self, x):
        return 0.2 * x[:, 0]


class LorenzSubsteps(Model):
    initial, drift = Lorenz.initial, Lorenz.drift

    def transition(self, rng, t, x):
        for _ in range(10):
            x = x + 0.002 * self.drift(x) + 0.002**0.5 * rng.standard_normal(x.shape)
        return x

    def log_likelihood(self, t, x, y):
        return stats.norm.logpdf(y, x[:, 0], 3.0)

    def observe(self, rng, t, x):
        return rng.normal(x[:, 0], 3.0)


def problem(name):
    """A model, and data from it. The legacy generator's numbers are the same under every numpy."""
    model, rng, y = globals()[name](), np.random.RandomState(1), np.empty(STEPS)
    if hasattr(model, "h"):  # Y is noise alone, on eight points for each step
        return model, np.append(0, rng.normal(0, (8 * STEPS) ** -0.5, 8 * STEPS).cumsum())
    x = model.initial(rng, 1)
    for t in range(STEPS):
        x = model.transition(rng, t, x) if t else x
        y[t] = model.observe(rng, t, x)[0]
    return model, y
