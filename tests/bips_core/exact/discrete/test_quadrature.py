from dataclasses import dataclass
from typing import Any

import numpy as np
import pytest
from scipy import stats

from bips_core import Model
from bips_core.errors import NoExactAnswer
from bips_core.models.discrete import Growth, LocalLevel, StochasticVolatility

NILE = [1120, 1160, 963, 1210, 1160, 1160, 813, 1230, 1370, 1140]
NORMAL = stats.norm()


@dataclass(frozen=True)
class Sampled(Model):
    """A user's random walk, with any laws and without an initial density."""

    first: Any = NORMAL
    move: Any = NORMAL
    noise: Any = NORMAL

    def initial(self, rng, n):
        return self.first.rvs(n, random_state=rng)

    def transition(self, rng, t, x):
        return x + self.move.rvs(len(x), random_state=rng)

    def log_likelihood(self, t, x, y):
        return self.noise.logpdf(y - x)

    def transition_log_density(self, t, x, z):
        return self.move.logpdf(z - x)


class Walk(Sampled):
    def initial_log_density(self, x):
        return self.first.logpdf(x)


class LocalLevelByGrid(LocalLevel):
    """Overriding the likelihood takes the closed form away."""

    def log_likelihood(self, t, x, y):
        return super().log_likelihood(t, x, y)


def assert_within_stated_error(found, expected, largest):
    """`largest` bounds the stated error, relative to the value or to one."""
    for name in ("exact", "exact_log_likelihood"):
        scale = np.abs(expected[name]).clip(1)
        np.testing.assert_array_less(
            np.abs(found[name] - expected[name]), found[f"{name}_error"] + 1e-9 * scale
        )
        np.testing.assert_array_less(found[f"{name}_error"], largest * scale)


def on_one_even_grid(model, y, x):
    return on_one_rule(model, y, x, x[1] - x[0])


def on_one_rule(model, y, x, weights):
    law, values, totals = np.exp(model.initial_log_density(x)) * weights, [], []
    for t, observation in enumerate(y):
        if t:
            law = law @ np.exp(model.transition_log_density(t, x[:, None], x)) * weights
        law = law * np.exp(model.log_likelihood(t, x, observation))
        values.append([law @ x / law.sum(), law @ x**2 / law.sum()])
        totals.append(np.log(law.sum()))
    return {"exact": np.array(values), "exact_log_likelihood": np.array(totals)}


@pytest.mark.parametrize("measure", ["weighted", "predicted"])
@pytest.mark.parametrize(
    "y",
    [NILE, [np.nan, *NILE[:3], np.nan, np.nan], [*NILE[:4], 6000, *NILE[4:]]],
    ids=["plain", "gaps", "outlier"],
)
def test_a_vague_prior_against_the_kalman_filter(exact, y, measure):
    parameters, output = (0, 1e7, 1469.1, 15099), {"measure": measure, "cdf": (1100.0,), "quantiles": (0.05,)}
    found = exact(LocalLevelByGrid(*parameters), y, **output)
    assert_within_stated_error(found, exact(LocalLevel(*parameters), y, **output), 1e-3)


def test_a_very_vague_prior_has_an_answer_or_a_reason(exact):
    found = exact(LocalLevelByGrid(0, 1e40, 1, 1), [0.3, 1.0])
    assert_within_stated_error(found, exact(LocalLevel(0, 1e40, 1, 1), [0.3, 1.0]), 1e-3)
    with pytest.raises(NoExactAnswer, match="too narrow, beside its predictor"):
        exact(LocalLevelByGrid(0, 1e300, 1, 1), [0.3, 1.0])


def test_a_sampled_initial_law_states_its_error(exact):
    parameters = 0, 1e7, 1469.1, 15099
    found = exact(Sampled(*(stats.norm(0, variance**0.5) for variance in parameters[1:])), NILE)
    assert_within_stated_error(found, exact(LocalLevel(*parameters), NILE), 3e-3)
    assert found["exact_error"][0, 0] > 0.1


def test_a_fixed_initial_state(exact):
    class Fixed(Sampled):
        def initial(self, rng, n):
            return np.full(n, 2.0)

    assert_within_stated_error(exact(Fixed(), [0, 1, 3]), exact(LocalLevel(2, 0), [0, 1, 3]), 1e-6)


@pytest.mark.parametrize(
    ("model", "y", "x"),
    [
        (StochasticVolatility(), [0.3, 0.0, 12.0, -0.2], np.linspace(-9, 9, 400)),
        (Growth(observation_noise="cauchy"), [0.5, 6.0, 90.0, 1.0], np.linspace(-60, 60, 1500)),
        (Growth(observation_scale=0.3), [1.5, 8.3, 1.9, 0.0], np.linspace(-30, 30, 1500)),
        (Walk(move=stats.t(5), noise=stats.t(5)), [0.0, 40.0, 1.0], np.linspace(-80, 120, 1000)),
    ],
    ids=["volatility", "cauchy", "narrow modes", "distant modes"],
)
def test_hard_shapes_against_one_fine_grid(exact, model, y, x):
    assert_within_stated_error(exact(model, y), on_one_even_grid(model, y, x), 1e-4)


def test_a_likelihood_with_bounded_support(exact):
    found, law = exact(Walk(noise=stats.uniform(-1, 2)), [0.7]), stats.truncnorm(-0.3, 1.7)
    mass = NORMAL.cdf(1.7) - NORMAL.cdf(-0.3)
    expected = {"exact": np.array([[law.mean(), law.moment(2)]]), "exact_log_likelihood": np.log([mass / 2])}
    assert_within_stated_error(found, expected, 1e-4)


def test_statistics_that_jump_or_are_undefined_outside_the_support(exact):
    class Positive(Model):
        """The exponential of a Gaussian walk."""

        def initial(self, rng, n):
            return rng.lognormal(0, 0.5, n)

        def transition(self, rng, t, x):
            return x * rng.lognormal(0, 0.5, len(x))

        def log_likelihood(self, t, x, y):
            return NORMAL.logpdf(y - np.log(x))

        def initial_log_density(self, x):
            return self.transition_log_density(0, 1.0, x)

        def transition_log_density(self, t, x, z):
            return stats.norm.logpdf(np.log(z / x), 0, 0.5) - np.log(z)

        def statistics(self, x):
            return {"log": np.log(x), "small": x <= 1}

    expected = exact(LocalLevel(0, 0.25, 0.25), [0.5, -0.3, 1.0], cdf=(0.0,))
    expected["exact"] = expected["exact"][:, [0, 2]]
    assert_within_stated_error(exact(Positive(), [0.5, -0.3, 1.0]), expected, 2e-3)


def test_a_mean_that_does_not_exist_is_nan(exact):
    found = exact(Walk(move=stats.cauchy()), [0.0, np.nan], cdf=(0.0,))
    assert np.isfinite(found["exact"]).tolist() == [[True, True, True], [False, False, True]]
    assert found["exact"][1, 2] == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize(
    ("density", "reason"),
    [
        (lambda t, x, z: -0.5 * (z - x) ** 2, "integrates to 2.5066"),
        (lambda t, x, z: stats.norm.logpdf(z, x, 1.07), "not the density"),
        (lambda t, x, z: stats.norm.logpdf(z, x + (t == 3)), "at step 3"),
        (lambda t, x, z: np.zeros(3), "shape"),
        (lambda t, x, z: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_wrong_transition_density_is_refused(exact, density, reason):
    model = type("Wrong", (Walk,), {"transition_log_density": staticmethod(density)})()
    with pytest.raises(NoExactAnswer, match=reason):
        exact(model, np.zeros(8))


def test_a_wrong_initial_density_is_refused(exact):
    class Wrong(Sampled):
        def initial_log_density(self, x):
            return NORMAL.logpdf(x - 0.1)

    with pytest.raises(NoExactAnswer, match="initial_log_density"):
        exact(Wrong(), [0.0])


def test_a_move_narrower_than_any_grid_states_its_error(exact):
    y = [0.0, 1.0]
    assert_within_stated_error(
        exact(LocalLevelByGrid(0, 1, 1e-12), y), exact(LocalLevel(0, 1, 1e-12), y), 1e-2
    )


@pytest.mark.parametrize("y", [[0, 0, 1000, 0, 0], [0] + [np.nan] * 25 + [5]], ids=["outlier", "long gap"])
def test_far_from_the_prior_against_the_kalman_filter(exact, y):
    assert_within_stated_error(exact(LocalLevelByGrid(), y), exact(LocalLevel(), y), 1e-5)


def test_a_mode_that_later_data_revive(exact):
    class Jumping(Walk):
        def transition(self, rng, t, x):
            return rng.normal(x, 0.3) + 30 * (rng.random(len(x)) < 0.05)

        def transition_log_density(self, t, x, z):
            stay, jump = (-0.5 * ((z - x - by) / 0.3) ** 2 for by in (0, 30))
            return np.logaddexp(np.log(0.95) + stay, np.log(0.05) + jump) - np.log(0.3 * np.sqrt(2 * np.pi))

    model, y = Jumping(noise=stats.t(3)), [0.3, -0.5, 29, 31, 30, 30.5, 0.1, 0.2, -0.3, 0.4, 0, 0.2]
    found = exact(model, y)
    assert found["exact"][-1, 0] == pytest.approx(0.12646, abs=1e-5)
    assert found["exact_log_likelihood"][-1] == pytest.approx(-60.52877, abs=1e-5)
    assert_within_stated_error(found, on_one_even_grid(model, y, np.arange(-10, 160, 0.15)), 1e-4)


def test_an_angle(exact):
    class Angle(Model):
        def initial(self, rng, n):
            return rng.uniform(-np.pi, np.pi, n)

        def transition(self, rng, t, x):
            return rng.vonmises(x, 20)

        def log_likelihood(self, t, x, y):
            return 5 * np.cos(y - x) - np.log(2 * np.pi * np.i0(5))

        def initial_log_density(self, x):
            return np.where(np.abs(x) <= np.pi, -np.log(2 * np.pi), -np.inf)

        def transition_log_density(self, t, x, z):
            return self.initial_log_density(z) + 20 * np.cos(z - x) - np.log(np.i0(20))

    y, (x, weights) = [3, -3.1, 3.1, -2.9], np.polynomial.legendre.leggauss(200)
    expected = on_one_rule(Angle(), y, np.pi * x, np.pi * weights)
    assert_within_stated_error(exact(Angle(), y), expected, 1e-6)


@pytest.mark.parametrize(
    ("sd", "offsets"),
    [(1e-6, [0.3, 0.0]), (1e-6, [0.3, 0.3]), (2e-3, [0.0, -0.4])],
    ids=["at the observation", "on the peak", "on a slope"],
)
def test_a_spike_on_a_broad_likelihood(exact, sd, offsets):
    offsets, sds, shares = np.array(offsets), np.array([1, sd]), np.array([0.9, 0.1])

    class Spiked(Walk):
        def log_likelihood(self, t, x, y):
            return np.logaddexp(*(np.log(shares) + stats.norm.logpdf(y, x[:, None] + offsets, sds)).T)

    parts = shares * stats.norm.pdf(0.7, offsets, np.hypot(1, sds))
    means, variances = (0.7 - offsets) / (1 + sds**2), sds**2 / (1 + sds**2)
    moments = np.array([[parts @ means, parts @ (means**2 + variances)]]) / parts.sum()
    expected = {"exact": moments, "exact_log_likelihood": np.log([parts.sum()])}
    assert_within_stated_error(exact(Spiked(), [0.7]), expected, 1e-5)


@pytest.mark.parametrize(
    ("first", "move", "largest"),
    [
        (stats.gamma(0.3), NORMAL, 1e-3),
        (stats.uniform(), stats.expon(), 1e-3),
        (stats.laplace(), stats.uniform(-1, 2), 5e-3),
        (stats.t(4), stats.t(4), 1e-3),
    ],
    ids=["singular", "one-sided", "uniform", "heavy"],
)
def test_without_data_the_moments_add_up(exact, first, move, largest):
    mean, variance = first.mean() + move.mean() * np.arange(2), first.var() + move.var() * np.arange(2)
    expected = {"exact": np.column_stack([mean, mean**2 + variance]), "exact_log_likelihood": np.zeros(2)}
    assert_within_stated_error(exact(Walk(first, move), [np.nan, np.nan]), expected, largest)


def test_data_beyond_the_draws_of_the_initial_law_are_not_guessed_at(exact):
    found = exact(Sampled(move=stats.norm(0, 0.3)), [0.0, 25.0])
    assert np.isfinite(found["exact"]).all(axis=1).tolist() == [True, False]


def test_a_narrow_window_on_a_flat_likelihood(exact):
    class Window(Walk):
        def log_likelihood(self, t, x, y):
            return np.where(np.abs(2 * x - y) < 0.002, 0.0, -12.0)

    inside = stats.truncnorm(0.499, 0.501)
    parts = np.array([np.exp(-12), -np.expm1(-12) * (NORMAL.cdf(0.501) - NORMAL.cdf(0.499))])
    moments = parts @ [[0, 1], [inside.moment(1), inside.moment(2)]] / parts.sum()
    expected = {"exact": moments[None], "exact_log_likelihood": np.log([parts.sum()])}
    assert_within_stated_error(exact(Window(), [1.0]), expected, 1e-6)
