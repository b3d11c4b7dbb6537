import inspect
import pickle

import numpy as np
import pytest
from scipy import stats

from bips_core import ModelError, run_filter
from bips_core.interface.model import hook, needs_data
from bips_core.models.discrete import (
    MODELS,
    FiniteState,
    Genetic,
    Growth,
    LinearGaussian,
    LinearMeanField,
    LocalLevel,
    PoissonHMM,
    StochasticVolatility,
)
from bips_core.models.discrete.finite import Categorical
from bips_core.numerics.rng import keyed_rng

DRAWS = 20_000
OBSERVED = [
    (LocalLevel(observation_variance=4.0), 1.5, stats.norm(1.5, 2)),
    (LinearGaussian(observation_matrix=2.0, observation_covariance=9.0), 1.5, stats.norm(3, 3)),
    (LinearMeanField(observation_variance=4.0), 1.5, stats.norm(1.5, 2)),
    (StochasticVolatility(), 1.5, stats.norm(0, np.exp(0.75))),
    (Growth(observation_scale=2.0), 10.0, stats.norm(5, 2)),
    (Growth(observation_noise="laplace", observation_scale=2.0), 10.0, stats.laplace(5, 2)),
    (Growth(observation_noise="cauchy", observation_scale=2.0), 10.0, stats.cauchy(5, 2)),
]


@pytest.fixture
def rng():
    return keyed_rng(1)


@pytest.mark.parametrize("cls", MODELS.values())
def test_every_model_runs_with_its_defaults_and_survives_pickling(cls):
    defaults = {name: parameter.default for name, parameter in inspect.signature(cls).parameters.items()}
    model = cls(**defaults)
    data = {"y": [1.0, np.nan, 0.0]} if needs_data(model) else {"steps": 3}
    runs = [run_filter(m, N=50, seed=1, **data) for m in (model, pickle.loads(pickle.dumps(model)))]
    assert np.isfinite(runs[0].estimate).all() and np.array_equal(runs[0].estimate, runs[1].estimate)
    assert model == cls() and needs_data(model) == bool(
        hook(model, "observe") and hook(model, "check_observations")
    )


@pytest.mark.parametrize(("model", "state", "law"), OBSERVED)
def test_likelihood_and_observations_have_the_stated_law(rng, model, state, law):
    for y in (0.0, -2.5):
        assert model.log_likelihood(0, np.array([state]), y) == pytest.approx(law.logpdf(y))
    assert stats.kstest(model.observe(rng, 0, np.full(DRAWS, state)), law.cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    ("model", "first", "moved"),
    [
        (LocalLevel(1.0, 4.0, 9.0), stats.norm(1, 2), stats.norm(2, 3)),
        (LinearGaussian(1.0, 4.0, -0.5, 9.0), stats.norm(1, 2), stats.norm(-1, 3)),
        (StochasticVolatility(1.0, 0.6, 0.4), stats.norm(1, 0.5), stats.norm(1.6, 0.4)),
        (Growth(), stats.norm(0, 5**0.5), stats.norm(11 + 8 * np.cos(3.6), 3)),
        (Growth(state_noise="laplace"), stats.norm(0, 5**0.5), stats.laplace(11 + 8 * np.cos(3.6), 3)),
    ],
)
def test_signals_have_the_stated_law(rng, model, first, moved):
    x, z = np.full(DRAWS, 2.0), np.array([-1.0, 0.5, 3.0])
    assert stats.kstest(model.initial(rng, DRAWS), first.cdf).pvalue > 1e-4
    assert stats.kstest(model.transition(rng, 3, x), moved.cdf).pvalue > 1e-4
    assert model.initial_log_density(z) == pytest.approx(first.logpdf(z))
    assert model.transition_log_density(3, x[:3], z) == pytest.approx(moved.logpdf(z))
    if hook(model, "gaussian_move"):
        means, variance = model.gaussian_move(3, x)
        assert (means[0], variance) == pytest.approx(moved.stats())


def test_vector_noise_has_its_covariance_in_any_units(rng):
    Q = np.array([[1e12, 0.5, 0], [0.5, 1e-12, 0], [0, 0, 0]])
    moved = LinearGaussian(state_covariance=Q).transition(rng, 1, np.zeros((DRAWS, 3)))
    np.testing.assert_allclose(np.cov(moved.T), Q, rtol=4.5 * np.sqrt(5 / DRAWS))


def test_a_partly_missing_row_is_weighed_by_what_is_there():
    H, R = np.array([[1.0, 0.5], [0.0, 2.0], [1.0, 1.0]]), np.eye(3) + 0.3
    model, x = LinearGaussian(observation_matrix=H, observation_covariance=R), np.array([[0.2, -1.0]])
    expected = stats.multivariate_normal((H @ x[0])[::2], R[::2, ::2]).logpdf([1.0, 0.5])
    assert model.log_likelihood(0, x, np.array([1.0, np.nan, 0.5])) == pytest.approx(expected)


@pytest.mark.parametrize("columns", [1, 2, 3, 9])
def test_categorical_draws_follow_their_row(rng, columns):
    table = rng.dirichlet([2] * columns, 3)
    shares = np.bincount(Categorical(table).draw(rng, np.full(DRAWS, 2)), minlength=columns) / DRAWS
    assert (np.abs(shares - table[2]) <= 4.5 * np.sqrt(table[2] * (1 - table[2]) / DRAWS) + 1e-12).all()


def test_rounding_never_draws_an_impossible_column():
    class Extremes:
        def random(self, n):
            return np.array([0.0, np.nextafter(1, 0)])

    assert Categorical(np.array([[0] + [0.1] * 10 + [0]])).draw(Extremes(), np.zeros(2, int)).tolist() == [
        1,
        10,
    ]


def test_chains_start_stationary_and_emit_their_laws(rng):
    model = PoissonHMM(transition=[[0.9, 0.1], [0.3, 0.7]], rates=[0.0, 4.0])
    assert model.finite_form()[1] == pytest.approx([0.75, 0.25])
    assert model.log_likelihood(0, np.array([0, 1]), 3.0) == pytest.approx(stats.poisson.logpmf(3, [0, 4]))
    assert model.observe(rng, 0, np.ones(DRAWS, int)).mean() == pytest.approx(4, abs=9 / DRAWS**0.5)
    assert FiniteState().observe(rng, 0, np.ones(DRAWS, int)).mean() == pytest.approx(
        0.75, abs=2 / DRAWS**0.5
    )


@pytest.mark.parametrize(
    ("fitness", "scores"),
    [("ones", [0, 3, 4]), ("leading_ones", [0, 2, 4]), ("trap", [3, 0, 4]), ("needle", [0, 0, 4])],
)
def test_fitnesses(fitness, scores):
    x = np.array([[0, 0, 0, 0], [1, 1, 0, 1], [1, 1, 1, 1]], np.int8)
    assert Genetic(4, fitness=fitness, strength=1.0).log_potential(0, x).tolist() == scores


def test_the_volatility_look_ahead_never_falls_far_below_the_true_one():
    model, x, z = StochasticVolatility(), np.linspace(-12, 6, 60), np.linspace(-16, 10, 2000)
    for y in (0.0, 0.5, 8.0):
        joint = model.transition_log_density(1, x[:, None], z) + model.log_likelihood(1, z, y)
        ratios = np.exp(joint - model.look_ahead(1, x, y)[:, None]).sum(axis=1)
        assert ratios.max() < 2 * ratios[-1]


@pytest.mark.parametrize(
    ("cls", "parameters", "message"),
    [
        (LocalLevel, {"observation_variance": 0}, "observation_variance must be positive"),
        (LocalLevel, {"initial_mean": "high"}, "initial_mean must be a finite number"),
        (LinearGaussian, {"initial_mean": [0, 0], "observation_matrix": [1, 0, 0]}, "observation_matrix"),
        (LinearGaussian, {"state_covariance": [[1, 2], [2, 1]]}, "semidefinite"),
        (LinearGaussian, {"transition_matrix": [[1, 2], [2]]}, "different lengths"),
        (LinearGaussian, {"transition_matrix": []}, "transition_matrix"),
        (FiniteState, {"transition": [[0.5, 0.4], [0.5, 0.5]]}, "row 0 of transition"),
        (FiniteState, {"transition": [[0.5, 0.5]]}, "square"),
        (FiniteState, {"transition": np.eye(2)}, "initial must be given"),
        (PoissonHMM, {"rates": [1, 2, 3]}, "rates must be 2 numbers"),
        (StochasticVolatility, {"rho": 1.0}, "rho"),
        (Growth, {"observation_noise": "couchy"}, 'did you mean "cauchy"'),
        (Genetic, {"bits": 2.5}, "bits"),
        (Genetic, {"flip_probability": 2}, "flip_probability"),
    ],
)
def test_impossible_parameters_are_refused(cls, parameters, message):
    with pytest.raises(ModelError, match=message):
        cls(**parameters)


@pytest.mark.parametrize(
    ("model", "values", "message"),
    [
        (LocalLevel(), [[1, 2]], "1 column, but the data have 2"),
        (LinearGaussian([0, 0]), [[1]], "2 columns"),
        (FiniteState(), [[0], [np.nan], [2]], "row 3 .* symbols 0 to 1"),
        (FiniteState(), [[0.5]], "row 1"),
        (PoissonHMM(), [[3], [-1]], "row 2 .* counts"),
        (PoissonHMM(), [[2.5]], "holds 2.5"),
    ],
)
def test_data_that_the_model_cannot_give_are_refused(model, values, message):
    with pytest.raises(ModelError, match=message):
        model.check_observations(np.array(values, float))
