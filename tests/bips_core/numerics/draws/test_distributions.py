"""Each draw against scipy's distribution: in the tails, at the extremes, and on both sides of each switch."""

import numpy as np
import pytest
from scipy import stats

from bips_core.numerics.draws.counts import LARGEST_COUNT, LARGEST_INVERTED
from bips_core.numerics.draws.normal import LEAST_FREEDOM
from bips_core.numerics.rng import keyed_rng

DRAWS = 10**6
TAIL = 10.0 ** np.arange(-5, -1.9, 0.5)
LEVELS = np.r_[TAIL, np.arange(2, 99, 2) / 100, 1 - TAIL[::-1]]
BELOW, ABOVE = 0.999 * LARGEST_INVERTED, 1.001 * LARGEST_INVERTED

LAWS = {
    "uniform": lambda low, high: stats.uniform(low, high - low),
    "laplace": stats.laplace,
    "lognormal": lambda mean, sigma: stats.lognorm(sigma, scale=np.exp(mean)),
    "standard_t": stats.t,
    "gamma": lambda shape, scale: stats.gamma(shape, scale=scale),
    "chisquare": stats.chi2,
    "beta": stats.beta,
    "poisson": stats.poisson,
    "binomial": stats.binom,
    "negative_binomial": stats.nbinom,
}
CASES = {
    "uniform": [(-3, 2.0), (0.0, 1e-9)],
    "laplace": [(1.0, 2.0), (0, 1e-3)],
    "lognormal": [(1.0, 0.2), (-5.0, 30.0)],
    "standard_t": [(LEAST_FREEDOM,), (1,), (2.5,), (6.0,), (1e15,)],
    "gamma": [(1e-3, 1.0), (0.3, 2.0), (0.999, 1.0), (1, 1.0), (1.001, 1.0), (7.5, 0.1), (1e5, 1.0)],
    "chisquare": [(1,), (2,), (30.0,)],
    "beta": [(1e-3, 1e-3), (1e-3, 5.0), (0.5, 0.5), (3.0, 0.2), (1, 1), (2.0, 5.0), (1e5, 3.0)],
    "poisson": [(1e-4,), (0.7,), (10,), (BELOW,), (ABOVE,), (300.5,), (1e5,)],
    "binomial": [
        *[(1, 0.5), (3, 0.9), (30, 0.5), (79, 0.5), (80, 0.5), (81, 0.501), (4900, 0.006), (500, 0.7)],
        *[(1000, BELOW / 1000), (1000, ABOVE / 1000), (1000, 1 - BELOW / 1000), (1000, 1 - ABOVE / 1000)],
        *[(10**9, 1e-12), (10**9, 1 - 1e-12), (10**9, BELOW / 1e9), (10**9, ABOVE / 1e9), (10**9, 0.3)],
    ],
    "negative_binomial": [(1e-3, 0.01), (1, 0.5), (10, 0.2), (2.5, 1e-6), (1e6, 1 - 1e-5)],
}


def p_value(draws, law):
    """Of Pearson's test on bins between quantiles, less those that a float cannot tell from 0 or 1."""
    ends = np.unique(law.ppf(LEVELS))
    ends = ends[(np.abs(ends) > 1e-300) & (np.abs(1 - ends) > 1e-12) | (draws.dtype.kind == "i")]
    ends = ends[law.sf(ends) > 1e-6]
    counts = np.diff(np.searchsorted(np.sort(draws), ends, "right"), prepend=0, append=len(draws))
    assert len(counts) > 1
    return stats.chisquare(counts, len(draws) * np.diff(law.cdf(ends), prepend=0, append=1)).pvalue


@pytest.mark.parametrize(("name", "parameters"), [(name, case) for name in CASES for case in CASES[name]])
def test_a_draw_has_its_law(name, parameters):
    draws = getattr(keyed_rng(1, name, parameters), name)(*parameters, size=DRAWS)
    law = LAWS[name](*parameters)
    assert law.support()[0] <= draws.min() and draws.max() <= law.support()[1]
    assert p_value(draws, law) > 1e-5


@pytest.mark.parametrize("name", CASES)
def test_each_particle_has_its_own_parameters_and_its_own_draw(name):
    cases = np.random.default_rng(1).integers(len(CASES[name]), size=DRAWS)
    columns = [np.array(column)[cases] for column in zip(*CASES[name], strict=True)]
    draws, above = getattr(keyed_rng(1, name), name)(*columns), np.empty(DRAWS)
    for number, parameters in enumerate(CASES[name]):
        own = draws[cases == number]
        assert p_value(own, LAWS[name](*parameters)) > 1e-5, parameters
        above[cases == number] = (high := own > np.median(own)) - high.mean()
    for lag in (1, 32, 512):
        assert abs(np.corrcoef(above[lag:], above[:-lag])[0, 1]) * DRAWS**0.5 < 4.5


def test_a_wrong_law_would_be_noticed():
    assert p_value(keyed_rng(1).poisson(50.1, DRAWS), stats.poisson(50)) < 1e-5
    assert p_value(keyed_rng(1).standard_t(6.5, DRAWS), stats.t(6)) < 1e-5


@pytest.mark.parametrize(
    ("call", "mean", "variance"),
    [
        (lambda rng: rng.poisson(LARGEST_COUNT, DRAWS), LARGEST_COUNT, LARGEST_COUNT),
        (
            lambda rng: rng.binomial(int(LARGEST_COUNT), 0.25, DRAWS),
            LARGEST_COUNT / 4,
            LARGEST_COUNT * 3 / 16,
        ),
        (lambda rng: rng.gamma(1e18, size=DRAWS), 1e18, 1e18),
    ],
)
def test_the_largest_parameters_give_a_normal_law(call, mean, variance):
    assert p_value((call(keyed_rng(1)) - mean) / variance**0.5, stats.norm) > 1e-5


def test_certain_draws_are_certain():
    rng, n = keyed_rng(1), np.tile([0, 1, 50, 10**9], 100)
    for p, due in [(0, 0 * n), (-0.0, 0 * n), (1, n), (np.tile([0.3, 1, 0, 1], 100), n * (n != 50))]:
        np.testing.assert_array_equal(rng.binomial(n, p), due)
    assert not (
        rng.poisson(0, 99).any() or rng.gamma(0, size=99).any() or rng.negative_binomial(3, 1, 99).any()
    )
    np.testing.assert_array_equal(rng.multinomial(n, [0.0, 1.0, 0.0, 0.0]), np.outer(n, [0, 1, 0, 0]))


def test_multinomial_counts_have_their_joint_law():
    shares = np.array([[0.2, 0.0, 0.5, 0.3], [0.01, 0.6, 0.39, 0.0]])
    draws = keyed_rng(1).multinomial([4, 1000], shares, size=(200_000, 2))
    assert (draws.sum(axis=2) == [4, 1000]).all() and not draws[:, shares == 0].any()
    outcomes, counts = np.unique(draws[:, 0] @ 5 ** np.arange(4), return_counts=True)
    due = stats.multinomial.pmf(outcomes[:, None] // 5 ** np.arange(4) % 5, 4, shares[0])
    assert stats.chisquare(counts, len(draws) * due).pvalue > 1e-5
    for column in range(3):
        assert p_value(draws[:, 1, column], stats.binom(1000, shares[1, column])) > 1e-5


def test_multivariate_normals_have_their_law_in_every_direction():
    mean, covariance = np.array([1, -2, 0]), np.array([[2, 0.3, -1], [0.3, 1, 0], [-1, 0, 4]])
    deviations = keyed_rng(1).multivariate_normal(mean, covariance, 200_000) - mean
    for direction in np.random.default_rng(1).normal(size=(8, 3)):
        assert (
            p_value(deviations @ direction, stats.norm(0, (direction @ covariance @ direction) ** 0.5)) > 1e-5
        )
    distances = (deviations @ np.linalg.inv(covariance) * deviations).sum(axis=1)
    assert p_value(distances, stats.chi2(3)) > 1e-5
