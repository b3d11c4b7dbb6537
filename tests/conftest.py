import gc
import time
import tracemalloc
from dataclasses import dataclass
from importlib.resources import files
from types import SimpleNamespace

import numpy as np
import pytest

from bips_core import Model, run_filter
from bips_core.interface.record import Record
from bips_core.models.discrete import FiniteState, LocalLevel, PoissonHMM
from bips_core.settings import Output, Settings
from bips_core.stats import norm
from bips_core.theory import DiscreteAnswers

Z = 4.5  # standard errors; a test compares up to some hundred numbers
USUAL_THRESHOLDS = gc.get_threshold()


def pytest_collection_finish():
    """Spare the collector from walking every module and test, again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


class Case:
    """A model and its data (or a number of steps), from theory and by simulation."""

    def __init__(self, model, y, **output):
        self.model, self.y, self.output = model, y, output
        values = np.empty((y, 0)) if isinstance(y, int) else np.array(y, float).reshape(len(y), -1)
        self.answers = DiscreteAnswers(
            model, Record(values), Output(**{"times": tuple(range(len(values)))} | output)
        )

    def asking(self, **output):
        return Case(self.model, self.y, **self.output | output)

    def limits(self, law="multinomial", **settings):
        return self.answers.limits(Settings(1, law=law, **settings))

    def run(self, N, replicas, law="multinomial", **settings):
        output = {key: value for key, value in self.output.items() if key not in ("covariances", "tail")}
        data = {"steps": self.y} if isinstance(self.y, int) else {"y": self.y}
        return run_filter(
            self.model,
            N=N,
            replicas=replicas,
            seed=1,
            law=law,
            **{"times": "all"} | output,
            **data,
            **settings,
        )

    @staticmethod
    def assert_mean(samples, expected):
        errors = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
        np.testing.assert_array_less(np.abs(samples.mean(axis=0) - expected), Z * errors + 1e-12)
        assert np.isfinite(expected).all()

    @classmethod
    def assert_variance(cls, samples, N, expected):
        cls.assert_mean(N * (samples - samples.mean(axis=0)) ** 2, expected)

    def assert_converges(self, **settings):
        """Few replicas of many particles, so that the bias of order 1/N is far below the standard error."""
        run = self.run(4000, 40, **settings)
        self.assert_mean(run.estimate, self.answers.exact().arrays["exact"])
        return run

    def assert_unbiased(self, replicas=30_000, **settings):
        """Many replicas of four particles, where any bias would be at its largest."""
        run, exact = self.run(4, replicas, **settings), self.answers.exact().arrays
        self.assert_mean(np.exp(run.log_likelihood - exact["exact_log_likelihood"]), 1.0)
        return run

    def assert_simulation_agrees(self, N, replicas, **settings):
        """Every variance, at every output time."""
        limits, run = self.limits(**settings).arrays, self.run(N, replicas, **settings)
        self.assert_variance(run.estimate, N, limits["asymptotic_variance"])
        self.assert_variance(run.log_likelihood, N, limits["asymptotic_variance_log_likelihood"])
        self.assert_variance(run.population / N, N, limits["asymptotic_variance_population"])
        return limits, run


def _until(condition):
    deadline = time.monotonic() + 120  # seconds after which a test has hung
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return value


@pytest.fixture(scope="session")
def until():
    return _until


@pytest.fixture
def peak_memory():
    """What a call returns, and the most bytes that it held, with garbage collected as often as for a user."""

    def measure(call):
        thresholds = gc.get_threshold()
        gc.set_threshold(*USUAL_THRESHOLDS)
        tracemalloc.start()
        try:
            return call(), tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
            gc.set_threshold(*thresholds)

    return measure


def _study_data(name):
    return np.loadtxt(str(files("sweeps") / "studies" / f"{name}.csv"), delimiter=",", skiprows=1)[:, 1]


@pytest.fixture(scope="session")
def case():
    return Case


@pytest.fixture(scope="session")
def three_states():
    transition = [[0.8, 0.15, 0.05], [0.1, 0.7, 0.2], [0.25, 0.05, 0.7]]
    emission = [[0.7, 0.2, 0.1], [0.15, 0.6, 0.25], [0.1, 0.3, 0.6]]
    return Case(FiniteState([0.5, 0.3, 0.2], transition, emission), [0, 0, 1, 2, 2, 1, 0, 2])


@pytest.fixture(scope="session")
def two_states():
    return Case(FiniteState([0.5, 0.5], [[0.9, 0.1], [0.2, 0.8]], [[0.7, 0.3], [0.25, 0.75]]), [0, 1, 1, 0])


@pytest.fixture(scope="session")
def walk():
    return Case(LocalLevel(0.0, 1.0, 0.5, 2.0), [0.3, -0.6, np.nan, 1.1, 0.4, 1.5])


@pytest.fixture(scope="session")
def nile():
    return Case(LocalLevel(0.0, 1e7, 1469.1, 15099.0), _study_data("nile"), times=(99,))


@pytest.fixture(scope="session")
def earthquakes():
    transition = [[1 - 0.066, 0.066], [0.1285, 1 - 0.1285]]
    model = PoissonHMM(transition=transition, rates=[15.472, 26.125])
    return Case(model, _study_data("earthquakes"), times=(106,))


@dataclass(frozen=True)
class Forced(Model):
    """Linear and Gaussian, with an input, uneven gaps and the last observation in its move."""

    mean: float = 0.5

    def initial(self, rng, n):
        return rng.normal(self.mean, 1.0, n)

    def initial_log_density(self, x):
        return norm.logpdf(x, self.mean, 1.0)

    def gaussian_move(self, t, x, data):
        last = np.nan_to_num(data.y[t - 1]) if t else 0.0
        return 0.8 ** data.dt[t] * x + data.dt[t] * data["u"][t] + 0.1 * last, 0.5 * data.dt[t]

    def transition(self, rng, t, x, data):
        means, variance = self.gaussian_move(t, x, data)
        return rng.normal(means, np.sqrt(variance))

    def transition_log_density(self, t, data, x, z):
        means, variance = self.gaussian_move(t, x, data)
        return norm.logpdf(z, means, np.sqrt(variance))

    def linear_observation(self, t, *, data):
        return 1.0, 1 + data.time[t] / 10

    def log_likelihood(self, t, x, y, data):
        return norm.logpdf(y, x, np.sqrt(1 + data.time[t] / 10))

    def observe(self, rng, t, x, data):
        return rng.normal(x, np.sqrt(1 + data.time[t] / 10))


def kalman(y, times, u, t0=None, mean=0.5):
    """The filter's means and variances, and the log-likelihood so far."""
    variance, total, before, last, found = 1.0, 0.0, t0, 0.0, []
    for seen, now, push in zip(y, times, u, strict=True):
        if before is not None:
            dt = now - before
            mean, variance = 0.8**dt * mean + dt * push + 0.1 * last, 0.64**dt * variance + 0.5 * dt
        if not np.isnan(seen):
            spread = variance + 1 + now / 10
            total -= ((seen - mean) ** 2 / spread + np.log(2 * np.pi * spread)) / 2
            mean, variance = mean + variance / spread * (seen - mean), variance - variance**2 / spread
        found.append((mean, variance, total))
        before, last = now, np.nan_to_num(seen)
    return np.array(found).T


@pytest.fixture(scope="session")
def forced():
    y, times, u = [1.3, -0.6, np.nan, 2.1, 0.4], [1, 1.5, 4, 4.25, 8], [0.6, -1, 0.5, 2, -0.3]
    return SimpleNamespace(Model=Forced, kalman=kalman, y=y, times=times, u=u)
