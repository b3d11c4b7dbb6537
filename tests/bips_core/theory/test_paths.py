import numpy as np
import pytest

from bips_core.models.discrete import LinearGaussian
from bips_core.theory import paths


def path_limits(asked):
    return asked.answers.exact().arrays["exact_path_estimate"], asked.limits().arrays[
        "asymptotic_variance_path"
    ]


def assert_simulation_agrees(asked, N, replicas):
    (mean, variance), estimates = path_limits(asked), asked.run(N, replicas).extras["path_estimate"]
    asked.assert_mean(estimates, mean)
    asked.assert_variance(estimates, N, variance)


def test_three_equal_states(three_states):
    asked = three_states.asking(paths=3, times=(2,))
    mean, variance = path_limits(asked)
    assert (mean[-1], variance[-1]) == pytest.approx((0.273757, 0.248697), abs=1e-6)
    assert_simulation_agrees(asked, 2000, 2000)


def test_paths_on_a_grid(walk):
    assert_simulation_agrees(walk.asking(paths=4, times=(3,)), 1000, 2000)


def test_sobol_points_agree_with_enumeration(three_states, monkeypatch):
    enumerated = path_limits(three_states.asking(paths=5))
    monkeypatch.setattr(paths, "_MOST_ENUMERATED", 0)
    np.testing.assert_allclose(path_limits(three_states.asking(paths=5)), enumerated, rtol=2e-3)


def test_the_average_of_a_vector_path_is_the_average_predictor(case):
    model = LinearGaussian([1.0, 0.5], transition_matrix=[[1, 1], [0, 0.5]], observation_matrix=[1, 0])
    exact = case(model, [0.0, 2.0, 1.0], paths=3, measure="predicted").answers.exact().arrays
    assert exact["exact_path_estimate"][0] == pytest.approx(exact["exact"][:, 0].mean(), abs=1e-4)


def test_other_laws_have_no_path_variance(three_states):
    answer = three_states.asking(paths=3).limits("residual")
    assert "asymptotic_variance_path" not in answer.arrays and "no path variance" in answer.method


def test_a_mean_that_sobol_points_cannot_pin_down_is_nan(walk, monkeypatch):
    monkeypatch.setattr(paths, "_TOLERATED", 1e-9)
    answer = walk.asking(paths=4).answers.exact()
    assert np.isnan(answer.arrays["exact_path_estimate"]).all() and "NaN" in answer.method
