"""Nonlinear models with a vector state, which have no exact answer, and the faults that are planted in them.

Each is a Gaussian move about a nonlinear mean, with an input `u`. The field `fault` switches on one slip in
one method, and leaves the others as they were.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

import bips_core
from bips_core import stats

WEIGHT_FAULTS = ("weight left out", "weight inverted", "weight without its constant")
CONSTANT_FAULTS = ("constant halved", "constant left out")
LATE_FAULTS = tuple(
    f"late in {method}" for method in ("transition", "propose", "transition_log_density", "log_likelihood")
)


@dataclass(frozen=True)
class Driven(bips_core.Model):
    """A subclass gives `start`, `noise`, `mean`, and the observation's `signal`, `draw` and `log_density`."""

    spread: float = 0.5  # of the observations
    fault: str = ""

    def input(self, data, t, method):
        return data["u"][max(t - 1, 0) if self.fault == f"late in {method}" else t]

    def initial(self, rng, n):
        return self.start + np.multiply(self.noise, rng.standard_normal((n, len(self.start))))

    def transition(self, rng, t, x, data):
        return self.mean(x, self.input(data, t, "transition")) + self.noise * rng.standard_normal(x.shape)

    def transition_log_density(self, t, x, z, data):
        mean = self.mean(x, self.input(data, t, "transition_log_density"))
        return stats.norm.logpdf(z, mean, self.noise).sum(axis=-1)

    def observe(self, rng, t, x, data):
        return self.draw(rng, self.signal(x, data["u"][t]))

    def log_likelihood(self, t, x, y, data):
        lost = {"constant halved": 0.5, "constant left out": 1.0}.get(self.fault, 0.0)
        signal = self.signal(x, self.input(data, t, "log_likelihood"))
        return self.log_density(y, signal) - lost * self.constant()

    def propose(self, rng, t, x, y, data):
        """One Newton step towards the observation, in the first coordinate."""
        mean, sd = self.mean(x, self.input(data, t, "propose")), self.noise[0]
        step = sd * np.eye(x.shape[1])[0]
        low, middle, high = (
            self.log_density(y, self.signal(mean + k * step, data["u"][t])) for k in (-1, 0, 1)
        )
        precision = 1 + np.clip(2 * middle - low - high, 0, 3)
        centre = mean[:, 0] + sd * np.clip((high - low) / 2 / precision, -3, 3)
        z, draws = mean + self.noise * rng.standard_normal(x.shape), rng.standard_normal(len(x))
        z[:, 0] = centre + sd * draws / np.sqrt(precision)
        exponents, constant = (draws**2 - ((z[:, 0] - mean[:, 0]) / sd) ** 2) / 2, -np.log(precision) / 2
        faulty = dict(zip(WEIGHT_FAULTS, (0 * draws, -exponents - constant, exponents), strict=True))
        return z, faulty.get(self.fault, exponents + constant)

    def draw(self, rng, signal):
        return rng.normal(signal, self.spread)

    def log_density(self, y, signal):
        return stats.norm.logpdf(y, signal, self.spread)

    def constant(self):
        """The term of the log density that depends on `spread` alone."""
        return -np.log(self.spread)


def _state(*coordinates):
    return np.stack(coordinates, axis=-1)


class Pendulum(Driven):
    """An angle and its speed, pushed by a torque that also shakes the sensor."""

    start, noise = (0.8, 0.0), (0.3, 0.3)

    def mean(self, x, u):
        angle, speed = x.T
        return _state(angle + 0.4 * speed, 0.9 * speed - 0.8 * np.sin(angle) + 0.8 * u)

    def signal(self, x, u):
        return 1.5 * np.sin(x[:, 0]) + 0.4 * u


class Tracking(Driven):
    """A target's bearing, from an observer who sidesteps as the target swerves."""

    start, noise = (1.0, 3.0, 0.0, 0.1), (0.25, 0.1, 0.08, 0.05)

    def mean(self, x, u):
        east, north, east_speed, north_speed = x.T
        return _state(east + east_speed, north + north_speed, 0.9 * east_speed - 0.2 * u, 0.9 * north_speed)

    def signal(self, x, u):
        return 5 * np.arctan2(x[:, 0] - 0.5 * u, x[:, 1])


class Rossler(Driven):
    """Rössler's equations, forced, in one long Euler step."""

    start, noise = (2.0, -1.0, 0.2), (0.4, 0.2, 0.05)

    def mean(self, x, u):
        a, b, c = x.T
        return _state(a - 0.3 * (b + c) + u, b + 0.3 * (a - 0.2 * b), c + 0.3 * (0.2 + c * (np.tanh(a) - 2)))

    def signal(self, x, u):
        return x[:, 0] + 0.1 * x[:, 1] ** 2 / (1 + 0.1 * x[:, 1] ** 2) - 0.5 * u


class Neuron(Driven):
    """FitzHugh and Nagumo's voltage and recovery under pulses of current, with Laplace noise."""

    start, noise = (-1.0, -0.5), (0.25, 0.1)

    def mean(self, x, u):
        voltage, recovery = x.T
        change = voltage - 9 * np.tanh(voltage / 3) ** 3 - recovery + 1.5 * u
        return _state(voltage + 0.5 * change, recovery + 0.1 * (voltage + 0.7 - 0.8 * recovery))

    def signal(self, x, u):
        return x[:, 0] + 0.4 * u

    def draw(self, rng, signal):
        return rng.laplace(signal, self.spread)

    def log_density(self, y, signal):
        return stats.laplace.logpdf(y, signal, self.spread)


class Factors(Driven):
    """A fast and a slow factor of volatility, raised by announcements, with Student's returns."""

    start, noise = (0.0, 0.0), (0.6, 0.15)

    def mean(self, x, u):
        fast, slow = x.T
        return _state(0.6 * fast + 0.8 * u, 0.95 * slow + 0.1 * np.tanh(fast))

    def signal(self, x, u):
        return np.exp((x[:, 0] + x[:, 1] + u) / 2)

    def draw(self, rng, signal):
        return self.spread * signal * rng.standard_t(6, len(signal))

    def log_density(self, y, signal):
        return stats.t.logpdf(y, 6, scale=self.spread * signal)


class Drug(Driven):
    """The logs of a drug in the blood and the gut, with saturating clearance and log-normal assays."""

    start, noise = (0.0, 0.0), (0.25, 0.15)

    def mean(self, x, u):
        blood, gut = np.exp(x.T)
        return np.log(_state(blood * (1 - 0.7 / (1 + blood)) + 0.4 * gut + u, 0.6 * gut + 0.05 + 2 * u))

    def signal(self, x, u):
        return np.exp(x[:, 0]) * (1 + 0.5 * u)

    def draw(self, rng, signal):
        return rng.lognormal(np.log(signal), self.spread)

    def log_density(self, y, signal):
        return stats.lognorm.logpdf(y, self.spread, scale=signal)


class Catchment(Driven):
    """The logs of a quick and a slow store of rain, and a flow with gamma noise."""

    start, noise = (0.0, 1.0), (0.3, 0.1)

    def mean(self, x, u):
        quick, slow = np.exp(x.T)
        wetness = slow / (2 + slow)
        return np.log(
            _state(0.5 * quick + 0.1 * slow + 3 * u * wetness, 0.9 * slow + 0.2 + u * (1 - wetness))
        )

    def signal(self, x, u):
        return np.exp(x[:, 0]) + 0.8 * u

    def draw(self, rng, signal):
        return rng.gamma(self.spread**-2, signal * self.spread**2)

    def log_density(self, y, signal):
        return stats.gamma.logpdf(y, self.spread**-2, scale=signal * self.spread**2)

    def constant(self):
        return -special.gammaln(self.spread**-2)


class Counted(Driven):
    """Negative binomial counts, whose `spread` is the coefficient of variation beyond Poisson's."""

    def draw(self, rng, signal):
        return rng.negative_binomial(self.spread**-2, 1 / (1 + signal * self.spread**2))

    def log_density(self, y, signal):
        return stats.nbinom.logpmf(y, self.spread**-2, 1 / (1 + signal * self.spread**2))

    def constant(self):
        return -special.gammaln(self.spread**-2)


class Predation(Counted):
    """The logs of prey and predators. A harvest takes prey, and more are counted while it lasts."""

    start, noise = (0.3, 0.0), (0.3, 0.1)

    def mean(self, x, u):
        prey, predators = np.exp(x.T)
        return x + _state(0.6 - 0.2 * prey - 0.4 * predators - 0.5 * u, 0.6 * prey / (1 + prey) - 0.3)

    def signal(self, x, u):
        return 20 * np.exp(x[:, 0]) * (1 + u)


class Outbreak(Counted):
    """The logs of incidence and of the reproduction number. Holidays lower both contacts and reporting."""

    start, noise = (3.0, 0.3), (0.25, 0.1)

    def mean(self, x, u):
        cases, reproduction = x.T
        return _state(
            cases + reproduction - np.log1p(np.exp(cases) / 200) - 0.6 * u, 0.9 * reproduction + 0.04
        )

    def signal(self, x, u):
        return np.exp(x[:, 0] - 0.6 * u)


@dataclass(frozen=True)
class VanDerPol(bips_core.Diffusion):
    """In continuous time, where there is no proposal, input or `observe`, and so no fault to plant."""

    def initial(self, rng, n):
        return rng.normal([1.0, 0.0], 0.5, (n, 2))

    def drift(self, x):
        position, speed = x.T
        return _state(speed, (1 - position**2) * speed - position)

    def diffusion(self, x):
        return np.array([0.2, 0.8])

    def h(self, x):
        return 2 * x[:, 0]
