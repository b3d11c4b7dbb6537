"""Derived answers where rounding is near: unlike scales, rare events, and coordinates without noise."""

import numpy as np
import pytest
import scipy.stats

import bips_core
from bips_core import exact_filter
from bips_core.interface.checked_model import CheckedModel
from bips_core.interface.record import Record
from bips_core.methods.discrete.derived_optimal import DerivedOptimal
from bips_core.settings import Output, Settings
from bips_core.stats import norm
from bips_core.theory import answers_for

Y = np.array([[0.5, 2.0, 0.1], [0.4, 3.0, 0.2], [0.3, 1.0, 0.0]])
SUM_AND_DIFFERENCE = np.array([[1.0, 1.0], [1.0, -1.0]])


def walk_log_likelihood(y, step, noise):
    """Of a random walk that is seen in noise; both arguments are variances."""
    t = np.arange(1, len(y) + 1)
    return scipy.stats.multivariate_normal.logpdf(
        y, cov=step * np.minimum.outer(t, t) + noise * np.eye(len(y))
    )


class Pair(bips_core.Model):
    def initial(self, rng, n):
        return rng.normal(0, 1, (n, 2))

    def transition(self, rng, t, x):
        return rng.normal(x, 1)


def test_a_regressor_that_is_zero_leaves_a_sum_of_squares_whole():
    class Constrained(Pair):
        def log_likelihood(self, t, x, y, data):
            total, gap = (x @ SUM_AND_DIFFERENCE).T
            return (
                norm.logpdf(y[0], total, 3e-8)
                + norm.logpdf(y[1], gap)
                + norm.logpdf(y[2], data["u"][t] * gap)
            )

    u = np.array([1.0, 0.0, 1.0])
    found = exact_filter(Constrained(), Y, inputs={"u": u})
    H, walk = np.vstack([np.eye(3), np.diag(u)]), 2 * np.minimum.outer([1, 2, 3], [1, 2, 3])
    of_gap = scipy.stats.multivariate_normal.logpdf(Y[:, 1:].T.ravel(), cov=H @ walk @ H.T + np.eye(6))
    assert found.log_likelihood[-1] == pytest.approx(walk_log_likelihood(Y[:, 0], 2, 0) + of_gap, abs=1e-6)


@pytest.mark.parametrize("precise", [1e15, 1e20, 1e26])
def test_a_vague_observation_is_not_dropped_beside_a_precise_one(precise):
    class Correlated(Pair):
        def log_likelihood(self, t, x, y):
            misses, cross = y - x @ SUM_AND_DIFFERENCE, 0.5 * precise**0.5
            return -0.5 * (misses @ np.array([[precise, cross], [cross, 1.0]]) * misses).sum(axis=1)

    assert exact_filter(Correlated(), Y[:, :2]).method.startswith("none: rounding would spoil the quadratic")


def test_a_quadratic_that_is_flat_by_cancellation_is_served():
    class Expanded(Pair):
        def log_likelihood(self, t, x, y):
            a, b = 0.3 * x[:, 0], 0.7 * x[:, 1]
            return -0.5 * (a * a + 2 * a * b + b * b - 2 * y * (a + b) + y * y + np.log(2 * np.pi))

    due = walk_log_likelihood(Y[:, 1], 0.58, 1)
    assert exact_filter(Expanded(), Y[:, 1]).log_likelihood[-1] == pytest.approx(due, abs=1e-10)


def test_a_rare_failure_time_keeps_its_chance():
    class Failure(bips_core.Model):
        def initial(self, rng, n):
            return np.zeros(n, int)

        def transition(self, rng, t, x):
            return np.where(rng.exponential(1e13, len(x)) < 1, 1, x)

        def log_likelihood(self, t, x, y):
            return np.where(x == y, 0.0, -np.inf)

    assert exact_filter(Failure(), [0, 1]).log_likelihood[-1] == pytest.approx(np.log(1e-13), abs=1e-10)


@pytest.mark.parametrize("unit", [0.0, 1e-12])
def test_conditional_mutation_gives_each_coordinate_its_own_noise(unit):
    """A flag that the model compares with 1 must stay at 1, and a small coordinate must stay small."""

    class Mixed(bips_core.Model):
        def __init__(self, root):
            self.root = root

        def initial(self, rng, n):
            return np.zeros((n, 4))

        def transition(self, rng, t, x):
            return x + rng.standard_normal((len(x), 3)) @ self.root

        def log_likelihood(self, t, x, y):
            return norm.logpdf(y, x[:, 0] + x[:, 3])

    n, h, rng = 2000, np.array([1, 0, 0, 1]), np.random.default_rng(0)
    for root in rng.normal(size=(8, 3, 4)) * [1, unit, 1, 1]:
        z = DerivedOptimal(CheckedModel(Mixed(root)), Record(Y[:, :1])).draw(rng, 1, np.zeros((n, 4)), 0.0)
        q = root.T @ root
        due = q.diagonal() - (q @ h) ** 2 / (h @ q @ h + 1)
        assert (z * z).mean(axis=0) == pytest.approx(due, rel=5 * np.sqrt(2 / n), abs=0)


def test_regimes_that_share_a_variance_have_a_conditional_move():
    class Threshold(bips_core.Model):
        def initial(self, rng, n):
            return rng.normal(0, 1, n)

        def transition(self, rng, t, x):
            return np.where(x > 0, rng.normal(0.5 * x, 1), rng.normal(-0.3 * x, 1))

        def log_likelihood(self, t, x, y):
            return norm.logpdf(y, x, 0.5)

    found = DerivedOptimal(CheckedModel(Threshold()), Record(Y[:, :1])).look_ahead(
        1, np.array([-1.0, 2.0]), 0.4
    )
    assert found == pytest.approx(scipy.stats.norm.logpdf(0.4, [0.3, 1.0], 1.25**0.5))


@pytest.mark.parametrize(("level", "spread"), [(1e6, 1.0), (1e5, 100.0)])
def test_a_diffusion_about_a_large_level_is_the_one_about_zero(level, spread):
    class Reverting(bips_core.Diffusion):
        def __init__(self, level):
            self.level = level

        def initial(self, rng, n):
            return rng.normal(self.level, spread, n)

        def drift(self, x):
            return self.level - x

        def diffusion(self, x):
            return 0.5

        def h(self, x):
            return 2 * (x - self.level)

    mesh, y = np.linspace(0, 1, 65), np.append(0, np.random.default_rng(0).normal(0, 1 / 8, 64).cumsum())
    found, due = (exact_filter(Reverting(each), y, mesh=mesh, times=[1.0]) for each in (level, 0.0))
    rounding = 1e3 * np.spacing(level)
    assert found.estimate[0, 0] - level == pytest.approx(due.estimate[0, 0], abs=max(rounding, 1e-7))
    assert found.log_likelihood == pytest.approx(due.log_likelihood, abs=max(rounding, 1e-7))


class Tied(bips_core.Model):
    """One autoregression, a multiple of it, and a constant."""

    def __init__(self, mean, multiple, constant=1.0):
        self.mean, self.loads, self.constant = mean, np.array([1, multiple, 0]), constant

    def initial(self, rng, n):
        return rng.normal(self.mean, 1, (n, 1)) * self.loads + np.array([0, 0, self.constant])

    def transition(self, rng, t, x):
        return x * np.array([0.9, 0.9, 1]) + rng.normal(0, 1, (len(x), 1)) * self.loads

    def log_likelihood(self, t, x, y):
        return norm.logpdf(y, x[:, 0], 2)


@pytest.mark.parametrize("multiple", [0.37, 1.1])
def test_singular_filters_have_a_distance_from_a_wrong_start(multiple):
    answers = answers_for(Tied(0, multiple), Record(Y.reshape(-1, 1)), Output(tuple(range(Y.size))))

    def distance(start):
        return answers.limits(Settings(100, start=start)).arrays["start_distance"]

    gap, variance, due = 1.0, 1.0, []
    for _ in range(Y.size):
        gap, variance = gap * 4 / (4 + variance), variance * 4 / (4 + variance)
        due.append(2 * scipy.stats.norm.cdf(gap / variance**0.5 / 2) - 1)
        gap, variance = 0.9 * gap, 0.81 * variance + 1
    assert distance(Tied(1, multiple)) == pytest.approx(due, abs=1e-4)
    assert (distance(Tied(0, multiple, constant=2.0)) == 1).all()
    assert distance(Tied(0, 2 * multiple))[0] == 1
