"""Traced draws have numpy's laws, and traced densities the values of `bips_core.stats`."""

import numpy as np
import pytest
import scipy.stats

from bips_core import stats

COVARIANCE = np.array([[2.0, 0.6], [0.6, 0.5]])
DRAWS = [
    lambda rng, x: rng.random(x.shape),
    lambda rng, x: rng.uniform(-x, 3),
    lambda rng, x: rng.normal(x, [[0.5], [2.0]]).T @ [1.0, -2.0],
    lambda rng, x: rng.lognormal(x, 0.5),
    lambda rng, x: rng.laplace(1, x),
    lambda rng, x: rng.exponential(x) - rng.standard_exponential(len(x)),
    lambda rng, x: rng.standard_t(x),
    lambda rng, x: rng.gamma(x, 3.0) + rng.standard_gamma(x / 4),
    lambda rng, x: rng.chisquare(x),
    lambda rng, x: rng.beta(x, x / 4),
    lambda rng, x: rng.poisson(40 * x),
    lambda rng, x: rng.binomial((100 * x).astype(int), 0.3),
    lambda rng, x: rng.negative_binomial(x, 0.3),
    lambda rng, x: rng.multinomial((9 * x).astype(int), [0.2, 0.0, 0.5, 0.3]) @ [1, 50, 3, 7],
    lambda rng, x: rng.multivariate_normal([1, 2], COVARIANCE, len(x)) @ [1.0, -3.0],
    lambda rng, x: rng.multivariate_normal([0, 0], np.ones((2, 2)), len(x)) @ [1.0, 2.0],
    lambda rng, x: rng.integers(-2, 5, len(x)),
    lambda rng, x: rng.choice([3.0, 1.0, 7.0], len(x), p=[0.2, 0.7, 0.1]) + rng.choice(2, len(x)),
]


@pytest.mark.parametrize("draw", DRAWS)
def test_a_draw_has_numpys_law(traced, draw):
    x = np.tile([0.7, 2.5], 20_000)
    found, due = traced(draw, x[:40]).at(x), draw(np.random.default_rng(1), x)
    assert found.dtype == due.dtype
    for half in (0, 1):
        assert scipy.stats.ks_2samp(found[half::2], due[half::2], method="asymp").pvalue > 1e-4


DENSITIES = [
    lambda x: stats.norm.logpdf(0.3, 0, x),
    lambda x: stats.laplace.logpdf(0.3, x, 0.7),
    lambda x: stats.cauchy.logpdf(0.3, x, 0.5),
    lambda x: stats.t(df=4, scale=x).logpdf(0.3),
    lambda x: stats.lognorm.logpdf(0.3, 1.0, scale=x),
    lambda x: stats.gamma.logpdf(0.3, 2, scale=x),
    lambda x: stats.beta.logpdf(x, 2, 3),
    lambda x: stats.vonmises.logpdf(0.3, 2.0, loc=x),
    lambda x: stats.poisson.logpmf(3, x),
    lambda x: stats.poisson.logpmf(30_000, 30_000 * x),
    lambda x: stats.binom.logpmf(3, 20, x),
    lambda x: stats.nbinom.logpmf(3, 10, x),
    lambda x: stats.bernoulli.logpmf(1, x),
    lambda x: stats.multivariate_normal.logpdf(np.column_stack([x, x * x]), [1, 0], COVARIANCE),
]


@pytest.mark.parametrize("density", DENSITIES)
def test_a_density_has_its_values_also_at_bad_parameters(traced, density):
    x = np.linspace(0.01, 0.99, 40)
    program, odd = traced(lambda rng, x: density(x), x), np.append(x, [0.0, 1.0, -1.0, 2.0, np.nan])
    np.testing.assert_allclose(program.by_kernel(x)[0], density(x), 1e-13)
    np.testing.assert_allclose(program.at(odd), density(odd), 1e-13)
