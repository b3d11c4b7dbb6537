"""Values that were worked out apart from this code, each from theory and by simulation."""

import numpy as np
import pytest

from bips_core.models.discrete import LinearGaussian
from bips_core.settings import Settings

THREE_STATES = [
    ("multinomial", 1, 1.416358, 4.298987),
    ("residual", 1, 1.252658, 3.747494),
    ("bernoulli", 1, 1.172836, 5.176933),
    ("poisson", 1, 1.416358, 11.298987),
    ("binomial", 1, 1.416358, 11.298987),
    ("multinomial", 3, 1.263818, 5.248656),
    ("residual", 3, 1.219739, 5.003957),
    ("bernoulli", 3, 1.206175, 5.285264),
    ("poisson", 3, 1.263818, 7.248656),
    ("binomial", 3, 1.263818, 7.248656),
    ("systematic", 0, 7.595770, 10.937406),
]


def last_variances(limits):
    return limits["asymptotic_variance"][-1, 0], limits["asymptotic_variance_log_likelihood"][-1]


def test_three_state_filter(three_states):
    exact, run = three_states.answers.exact().arrays, three_states.run(2000, 500)
    assert exact["exact"][-1, 0] == pytest.approx(1.1861682017, abs=1e-10)
    assert exact["exact_log_likelihood"][-1] == pytest.approx(-9.2189323985, abs=1e-10)
    three_states.assert_mean(run.estimate, exact["exact"])
    three_states.assert_mean(np.exp(run.log_likelihood - exact["exact_log_likelihood"]), 1.0)


@pytest.mark.parametrize(("law", "period", "mean", "log_likelihood"), THREE_STATES)
def test_three_state_variances(three_states, law, period, mean, log_likelihood):
    limits, _ = three_states.assert_simulation_agrees(1000, 3000, law=law, period=period)
    assert last_variances(limits) == pytest.approx((mean, log_likelihood), abs=1e-6)


def test_simulation_tells_one_law_from_another(three_states):
    expected = three_states.limits("multinomial").arrays["asymptotic_variance"]
    with pytest.raises(AssertionError):
        three_states.assert_variance(three_states.run(1000, 3000, "bernoulli").estimate, 1000, expected)


@pytest.fixture(scope="module")
def autoregression(case):
    model = LinearGaussian(transition_matrix=0.95, state_covariance=1 - 0.95**2)
    return case(model, [0.5, -0.7, 1.2, 0.1, 0.9], times=(4,))


@pytest.mark.parametrize(
    ("law", "order", "variance", "within"),
    [
        ("multinomial", "given", 0.5764, 5e-5),
        ("killing", "given", 0.4213, 5e-5),
        ("stratified", "shuffled", 0.3619, 2e-4),  # finer rules give 0.36177
        ("systematic", "shuffled", 0.3110, 5e-5),
        ("stratified", "sorted", 0.2312, 5e-5),
        ("systematic", "sorted", 0.2312, 5e-5),
    ],
)
def test_variances_by_law_and_order(autoregression, law, order, variance, within):
    limits = autoregression.limits(law, order=order).arrays
    assert last_variances(limits)[0] == pytest.approx(variance, abs=within)


@pytest.mark.parametrize(
    ("law", "given", "shuffled"), [("stratified", 0.339, 0.3619), ("systematic", 0.291, 0.3110)]
)
def test_the_given_order_has_references_and_no_formula(autoregression, case, law, given, shuffled):
    assert "asymptotic_variance" not in autoregression.limits(law).arrays
    others = autoregression.answers.if_ordered(Settings(1, law=law)).arrays
    assert others["variance_if_ordered"][0, 0] == pytest.approx([shuffled, 0.2312], abs=2e-4)
    case.assert_variance(autoregression.run(200, 12_000, law).estimate[:, 0, 0], 200, given)


@pytest.mark.parametrize(
    ("law", "mean", "log_likelihood"),
    [("multinomial", 17839, 191.85), ("bernoulli", 10405, 150.12), ("poisson", 17839, 290.85)],
)
def test_nile(nile, law, mean, log_likelihood):
    exact = nile.answers.exact().arrays
    assert exact["exact"][-1, 0] == pytest.approx(798.3703, abs=5e-5)
    assert exact["exact_log_likelihood"][-1] == pytest.approx(-641.585578, abs=1e-6)
    limits, run = nile.assert_simulation_agrees(2000, 400, law=law)
    assert last_variances(limits) == pytest.approx((mean, log_likelihood), rel=5e-5)
    nile.assert_mean(run.estimate[:, -1, 0], 798.3703)
    nile.assert_mean(np.exp(run.log_likelihood + 641.585578), 1.0)


def test_earthquakes(earthquakes):
    assert earthquakes.answers.exact().arrays["exact_log_likelihood"] == pytest.approx(-342.318268, abs=1e-6)
    limits, run = earthquakes.assert_simulation_agrees(1000, 600)
    assert limits["asymptotic_variance_log_likelihood"] == pytest.approx(72.644, abs=5e-4)
    earthquakes.assert_mean(np.exp(run.log_likelihood + 342.318268), 1.0)
