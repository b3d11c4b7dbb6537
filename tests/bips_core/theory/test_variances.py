import numpy as np
import pytest
from scipy.stats import norm
from scipy.stats import t as student

from bips_core import PotentialModel
from bips_core.models.discrete import (
    FiniteState,
    Genetic,
    Growth,
    LinearGaussian,
    LinearMeanField,
    LocalLevel,
    StochasticVolatility,
)
from bips_core.theory import propagation


class Redrawn(PotentialModel):
    """Two states that are drawn afresh at each step."""

    def __init__(self, potential):
        self.logs = np.log(potential)

    def initial(self, rng, n):
        return rng.integers(2, size=n)

    def transition(self, rng, t, x):
        return rng.integers(2, size=len(x))

    def log_potential(self, t, x):
        return self.logs[x]

    def finite_form(self):
        return [0, 1], [0.5, 0.5], [[0.5, 0.5], [0.5, 0.5]]


@pytest.mark.parametrize(
    ("measure", "settings"),
    [
        ("predicted", {"law": "bernoulli", "period": 2}),
        ("selected", {"law": "residual"}),
        ("selected", {"law": "poisson", "period": 2}),
        ("selected", {"schedule": (1, 0.5, 2, 2, 0.25), "period": 2}),
        ("weighted", {"law": "residual", "schedule": (2, 1, 1.5, 0.5)}),
        ("weighted", {"mutation": "conditional"}),
        ("weighted", {"mutation": "conditional", "law": "bernoulli", "period": 3}),
        ("weighted", {"law": "poisson", "ess_threshold": 0.6}),
        ("selected", {"law": "killing", "period": 2}),
        ("selected", {"law": "stratified", "order": "shuffled", "schedule": (1, 0.5, 1.5)}),
        ("selected", {"law": "systematic", "order": "shuffled", "mutation": "guided"}),
        ("weighted", {"law": "systematic", "order": "sorted", "period": 3}),
        ("weighted", {"mutation": "auxiliary", "ess_threshold": 0.7}),
    ],
    ids=str,
)
def test_finite_variants_match_simulation(three_states, measure, settings):
    three_states.asking(measure=measure, cdf=(0.0,)).assert_simulation_agrees(1000, 2500, **settings)


@pytest.mark.parametrize(
    ("measure", "settings"),
    [
        ("weighted", {"law": "residual"}),
        ("predicted", {"law": "residual", "period": 2}),
        ("selected", {"law": "bernoulli", "period": 3}),
        ("weighted", {"mutation": "conditional", "law": "bernoulli"}),
        ("weighted", {"start": LocalLevel(2.0, 3.0)}),
    ],
    ids=str,
)
def test_grid_variants_match_simulation(walk, measure, settings):
    walk.asking(measure=measure, cdf=(0.5,), quantiles=(0.3,)).assert_simulation_agrees(
        1000, 2000, **settings
    )


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (StochasticVolatility(), [0.4, -1.2, 0.0, 0.9, 0.1]),
        (Growth(observation_noise="cauchy"), [0.5, 6.0, 2.0, 1.0]),
        (Genetic(bits=5, fitness="trap"), 6),
    ],
    ids=["volatility", "growth", "genetic"],
)
def test_other_models_match_simulation(case, model, y):
    case(model, y).assert_simulation_agrees(1000, 1500, period=2)


def test_covariances_match_simulation(walk):
    asked = walk.asking(covariances=True, cdf=(0.0, 1.0), measure="selected")
    limits, run = asked.assert_simulation_agrees(500, 3000, law="residual")
    errors = run.estimate - run.estimate.mean(axis=0)
    asked.assert_mean(500 * errors[..., None] * errors[..., None, :], limits["asymptotic_covariance"])


def test_independent_gaussian_draws_have_the_textbook_variances(case):
    asked = case(LocalLevel(1.0, 4.0), [0.0], measure="predicted", cdf=(2.0,), quantiles=(0.1, 0.5))
    below, levels = norm.cdf(0.5), np.array([0.1, 0.5])
    quantiles = 4 * levels * (1 - levels) / norm.pdf(norm.ppf(levels)) ** 2
    expected = [4, 48, below * (1 - below), *quantiles]
    assert asked.limits().arrays["asymptotic_variance"][0] == pytest.approx(expected, rel=2e-3)


def test_bernoulli_population_grows_by_a_quarter_a_step(case):
    limits, _ = case(Redrawn([1, 3]), 9).assert_simulation_agrees(500, 2000, law="bernoulli")
    assert limits["asymptotic_variance_population"] == pytest.approx(np.arange(9) / 4)


@pytest.mark.parametrize("full", [False, True])
def test_forward_and_backward_recursions_agree(walk, monkeypatch, full):
    def variances():
        return walk.asking(covariances=full, cdf=(0.0,)).limits("residual", period=2).arrays

    backward = variances()
    monkeypatch.setattr(propagation, "backward", propagation.forward)
    for name, values in variances().items():
        np.testing.assert_allclose(values, backward[name], rtol=1e-9)


def test_a_long_record_has_flat_errors_and_a_likelihood_variance_that_grows_linearly(case):
    limits = case(FiniteState(), [0, 1] * 1000).limits().arrays
    assert limits["asymptotic_variance"][1999] == pytest.approx(limits["asymptotic_variance"][99], rel=1e-8)
    growth = np.diff(limits["asymptotic_variance_log_likelihood"][[999, 1499, 1999]])
    assert growth[0] == pytest.approx(growth[1]) and growth[0] > 1


def test_output_times_do_not_change_the_answer(three_states):
    every, some = (
        asked.limits("bernoulli", period=2).arrays
        for asked in (three_states, three_states.asking(times=(2, 5)))
    )
    for name, values in some.items():
        np.testing.assert_allclose(values, every[name][[2, 5]])


def test_residual_has_no_variance_after_an_atom_on_a_whole_number(case):
    with np.errstate(divide="ignore"):
        answer = case(Redrawn([0, 1]), 3).limits("residual")
    assert np.isfinite(answer.arrays["asymptotic_variance_log_likelihood"]).tolist() == [True, False, False]
    assert "whole number" in answer.method


def test_a_threshold_that_the_limit_meets_exactly_gives_no_variance(case):
    answer = case(Redrawn([1, 3]), 3).limits(ess_threshold=0.8)
    assert np.isnan(answer.arrays["asymptotic_variance"][1:]).all() and "threshold" in answer.method


def test_a_threshold_near_the_limit_is_pointed_out(three_states):
    """The effective sample size at step 1 tends to 0.492 N, so at N = 1000 many replicas do not select."""
    assert "needs a large N" in three_states.limits(ess_threshold=0.5).method
    assert "needs a large N" not in three_states.limits(ess_threshold=0.6).method


def test_too_many_weight_atoms_are_declined(case):
    rng = np.random.default_rng(0)
    model = FiniteState(None, rng.dirichlet([1] * 8, 8), rng.dirichlet([1] * 8, 8))
    answer = case(model, range(8), times=(7,)).limits("bernoulli", period=7)
    assert np.isnan(answer.arrays["asymptotic_variance"]).all() and "pairs of a weight" in answer.method


def test_a_variance_that_rounding_would_spoil_is_nan(case):
    answer = case(LocalLevel(), [0.0, 40.0] + [30.0] * 40).limits()
    variances = answer.arrays["asymptotic_variance"][:, 0]
    assert np.isfinite(variances[0]) and np.isnan(variances[-1]) and "NaN" in answer.method


def test_a_quantile_of_a_finite_model_has_no_variance(three_states):
    answer = three_states.asking(quantiles=(0.5,)).limits()
    assert np.isfinite(answer.arrays["asymptotic_variance"][-1]).tolist() == [True, True, False]
    assert "density" in answer.method


@pytest.mark.parametrize(
    ("model", "settings", "reason"),
    [
        (LocalLevel(), {"law": "systematic"}, "systematic"),
        (LocalLevel(), {"law": "ssp", "order": "sorted"}, "ssp"),
        (LocalLevel(), {"mutation": "branching"}, "branching"),
        (LocalLevel(), {"mutation": "added by a program"}, "no formula"),
        (LocalLevel(), {"bandwidth": 0.1}, "regularised"),
        (LocalLevel(state_variance=0.0), {"law": "residual"}, "no density"),
        (LinearMeanField(), {}, "depends on its filter"),
        (LinearGaussian(initial_mean=[0, 0], observation_matrix=[1, 0]), {"law": "killing"}, "dimension"),
    ],
)
def test_what_has_no_formula_is_left_out_with_the_reason(case, model, settings, reason):
    answer = case(model, [0.0, 1.0, 0.5]).limits(**settings)
    assert list(answer.arrays) == ["asymptotic_variance_population"] and reason in answer.method


def test_poisson_population_needs_no_exact_filter(case):
    asked = case(LinearMeanField(), [0.0, 1.0, 0.5, 0.2, 0.1])
    expected = asked.limits("poisson", period=2).arrays["asymptotic_variance_population"]
    assert expected.tolist() == [0, 0, 1, 1, 2]
    asked.assert_variance(asked.run(100, 2000, "poisson", period=2).population / 100, 100, expected)


def test_a_huge_early_variance_is_forgotten_without_rounding_noise(nile):
    far_off = nile.asking(times=tuple(range(100))).limits(start=LocalLevel(0.0, 0.0)).arrays
    assert far_off["asymptotic_variance_log_likelihood"][-1] > 1e20
    assert far_off["asymptotic_variance"][-1, 0] == pytest.approx(17839, rel=1e-4)


class Heavy(LocalLevel):
    """One move in a million is Student's, with three degrees of freedom."""

    def transition(self, rng, t, x):
        return x + np.where(rng.random(len(x)) < 1e-6, rng.standard_t(3, len(x)), rng.standard_normal(len(x)))

    def transition_log_density(self, t, x, z):
        return np.logaddexp(np.log1p(-1e-6) + norm.logpdf(z - x), np.log(1e-6) + student.logpdf(z - x, 3))


def test_an_infinite_variance_is_nan_however_rare_its_cause(case):
    answer = case(Heavy(), [0.0, np.nan, 0.0]).limits()
    finite = np.isfinite(answer.arrays["asymptotic_variance"])
    assert finite.tolist() == [[True, True], [True, False], [True, True]] and "infinite" in answer.method


@pytest.mark.parametrize("period", [0, 1])
def test_a_variance_reaches_twice_as_far_into_a_tail_as_the_filter(case, period):
    """Only the last step is seen, so either way the variance is a sum of Gaussian integrals."""

    def second_moment(before, after):
        spread = after + 1  # of y, given the state
        squared = norm.pdf(20, 0, np.sqrt(before + spread / 2)) / np.sqrt(4 * np.pi * spread)
        return squared / norm.pdf(20, 0, np.sqrt(before + spread)) ** 2

    expected = sum(second_moment(1 + s, 2 - s) - 1 for s in (range(3) if period else [2]))
    limits = case(LocalLevel(), [np.nan, np.nan, 20.0]).limits(period=period).arrays
    assert limits["asymptotic_variance_log_likelihood"][-1] == pytest.approx(expected, rel=1e-3)


def test_a_variance_is_nan_once_a_state_comes_back_from_underflow(case):
    model = FiniteState([0.5, 0.5], np.eye(2), [[0.999, 0.001], [0.001, 0.999]])
    answer = case(model, [0] * 60 + [1] * 120, times=(59, 179)).limits(period=0)
    assert answer.arrays["asymptotic_variance_log_likelihood"] == pytest.approx([1, np.nan], nan_ok=True)
    assert "floating point" in answer.method
