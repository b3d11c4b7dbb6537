"""Models in many users' styles. They were written before the tracer, and are not to be edited to suit it.

`GALLERY` maps a name to a function that gives the model, and its data as arguments of `run_filter`.
"""

import math
from dataclasses import dataclass, field

import numpy as np
import scipy.special
import scipy.stats
from numpy import exp, log, pi, sqrt

import bips_core
from bips_core import stats
from bips_core.stats import binom, multivariate_normal, nbinom, norm, poisson

STEPS = 12


@dataclass(frozen=True)
class Volatility(bips_core.Model):
    mu: float = -1.0
    rho: float = 0.95
    sigma: float = 0.25

    def initial(self, rng, n):
        return rng.normal(self.mu, self.sigma / sqrt(1 - self.rho**2), n)

    def transition(self, rng, t, x):
        return self.mu + self.rho * (x - self.mu) + self.sigma * rng.standard_normal(x.shape)

    def log_likelihood(self, t, x, y):
        return -0.5 * (log(2 * pi) + x + y**2 * exp(-x))


class HeavyTails(Volatility):
    def transition(self, rng, t, x):
        return self.mu + self.rho * (x - self.mu) + self.sigma * rng.standard_t(5, size=x.shape[0])

    def log_likelihood(self, t, x, y):
        return stats.t(df=4, scale=np.exp(x / 2)).logpdf(y)

    def statistics(self, x):
        return {"volatility": np.exp(0.5 * x), "high": x > self.mu}


class Leverage(Volatility):
    def transition(self, rng, t, x, data):
        mean, last = self.mu + self.rho * (x - self.mu), data.y[t - 1]
        if math.isnan(last):
            return rng.normal(mean, self.sigma)
        return rng.normal(mean - 0.6 * self.sigma * last * np.exp(-x / 2), 0.8 * self.sigma)


class Jumps(Volatility):
    def transition(self, rng, t, x):
        n = len(x)
        x = self.mu + self.rho * (x - self.mu) + rng.normal(scale=self.sigma, size=n)
        x += (rng.uniform(size=n) < 0.05) * rng.exponential(0.8, n)
        return x

    def log_likelihood(self, t, x, y):
        calm = math.log(0.97) + norm.logpdf(y, 0, np.exp(x / 2))
        wild = math.log(0.03) + norm.logpdf(y, -0.5, np.sqrt(np.exp(x) + 4))
        return np.logaddexp(calm, wild)


class Kitagawa(bips_core.Model):
    def __init__(self, q=10.0, r=1.0):
        self.q, self.r = q, r

    def initial(self, rng, n):
        return math.sqrt(5) * rng.standard_normal(n)

    def transition(self, rng, t, x):
        return x / 2 + 25 * x / (1 + x**2) + 8 * np.cos(1.2 * t) + rng.normal(0, self.q**0.5, x.size)

    def log_likelihood(self, t, x, y):
        return norm.logpdf(y, loc=x**2 / 20, scale=self.r**0.5)


class Ricker(bips_core.Model):
    def initial(self, rng, n):
        return rng.gamma(3.0, 0.5, n)

    def transition(self, rng, t, x):
        return 6.0 * x * np.exp(-x) * rng.lognormal(0, 0.3, len(x))

    def log_likelihood(self, t, x, y):
        return poisson.logpmf(y, 4 * x)


class ThetaLogistic(bips_core.Model):
    theta = 1.4

    def initial(self, rng, n):
        return rng.uniform(2, 12, n)

    def transition(self, rng, t, x):
        growth = 0.4 * (1 - (x / 10) ** self.theta)
        return np.maximum(x * np.exp(growth + 0.2 * rng.standard_normal(len(x))), 1e-3)

    def log_likelihood(self, t, x, y):
        rate = x.clip(0.01, None)
        return y * np.log(rate) - rate - math.lgamma(y + 1)


class Trend(bips_core.Model):
    """Writes into the state."""

    def initial(self, rng, n):
        return rng.normal([0, 0], [1, 0.1], (n, 2))

    def transition(self, rng, t, x):
        x[:, 0] += x[:, 1] + 0.3 * rng.standard_normal(len(x))
        x[:, 1] += rng.laplace(0, 0.05, len(x))
        return x

    def log_likelihood(self, t, x, y):
        return stats.laplace.logpdf(y, x[:, 0], 0.7)


@dataclass
class Matrices(bips_core.Model):
    F: np.ndarray = field(default_factory=lambda: np.array([[0.9, 0.2, 0], [0, 0.7, 0.1], [0.1, 0, 0.5]]))
    Q: np.ndarray = field(default_factory=lambda: np.array([[0.3, 0.1, 0], [0.1, 0.2, 0], [0, 0, 0.1]]))
    H: np.ndarray = field(default_factory=lambda: np.array([[1.0, 0, 1], [0, 1, 0]]))
    R: np.ndarray = field(default_factory=lambda: np.array([[1.0, 0.3], [0.3, 0.8]]))

    def initial(self, rng, n):
        return rng.multivariate_normal(np.zeros(3), np.eye(3), n)

    def transition(self, rng, t, x):
        return x @ self.F.T + rng.multivariate_normal(np.zeros(3), self.Q, size=len(x))

    def log_likelihood(self, t, x, y):
        return multivariate_normal.logpdf(y - x.dot(self.H.T), cov=self.R)


class Textbook(Matrices):
    """Column vectors, as in a book."""

    def transition(self, rng, t, x):
        return (self.F @ x.T + np.linalg.cholesky(self.Q) @ rng.standard_normal((3, len(x)))).T

    def log_likelihood(self, t, x, y):
        residual = y[None, :] - np.dot(x, self.H.T)
        return -0.5 * np.einsum("ni,ij,nj->n", residual, np.linalg.inv(self.R), residual)


class PartlyMissing(Matrices):
    def log_likelihood(self, t, x, y):
        seen = ~np.isnan(y)
        return norm.logpdf(y[seen], (x @ self.H.T)[:, seen], 0.9).sum(axis=1)


class Radar(bips_core.Model):
    def initial(self, rng, n):
        return np.array([3.0, 4.0, 0.1, -0.1]) + 0.2 * rng.standard_normal((n, 4))

    def transition(self, rng, t, x):
        position, velocity = x[:, :2], x[:, 2:]
        push = rng.normal(0, 0.05, velocity.shape)
        return np.hstack([position + velocity + push / 2, velocity + push])

    def log_likelihood(self, t, x, y):
        distance, angle = np.linalg.norm(x[:, :2], axis=1), np.arctan2(x[:, 1], x[:, 0])
        miss = (y[1] - angle + np.pi) % (2 * np.pi) - np.pi
        return -0.5 * (y[0] + 5 - distance) ** 2 - 0.5 * np.square(miss / 0.8)


class Robot(bips_core.Model):
    BEACONS = ((0.0, 2.0), (3.0, -1.0))

    def initial(self, rng, n):
        return np.c_[rng.normal(0, 0.3, (n, 2)), rng.uniform(-np.pi, np.pi, n)]

    def transition(self, rng, t, x, data):
        east, north, heading = x.T
        heading = heading + data["rain"][t] + rng.normal(0, 0.1, len(x))
        return np.stack([east + 0.3 * np.cos(heading), north + 0.3 * np.sin(heading), heading], axis=-1)

    def log_likelihood(self, t, x, y):
        total = 0.0
        for (a, b), seen in zip(self.BEACONS, y, strict=True):
            total += stats.cauchy.logpdf(2.5 + seen, np.hypot(x[:, 0] - a, x[:, 1] - b), 0.5)
        return total


class Wind(bips_core.Model):
    def initial(self, rng, n):
        return rng.uniform(0, 2 * np.pi, n)

    def transition(self, rng, t, x):
        return np.mod(x + 0.4 * rng.standard_normal(len(x)), 2 * np.pi)

    def log_likelihood(self, t, x, y):
        return stats.vonmises.logpdf(y, 2.0, loc=x)

    def statistics(self, x):
        return {"cos": np.cos(x), "sin": np.sin(x)}


class SIR(bips_core.Model):
    def initial(self, rng, n):
        return np.tile([480, 20, 0], (n, 1))

    def transition(self, rng, t, x):
        S, I = x[:, 0], x[:, 1]  # noqa: E741
        infections = rng.binomial(S, 1 - np.exp(-0.4 * I / 500))
        recoveries = rng.binomial(I, 0.15)
        return np.column_stack((S - infections, I + infections - recoveries, infections))

    def log_likelihood(self, t, x, y):
        return nbinom.logpmf(y, 10, 10 / (10.1 + 0.5 * x[:, 2]))


class NamedSEIR(bips_core.Model):
    def initial(self, rng, n):
        return {
            "S": np.full(n, 970),
            "E": np.full(n, 10),
            "I": np.full(n, 20),
            "beta": rng.lognormal(-1, 0.2, n),
        }

    def transition(self, rng, t, x):
        S, E, infectious = x["S"], x["E"], x["I"]
        for _ in range(4):
            exposed = rng.binomial(S, -np.expm1(-0.25 * x["beta"] * infectious / 1000))
            ill = rng.binomial(E, 1 - math.exp(-0.25 / 3))
            well = rng.binomial(infectious, 1 - math.exp(-0.25 / 5))
            S, E, infectious = S - exposed, E + exposed - ill, infectious + ill - well
        return {"S": S, "E": E, "I": infectious, "beta": x["beta"] * np.exp(rng.normal(0, 0.05, len(S)))}

    def log_likelihood(self, t, x, y):
        return poisson.logpmf(y, 0.2 * x["I"] + 0.5)


class NamedTarget(bips_core.Model):
    """Parts of three dtypes, one of them a vector, changed in the dict that it is handed."""

    def initial(self, rng, n):
        return {
            "place": rng.standard_normal((n, 2)),
            "moving": rng.random(n) < 0.5,
            "stops": np.zeros(n, int),
        }

    def transition(self, rng, t, x):
        switches = rng.random(x["moving"].shape) < 0.2
        x["stops"] += switches & x["moving"]
        x["moving"] = x["moving"] ^ switches
        x["place"] += np.where(x["moving"], 0.6, 0.1)[:, None] * rng.standard_normal(x["place"].shape)
        return x

    def log_likelihood(self, t, x, y):
        return -0.5 * np.sum((x["place"] - y) ** 2, axis=-1)


class UnevenReports(bips_core.Model):
    def initial(self, rng, n):
        return 20 + rng.poisson(5, n)

    def transition(self, rng, t, x, data):
        days = math.ceil(data.dt[t])
        length = data.dt[t] / days
        for _ in range(days):
            births = rng.poisson(0.1 * length * x * math.exp(0.3 * data["rain"][t]))
            x = x + births - rng.binomial(x, 0.1 * length)
        return x

    def log_likelihood(self, t, x, y):
        return binom.logpmf(y, x + 15, 0.15)


class Stages(bips_core.Model):
    """Juveniles and adults, with a multinomial fate."""

    def initial(self, rng, n):
        return rng.poisson([20, 10], (n, 2))

    def transition(self, rng, t, x):
        status_counts = rng.multinomial(x[:, 0], [0.3, 0.4, 0.3])
        new = np.empty_like(x)
        new[:, 0] = status_counts[:, 0] + rng.negative_binomial(x[:, 1] + 1, 0.5)
        new[:, 1] = status_counts[:, 1] + rng.binomial(x[:, 1], 0.3)
        return new

    def log_likelihood(self, t, x, y):
        return poisson.logpmf(y, 0.15 * x.sum(1) + 0.1)


class Regimes(bips_core.Model):
    stay = np.array([0.95, 0.8])
    spread = np.array([0.5, 2.0])

    def initial(self, rng, n):
        return rng.integers(0, 2, n)

    def transition(self, rng, t, x):
        return np.where(rng.random(len(x)) < self.stay[x], x, 1 - x)

    def log_likelihood(self, t, x, y):
        return norm.logpdf(y, 0, self.spread[x])


class ThreeRegimes(bips_core.Model):
    P = np.array([[0.8, 0.15, 0.05], [0.1, 0.8, 0.1], [0.05, 0.25, 0.7]])

    def initial(self, rng, n):
        return np.column_stack([rng.choice(3, n), rng.standard_normal(n)])

    def transition(self, rng, t, x):
        regime = x[:, 0].astype(int)
        regime = (rng.random((len(x), 1)) > np.cumsum(self.P, axis=1)[regime]).sum(axis=1)
        level = 0.8 * x[:, 1] + np.take([-0.5, 0.0, 0.5], regime) + rng.normal(0, 0.3, len(x))
        return np.column_stack([regime, level])

    def log_likelihood(self, t, x, y):
        return -0.5 * (y - x[:, 1]) ** 2


class Threshold(bips_core.Model):
    """Assigns through a mask."""

    def initial(self, rng, n):
        return rng.standard_normal(n)

    def transition(self, rng, t, x):
        new = 0.9 * x
        new[x < 0] = -0.4 * x[x < 0]
        new += rng.normal(0, 0.5, len(x))
        new[new > 3] = 3.0
        return new

    def log_likelihood(self, t, x, y):
        return np.where(np.abs(y - x) < 6, -np.abs(y - x), -np.inf)


class Seasons(bips_core.Model):
    """A lagged state, a table by the month, and a change at a known step."""

    effects = (0.3, 0.1, -0.2, -0.2)

    def initial(self, rng, n):
        return rng.standard_normal((n, 3))

    def transition(self, rng, t, x):
        new = np.roll(x, 1, axis=1)
        new[:, 0] = x @ np.array([0.5, 0.2, -0.1]) + rng.normal(0, 0.5 if t < 6 else 1.0, len(x))
        return new

    def log_likelihood(self, t, x, y):
        return norm.logpdf(y, x[:, 0] + self.effects[t % 4])


class Prevalence(bips_core.Model):
    def initial(self, rng, n):
        return rng.beta(2, 6, n)

    def transition(self, rng, t, x):
        return np.clip(rng.beta(60 * x + 0.5, 60 * (1 - x) + 0.5), 1e-6, 1 - 1e-6)

    def log_likelihood(self, t, x, y):
        return binom.logpmf(y, 20, x)


class Logit(bips_core.Model):
    def initial(self, rng, n):
        return rng.normal(size=n)

    def transition(self, rng, t, x):
        return np.tanh(x) + rng.normal(size=len(x))

    def log_likelihood(self, t, x, y):
        return stats.bernoulli.logpmf(y > 0, scipy.special.expit(x))


class Rainfall(bips_core.Model):
    def initial(self, rng, n):
        return rng.chisquare(4, n) / 4

    def transition(self, rng, t, x):
        return rng.gamma(shape=8 * x + 0.5, scale=1 / 8.5)

    def log_likelihood(self, t, x, y):
        amount = abs(y) + 0.1
        return 0.5 * (stats.gamma.logpdf(amount, 2, scale=x / 2) + stats.lognorm.logpdf(amount, 1.0, scale=x))


class LorenzSubsteps(bips_core.Model):
    def initial(self, rng, n):
        return rng.normal([1.0, 1.0, 20.0], 1.0, (n, 3))

    def transition(self, rng, t, x):
        dt = 0.002
        for _ in range(10):
            a, b, c = x[:, 0], x[:, 1], x[:, 2]
            slope = np.column_stack([10 * (b - a), a * (28 - c) - b, a * b - 8 / 3 * c])
            x = x + dt * slope + math.sqrt(dt) * rng.standard_normal(x.shape)
        return x

    def log_likelihood(self, t, x, y):
        return norm.logpdf(y, x[:, 0], 3.0)


class Ring(bips_core.Model):
    """Lorenz's model of 1996 on eight sites, by the midpoint rule."""

    def initial(self, rng, n):
        return rng.standard_normal((n, 8))

    def slope(self, x):
        return (np.roll(x, -1, axis=1) - np.roll(x, 2, axis=1)) * np.roll(x, 1, axis=1) - x + 2

    def transition(self, rng, t, x):
        return x + 0.05 * self.slope(x + 0.025 * self.slope(x)) + 0.1 * rng.standard_normal(x.shape)

    def log_likelihood(self, t, x, y):
        return -0.125 * ((x[:, ::4] - y) ** 2).sum(axis=1)

    def statistics(self, x):
        return {"energy": (x * x).mean(axis=1), "largest": x.max(axis=1)}


class Preallocated(bips_core.Model):
    """Fills arrays that it has made itself."""

    def initial(self, rng, n):
        return rng.standard_normal((n, 2))

    def transition(self, rng, t, x):
        new = np.zeros((len(x), 2))
        new[:, 0] = x[:, 0] + 0.1 * x[:, 1]
        new[:, 1] = x[:, 1] - 0.1 * np.sin(x[:, 0]) + 0.2 * rng.standard_normal(len(x))
        return new

    def log_likelihood(self, t, x, y):
        total = np.zeros(len(x))
        for j in range(2):
            total += -0.5 * (y[j] - x[:, j]) ** 2
        return total


class Confined(bips_core.PotentialModel):
    def initial(self, rng, n):
        return np.zeros(n, dtype=int)

    def transition(self, rng, t, x):
        return x + 2 * (rng.random(len(x)) < 0.5).astype(int) - 1

    def log_potential(self, t, x):
        return np.where(abs(x) <= 3, -0.1 * (x // 2), -np.inf)


class FromScipy(Volatility):
    def log_likelihood(self, t, x, y):
        return scipy.stats.skewnorm.logpdf(y, 1.5, scale=np.exp(x / 2))


class Rejection(Volatility):
    """Draws again until every state is allowed."""

    def transition(self, rng, t, x):
        new = x + rng.normal(0, 0.4, len(x))
        while (outside := np.abs(new) > 4).any():
            new[outside] = x[outside] + rng.normal(0, 0.4, outside.sum())
        return new


class OneByOne(Volatility):
    def log_likelihood(self, t, x, y):
        return np.array([-0.5 * (value + y * y * math.exp(-value)) for value in x])


class OuArctan(bips_core.Diffusion):
    def initial(self, rng, n):
        return rng.normal(1.0, 0.5, n)

    def drift(self, x):
        return -x

    def diffusion(self, x):
        return 0.25

    def h(self, x):
        return np.arctan(x)


class Lorenz(bips_core.Diffusion):
    def initial(self, rng, n):
        return rng.normal([1.0, 1.0, 20.0], 1.0, (n, 3))

    def drift(self, x):
        a, b, c = x.T
        return np.stack([10 * (b - a), a * (28 - c) - b, a * b - 8 / 3 * c], axis=1)

    def diffusion(self, x):
        return np.array([1.0, 1.0, 2.0])

    def h(self, x):
        return 0.2 * x[:, 0]


class SquareRoot(bips_core.Diffusion):
    def initial(self, rng, n):
        return rng.gamma(4.0, 0.25, n)

    def drift(self, x):
        return 2.0 * (1.0 - x)

    def diffusion(self, x):
        return 0.5 * np.sqrt(np.maximum(x, 0))

    def h(self, x):
        return np.log1p(np.abs(x))


class Oscillator(bips_core.Diffusion):
    def initial(self, rng, n):
        return rng.standard_normal((n, 2))

    def drift(self, x):
        out = np.zeros_like(x)
        out[:, 0] = x[:, 1]
        out[:, 1] = (1 - x[:, 0] ** 2) * x[:, 1] - x[:, 0]
        return out

    def diffusion(self, x):
        return np.array([[0.0], [0.7]])

    def h(self, x):
        return np.column_stack([x[:, 0], np.tanh(x[:, 1])])


class DoubleWell(bips_core.Diffusion):
    def initial(self, rng, n):
        return rng.uniform(-1, 1, n)

    def drift(self, x):
        return x - x**3

    def diffusion(self, x):
        return 0.8

    def potential(self, x):
        return -0.5 * x**2


def _real(columns=1, missing=()):
    y = np.random.RandomState(0).standard_normal((STEPS, columns))
    for place in missing:
        y[place] = np.nan
    return {"y": y[:, 0] if columns == 1 else y}


def _counts():
    return {"y": np.random.RandomState(0).poisson(5, STEPS).astype(float)}


def _path(columns=1):
    steps = np.random.RandomState(0).normal(0, 1 / 32, (512, columns))
    return {"y": np.vstack([np.zeros(columns), steps.cumsum(axis=0)]), "horizon": 0.5, "M": 32}


_RAIN = {"inputs": {"rain": np.sin(np.arange(STEPS))}}
_DAYS = {"data_times": np.cumsum([1, 1, 2.5, 1, 3, 1, 1, 2, 1.5, 1, 2, 1]), "t0": 0}

GALLERY = {
    "volatility": lambda: (Volatility(), _real(missing=[4])),
    "heavy_tails": lambda: (HeavyTails(), _real()),
    "leverage": lambda: (Leverage(), _real(missing=[3])),
    "jumps": lambda: (Jumps(), _real()),
    "kitagawa": lambda: (Kitagawa(), _counts()),
    "ricker": lambda: (Ricker(), _counts()),
    "theta_logistic": lambda: (ThetaLogistic(), _counts()),
    "trend": lambda: (Trend(), _real()),
    "matrices": lambda: (Matrices(), _real(2)),
    "textbook": lambda: (Textbook(), _real(2)),
    "partly_missing": lambda: (PartlyMissing(), _real(2, [(2, 0), (5, 1), 7])),
    "radar": lambda: (Radar(), _real(2)),
    "robot": lambda: (Robot(), _real(2) | _RAIN),
    "wind": lambda: (Wind(), _real()),
    "sir": lambda: (SIR(), _counts()),
    "named_seir": lambda: (NamedSEIR(), _counts()),
    "named_target": lambda: (NamedTarget(), _real(2)),
    "uneven_reports": lambda: (UnevenReports(), _counts() | _RAIN | _DAYS),
    "stages": lambda: (Stages(), _counts()),
    "regimes": lambda: (Regimes(), _real()),
    "three_regimes": lambda: (ThreeRegimes(), _real()),
    "threshold": lambda: (Threshold(), _real()),
    "seasons": lambda: (Seasons(), _real()),
    "prevalence": lambda: (Prevalence(), _counts()),
    "logit": lambda: (Logit(), _real()),
    "rainfall": lambda: (Rainfall(), _real()),
    "lorenz_substeps": lambda: (LorenzSubsteps(), _real()),
    "ring": lambda: (Ring(), _real(2)),
    "preallocated": lambda: (Preallocated(), _real(2)),
    "confined": lambda: (Confined(), {"steps": STEPS}),
    "from_scipy": lambda: (FromScipy(), _real()),
    "rejection": lambda: (Rejection(), _real()),
    "one_by_one": lambda: (OneByOne(), _real()),
    "ou_arctan": lambda: (OuArctan(), _path()),
    "lorenz": lambda: (Lorenz(), _path()),
    "square_root": lambda: (SquareRoot(), _path() | {"scheme": "milstein"}),
    "oscillator": lambda: (Oscillator(), _path(2)),
    "double_well": lambda: (DoubleWell(), {"horizon": 0.5, "M": 32}),
}
