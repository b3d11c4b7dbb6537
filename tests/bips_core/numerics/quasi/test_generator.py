import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri

from bips_core.numerics.quasi.generator import NotInvertible, QuasiRng
from bips_core.numerics.quasi.normal import normal_quantile
from bips_core.numerics.quasi.quantiles import QUANTILES
from bips_core.numerics.quasi.sobol import SobolPoints

N = 256
DRAWS = {
    "random": ((), stats.uniform()),
    "uniform": ((1, 4), stats.uniform(1, 3)),
    "standard_normal": ((), stats.norm()),
    "normal": ((1, 2), stats.norm(1, 2)),
    "lognormal": ((1, 2), stats.lognorm(2, 0, np.e)),
    "standard_exponential": ((), stats.expon()),
    "exponential": ((2,), stats.expon(0, 2)),
    "laplace": ((1, 2), stats.laplace(1, 2)),
    "logistic": ((1, 2), stats.logistic(1, 2)),
    "gumbel": ((1, 2), stats.gumbel_r(1, 2)),
    "standard_cauchy": ((), stats.cauchy()),
    "standard_t": ((3,), stats.t(3)),
    "standard_gamma": ((0.5,), stats.gamma(0.5)),
    "gamma": ((2, 3), stats.gamma(2, 0, 3)),
    "chisquare": ((3,), stats.chi2(3)),
    "beta": ((2, 3), stats.beta(2, 3)),
    "f": ((3, 5), stats.f(3, 5)),
    "weibull": ((2,), stats.weibull_min(2)),
    "pareto": ((2,), stats.lomax(2)),
    "rayleigh": ((2,), stats.rayleigh(0, 2)),
    "power": ((2,), stats.powerlaw(2)),
    "triangular": ((1, 2, 5), stats.triang(0.25, 1, 4)),
    "geometric": ((0.3,), stats.geom(0.3)),
    "poisson": ((np.geomspace(1e-3, 1e6, N),), stats.poisson(np.geomspace(1e-3, 1e6, N))),
    "binomial": (
        (np.arange(N) ** 2, np.linspace(0, 1, N)),
        stats.binom(np.arange(N) ** 2, np.linspace(0, 1, N)),
    ),
    "negative_binomial": ((0.3, 0.001), stats.nbinom(0.3, 0.001)),
    "integers": ((2, 9), stats.randint(2, 9)),
    "choice": (([3, 4],), stats.randint(3, 5)),
}


def quasi(n=N, replicas=1):
    rng = QuasiRng(np.random.default_rng(1))
    rng.points = SobolPoints(np.random.default_rng(1), n, replicas)
    return rng


@pytest.mark.parametrize("name", {**QUANTILES, **DRAWS})
def test_a_draw_is_the_quantile_of_its_coordinate_with_numpys_type(name):
    arguments, law = DRAWS[name]
    draws = getattr(quasi(), name)(*arguments, size=N)
    np.testing.assert_allclose(draws, law.ppf(quasi().random(N)), rtol=1e-9, atol=1e-12)
    assert draws.dtype == getattr(np.random.default_rng(), name)(*arguments, size=N).dtype


@pytest.mark.parametrize("name", ["uniform", "integers"])
def test_parameters_of_a_narrow_type_do_not_overflow(name):
    ends = np.full(N, -100, np.int8), np.full(N, 100, np.int8)
    np.testing.assert_array_equal(getattr(quasi(), name)(*ends), getattr(quasi(), name)(-100, 100, N))


@pytest.mark.parametrize("dtype", [np.int8, np.int64, np.uint64])
def test_integers_fill_the_whole_range_of_their_type(dtype):
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    draws = quasi().integers(low, high, N, dtype, endpoint=True)
    quarters = np.histogram(draws.astype(float), 4, (low - 0.5, high + 0.5))[0]
    assert draws.dtype == dtype and quarters == pytest.approx(N / 4, abs=1)


def test_vector_draws_have_their_moments():
    rng, covariance = quasi(4096), [[2, 1], [1, 3]]
    np.testing.assert_allclose(
        np.cov(rng.multivariate_normal([1, 2], covariance, 4096).T), covariance, atol=0.03
    )
    shares = np.array([0.2, 0.0, 0.5, 0.3])
    counts = rng.multinomial(np.full(4096, 10), shares)
    np.testing.assert_allclose(np.cov(counts.T), 10 * (np.diag(shares) - np.outer(shares, shares)), atol=0.05)
    np.testing.assert_allclose(rng.dirichlet([1, 3], 4096).mean(axis=0), [0.25, 0.75], atol=0.003)


@pytest.mark.parametrize("alpha", [[0.001, 0.003], [1e-6, 0, 3e-6], [0.01, 0.5, 20]])
def test_dirichlet_draws_of_tiny_parameters_have_their_moments(alpha):
    draws, means = quasi(4096).dirichlet(alpha, 4096), np.divide(alpha, sum(alpha))
    np.testing.assert_allclose(draws.mean(axis=0), means, atol=0.005)
    np.testing.assert_allclose(draws.var(axis=0), means * (1 - means) / (sum(alpha) + 1), atol=0.003)


def test_a_weibull_shape_of_zero_gives_zero_as_in_numpy():
    assert (quasi(64).weibull(0, 64) == np.random.default_rng(0).weibull(0, 64)).all()


def test_the_normal_quantile_is_scipys():
    small = np.geomspace(2.0**-53, 0.5, 20_000)
    uniforms = np.concatenate([small, 1 - small])
    np.testing.assert_allclose(normal_quantile(uniforms), ndtri(uniforms), atol=1e-12, rtol=0)


def test_the_points_of_each_replica_are_a_net():
    points = quasi(64, 3).random((192, 2)).reshape(3, 64, 2)
    for own in points:
        for across in (1, 2, 8, 64):
            assert len(np.unique((own * [across, 64 // across]).astype(int), axis=0)) == 64
    assert len(np.unique(points)) == points.size


def test_each_point_is_uniform_with_independent_coordinates():
    points = quasi(5, 20_000).random((3, 100_000)).T[3::5]
    counts = np.histogramdd(points, [np.linspace(0, 1, 5)] * 3)[0]
    assert stats.chisquare(counts.ravel()).pvalue > 1e-4


def test_numpys_errors_are_kept():
    with pytest.raises(ValueError, match="scale < 0"):
        quasi().normal(0, np.linspace(-1, 1, N))


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda rng: rng.vonmises(0, 1, N), "rng.vonmises cannot"),
        (lambda rng: rng.permutation(N), "rng.permutation cannot"),
        (lambda rng: rng.normal(size=2 * N), r"rng.normal made draws of shape \(512,\)"),
        (lambda rng: rng.choice(N, N, replace=False), "without replacement"),
        (lambda rng: rng.bit_generator, "rng.bit_generator"),
    ],
)
def test_other_draws_are_refused_by_name(draw, message):
    with pytest.raises(NotInvertible, match=message):
        draw(quasi())


def test_a_point_has_all_of_sobols_dimensions_and_no_more():
    rng = quasi(8)
    draws = rng.random((8, 21_201))
    assert (np.sort((8 * draws).astype(int), axis=0) == np.arange(8)[:, None]).all()
    with pytest.raises(NotInvertible, match=r"21,202 or more coordinates .* at most 21,201"):
        rng.random(8)
