"""Quantiles at extreme parameters, against limits and sums that use no incomplete gamma or beta function."""

import numpy as np
import pytest
from scipy import special
from scipy.integrate import quad

from bips_core import stats
from bips_core.errors import NotInvertible
from bips_core.numerics.quasi.quantiles import QUANTILES

U = np.array([1e-9, 1e-6, 0.01, 0.3, 0.5, 0.9, 1 - 1e-6, 1 - 1e-9])


def assert_quantiles(x, log_density, spread):
    """Integrate the density over each point's nearer tail."""

    def density(z, point, side):
        return spread * np.exp(log_density(point + side * z * spread))

    for u, point in zip(U, x, strict=True):
        tail = quad(density, 0, 12, (point, -1 if u <= 0.5 else 1), epsrel=1e-6, epsabs=0)
        assert tail[0] == pytest.approx(min(u, 1 - u), rel=1e-5, abs=0)


@pytest.mark.parametrize(
    ("a", "b"), [(1000, 1e9), (1e9, 1000), (1000, 1e16), (1e9, 3e9), (1e12, 1e16), (2e10, 3e10)]
)
def test_beta_and_f_at_large_shapes(a, b):
    x = QUANTILES["beta"](U, a, b)
    assert_quantiles(x, lambda x: stats.beta.logpdf(x, a, b), np.sqrt(a * b / (a + b) ** 3))
    ratio = QUANTILES["f"](U, 2 * a, 2 * b)
    np.testing.assert_allclose(ratio, b * x / (a * (1 - x)), rtol=1e-5 / np.sqrt(min(a, b)))


def test_beta_whose_quantiles_round_to_its_ends():
    x = QUANTILES["beta"](np.array([0.01, 0.45, 0.55, 0.99]), 1e-3, 1e-3)
    assert x[0] < 1e-300 and x[1] == pytest.approx(0.9**1000, rel=0.01, abs=0) and (x[2:] > 1 - 1e-15).all()


@pytest.mark.parametrize("shape", [1e5, 3e5, 1e9, 1e14])
def test_gamma_at_large_shapes(shape):
    assert_quantiles(QUANTILES["gamma"](U, shape), lambda x: stats.gamma.logpdf(x, shape), np.sqrt(shape))


def test_the_far_tail_of_t_is_a_power():
    x = QUANTILES["standard_t"](np.array([0.1, 1e-9, 1 - 2.0**-30, 1e-16]), 0.05)
    np.testing.assert_allclose(x[1:3], x[0] * np.array([1e8**20, -((0.1 * 2**30) ** 20)]), rtol=1e-9)
    assert x[3] < -1e300


@pytest.mark.parametrize("mean", [9e5, 1e6 + 0.7, 1e9 + 0.25])
def test_poisson_counts_are_those_of_a_running_sum(mean):
    counts = np.arange(int(mean - 9 * mean**0.5), int(mean + 9 * mean**0.5))
    running = np.cumsum(np.exp(stats.poisson.logpmf(counts, mean)))
    u = np.concatenate([U[:-1], np.linspace(0.001, 0.999, 500)])
    np.testing.assert_array_equal(QUANTILES["poisson"](u, mean), counts[np.searchsorted(running, u)])


def test_huge_counts_are_right():
    found = QUANTILES["poisson"](U, np.array([1e16] * 7 + [0.0]))
    np.testing.assert_allclose((found[:7] - 10**16) / 1e8, special.ndtri(U[:7]), atol=1e-6)
    assert found[7] == 0
    np.testing.assert_array_equal(QUANTILES["binomial"](U, 1e18, 1e-17), QUANTILES["poisson"](U, 10.0))
    np.testing.assert_allclose(QUANTILES["geometric"](U, 1e-17), -1e17 * np.log1p(-U), rtol=1e-7)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [("geometric", [1e-30]), ("binomial", [1e18, 0.5]), ("negative_binomial", [2, 1e-17])],
)
def test_counts_too_large_to_invert_are_refused(name, parameters):
    with pytest.raises(NotInvertible, match=f"rng.{name} "):
        QUANTILES[name](U, *parameters)
