"""Derived densities, against scipy's laws."""

import numpy as np
import pytest
import scipy.stats as st
from scipy.special import erf, expit, logit, ndtr, ndtri

from bips_core import MODELS, exact_filter, run_filter
from bips_core.errors import ModelError
from bips_core.interface.model import hook
from bips_core.stats import norm

from .moving_model import Moving, Y, derived


def _normal(rng, x):
    return rng.standard_normal(len(x))


DENSITIES = {
    "two normals": (
        lambda rng, t, x: np.sin(t * x) + x * _normal(rng, x) - rng.normal(1, 2, len(x)),
        lambda t, x, z: st.norm.logpdf(z, np.sin(t * x) - 1, np.hypot(x, 2)),
    ),
    "t": (lambda rng, t, x: x - 2 * rng.standard_t(3 + x), lambda t, x, z: st.t.logpdf(z, 3 + x, x, 2)),
    "laplace": (lambda rng, t, x: rng.laplace(x, t), lambda t, x, z: st.laplace.logpdf(z, x, t)),
    "uniform": (
        lambda rng, t, x: rng.uniform(x / 2, 2 * x),
        lambda t, x, z: st.uniform.logpdf(z, x / 2, 1.5 * x),
    ),
    "gamma": (lambda rng, t, x: rng.gamma(x, 2), lambda t, x, z: st.gamma.logpdf(z, x, scale=2)),
    "falling": (
        lambda rng, t, x: x - rng.exponential(abs(x)),
        lambda t, x, z: st.expon.logpdf(x - z, scale=x),
    ),
    "beta": (lambda rng, t, x: rng.beta(x, 2), lambda t, x, z: st.beta.logpdf(z, x, 2)),
    "log-normal": (
        lambda rng, t, x: x * rng.lognormal(0, 0.3, len(x)),
        lambda t, x, z: st.lognorm.logpdf(z, 0.3, scale=x),
    ),
    "inverse gamma": (
        lambda rng, t, x: x / rng.gamma(3, 1, len(x)),
        lambda t, x, z: st.invgamma.logpdf(z, 3, scale=x),
    ),
    "weibull": (
        lambda rng, t, x: x * rng.exponential(1, len(x)) ** 0.4,
        lambda t, x, z: st.weibull_min.logpdf(z, 2.5, scale=x),
    ),
    "gumbel": (
        lambda rng, t, x: x - np.log(-np.log(rng.random(len(x)))),
        lambda t, x, z: st.gumbel_r.logpdf(z, x),
    ),
    "logit-normal": (
        lambda rng, t, x: 1 / (1 + np.exp(-rng.normal(x))),
        lambda t, x, z: np.nan_to_num(st.norm.logpdf(logit(z), x) - np.log(z * (1 - z)), nan=-np.inf),
    ),
    "reflected": (lambda rng, t, x: abs(rng.normal(x)), lambda t, x, z: st.foldnorm.logpdf(z, x)),
    "mixture": (
        lambda rng, t, x: np.where(rng.random(len(x)) < expit(x), rng.laplace(x), rng.normal(-x)),
        lambda t, x, z: np.log(expit(x) * st.laplace.pdf(z, x) + expit(-x) * st.norm.pdf(z, -x)),
    ),
    "square": (lambda rng, t, x: rng.normal(x) ** 2, lambda t, x, z: st.ncx2.logpdf(z, 1, x * x)),
    "folded sum": (
        lambda rng, t, x: abs(rng.normal(x, 0.6) + 0.8 * _normal(rng, x)),
        lambda t, x, z: st.foldnorm.logpdf(z, x),
    ),
    "two log-normals": (
        lambda rng, t, x: x**0.5 * rng.lognormal(0, 0.3, len(x)) / rng.lognormal(0, 0.4, len(x)),
        lambda t, x, z: st.lognorm.logpdf(z, 0.5, scale=x**0.5),
    ),
    "two-piece t": (
        lambda rng, t, x: x + np.where((e := rng.standard_t(4, len(x))) < 0, e / 2, e),
        lambda t, x, z: st.t.logpdf(z, 4, x, np.where(z < x, 0.5, 1)),
    ),
    "law by threshold": (
        lambda rng, t, x: np.where(x > 1, rng.laplace(x), x + rng.standard_t(5, len(x))),
        lambda t, x, z: np.where(x > 1, st.laplace.logpdf(z, x), st.t.logpdf(z, 5, x)),
    ),
    "switch by a laplace draw": (
        lambda rng, t, x: np.where(rng.laplace(x) < 1, rng.normal(x), rng.normal(-x)),
        lambda t, x, z: np.log(
            st.laplace.cdf(1, x) * st.norm.pdf(z, x) + st.laplace.sf(1, x) * st.norm.pdf(z, -x)
        ),
    ),
    "jumps": (
        lambda rng, t, x: rng.normal(x) + rng.binomial(1, 0.1, len(x)) * rng.normal(3, 2, len(x)),
        lambda t, x, z: np.log(0.9 * st.norm.pdf(z, x) + 0.1 * st.norm.pdf(z, x + 3, 5**0.5)),
    ),
}


@pytest.mark.parametrize("name", DENSITIES)
def test_a_moves_density_is_scipys(name):
    move, due = DENSITIES[name]
    x, z = np.array([[0.4], [1.3], [2.9]]), np.linspace(-4.01, 6, 50)[None]
    with np.errstate(all="ignore"):
        due = np.where(due(3, x, z) < -1e300, -np.inf, due(3, x, z))
    np.testing.assert_allclose(derived(Moving(move), "transition_log_density")(3, x, z), due, rtol=1e-10)


@pytest.mark.parametrize(
    "function",
    [np.exp2, np.expm1, np.cbrt, np.tanh, np.sinh, np.arcsinh, np.arctan, expit, np.sqrt, np.log1p],
)
def test_a_monotone_function_changes_the_variable(function):
    density = derived(Moving(lambda rng, t, x: function(rng.gamma(2, x))), "transition_log_density")
    e, x = np.linspace(0.1, 3, 9), np.ones(9)
    slopes = (function(e + 1e-6) - function(e - 1e-6)) / 2e-6
    np.testing.assert_allclose(density(1, x, function(e)), st.gamma.logpdf(e, 2) - np.log(slopes), atol=1e-7)
    assert density(1, x[:1], function(e[:1] * 0) - 3.2) == -np.inf


@pytest.mark.parametrize(
    "function",
    [
        *(np.log2, np.log10, np.arctanh, np.arcsin, erf, ndtr, ndtri, logit),
        lambda e: 10**e,
        lambda e: e**2,
        lambda e: (e - 0.45) ** 3,
        lambda e: e**-2,
        lambda e: (e - 2) ** 6,
        lambda e: np.logaddexp(0.3, e),
        lambda e: np.exp(e) / (1 + np.exp(e)),
    ],
)
def test_a_function_that_is_monotone_where_the_draw_falls(function):
    density = derived(
        Moving(lambda rng, t, x: function(rng.beta(2, 3 + np.sin(x - 3)))), "transition_log_density"
    )
    e = np.linspace(0.1, 0.9, 9)
    slopes = np.abs(function(e + 1e-6) - function(e - 1e-6)) / 2e-6
    due = st.beta.logpdf(e, 2, 3) - np.log(slopes)
    np.testing.assert_allclose(density(1, np.full(9, 3.0), function(e)), due, atol=1e-7)


def test_the_density_of_a_vector():
    L, x = np.array([[1.0, 0.5, 0.2], [0.0, 2.0, -1.0]]), np.random.default_rng(0).random((6, 2))
    start, z = lambda rng, n: rng.random((n, 2)), x[::-1] + 1
    mixed = Moving(
        lambda rng, t, x: np.exp(np.sin(x) + np.tanh(x[:, :1]) * rng.standard_normal((len(x), 3)) @ L.T),
        start,
    )
    due = [
        st.multivariate_normal.logpdf(b, np.sin(a), np.tanh(a[0]) ** 2 * L @ L.T)
        for a, b in zip(x, np.log(z), strict=True)
    ]
    np.testing.assert_allclose(derived(mixed, "transition_log_density")(1, x, z), due - np.log(z).sum(axis=1))
    apart = Moving(lambda rng, t, x: np.column_stack([rng.laplace(x[:, 1]), rng.normal(x[:, 0])]), start)
    due = st.laplace.logpdf(z[:, 0], x[:, 1]) + st.norm.logpdf(z[:, 1], x[:, 0])
    np.testing.assert_allclose(derived(apart, "transition_log_density")(1, x, z), due)
    for model in (mixed, apart):  # which tests the density against the draws
        run = run_filter(model, Y, N=20, smoothers=["backward"], trace=False)
        assert np.isfinite(run.extras["smoothed"]).all()


@pytest.mark.parametrize(
    ("move", "reason"),
    [
        (lambda rng, t, x: np.maximum(rng.normal(x), -9), "maximum"),
        (lambda rng, t, x: rng.normal(x) + rng.laplace(0, 1, len(x)), "not all normal"),
        (lambda rng, t, x: x + _normal(rng, x) * _normal(rng, x), "multiplies"),
        (lambda rng, t, x: np.sin(rng.normal(x)), "uses sin"),
        (lambda rng, t, x: np.nan_to_num(np.sqrt(rng.normal(np.where(x < 6, 30, 0)))), "for NaN"),
        (lambda rng, t, x: np.where(rng.random(len(x)) < 1e-6, x, rng.normal(x)), "positive chance"),
        (lambda rng, t, x: x - 1 + np.sqrt(np.maximum(x, 0)) * _normal(rng, x), "no noise from some states"),
        (lambda rng, t, x: (lambda e: x + e + np.exp(e))(_normal(rng, x)), "nonlinear function of a draw"),
        (lambda rng, t, x: rng.normal(x, rng.gamma(2, 1, len(x))), "multiplies"),
        (lambda rng, t, x: rng.vonmises(x, 2), "rng.vonmises"),
        (lambda rng, t, x: rng.normal(x) % 3, "remainder"),
    ],
)
def test_what_has_no_derived_density_has_no_answer(move, reason):
    found = exact_filter(Moving(move), Y)
    assert found.method.startswith("none: ") and np.isnan(found.estimate).all()
    assert reason in found.method


@pytest.mark.parametrize("name", ["growth", "stochastic_volatility"])
def test_a_model_gets_the_same_answers_without_its_densities(name):
    class Bare(MODELS[name]):
        def initial(self, rng, n):
            return super().initial(rng, n)

        def transition(self, rng, t, x):
            return super().transition(rng, t, x)

    assert not hook(Bare(), "transition_log_density")
    found, due = exact_filter(Bare(), Y), exact_filter(MODELS[name](), Y)
    assert "derived" in found.method and "derived" not in due.method
    np.testing.assert_allclose(found.estimate, due.estimate, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("is_linear", [True, False])
def test_a_written_density_that_draws_could_not_refute_is_compared_with_the_derived_one(is_linear):
    class Slipped(Moving):
        def log_likelihood(self, t, x, y):
            return norm.logpdf(y, x if is_linear else np.tanh(x))

        def transition_log_density(self, t, x, z):
            return norm.logpdf(z, x, 1.002)

    model = Slipped(lambda rng, t, x: rng.normal(x), lambda rng, n: rng.standard_normal(n))
    assert "differs from the derived one" in exact_filter(model, Y).method
    with pytest.raises(ModelError, match="differs from the derived one"):
        run_filter(model, Y, N=10, smoothers=["backward"], trace=False)


def test_whole_initial_states_are_not_rounded_on_the_grid():
    model = Moving(lambda rng, t, x: rng.laplace(x), lambda rng, n: rng.poisson(3, n))
    assert derived(model, "transition_log_density")(1, np.array([0.5]), np.array([0.5])) == -np.log(2)


def test_a_scale_may_vanish_at_one_state_unless_the_model_can_start_there():
    def move(rng, t, x):
        return x + (x - 2) * rng.standard_normal(len(x))

    x, z = np.array([1.0, 2.0]), np.array([1.0, 1.0])
    assert derived(Moving(move), "transition_log_density")(1, x, z)[0] == pytest.approx(st.norm.logpdf(0))
    at_times_two = Moving(move, lambda rng, n: np.where(rng.random(n) < 0.03, 2.0, rng.random(n)))
    assert "no noise from some states" in exact_filter(at_times_two, Y).method


@pytest.mark.parametrize("name", ["local_level", "linear_gaussian", "growth", "stochastic_volatility"])
def test_the_built_in_densities_are_the_derived_ones(name):
    model, x = MODELS[name](), np.linspace(-3, 3, 7)
    np.testing.assert_allclose(derived(model, "initial_log_density")(x), model.initial_log_density(x))
    found = derived(model, "transition_log_density")(2, x[:, None], x)
    np.testing.assert_allclose(found, model.transition_log_density(2, x[:, None], x))


def test_a_rare_narrow_part_of_a_mixture_is_found():
    """Only a jump at step 1 explains the data, so the answer is a Kalman filter's."""

    class Seen(Moving):
        def log_likelihood(self, t, x, y):
            return norm.logpdf(y, x)

    def now_and_then(rng, x, sd):
        return np.where(rng.random(len(x)) < 1e-6, rng.normal(x + 300, 0.01), rng.normal(x, sd))

    moving = Seen(lambda rng, t, x: now_and_then(rng, 0.9 * x, 0.5), lambda rng, n: np.zeros(n))
    starting = Seen(lambda rng, t, x: rng.normal(x, 0.5), lambda rng, n: now_and_then(rng, np.zeros(n), 1))
    for model, y, variance in (
        (moving, [np.nan, np.nan, 270], 1.25 + 0.81e-4),
        (starting, [np.nan, 300], 1.25 + 1e-4),
    ):
        due = np.log(1e-6) + st.norm.logpdf(0, 0, variance**0.5)
        assert exact_filter(model, y).log_likelihood[-1] == pytest.approx(due, abs=1e-5)
