from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from bips_core.models.discrete import FiniteState, LinearGaussian, LocalLevel


class Unrecognised(LocalLevel):
    """The same initial law, without the closed form that the Kalman filter needs."""

    def initial(self, rng, n):
        return super().initial(rng, n)

    def initial_log_density(self, x):
        return super().initial_log_density(x)


def test_particles_from_a_wrong_start_follow_the_filter_from_there(three_states):
    start = FiniteState([0, 0, 1], three_states.model.matrix, three_states.model.emission)
    limits, run = three_states.assert_simulation_agrees(2000, 1000, start=start)
    three_states.assert_mean(run.estimate, limits["exact_from_start"])
    three_states.assert_mean(np.exp(run.log_likelihood - limits["exact_from_start_log_likelihood"]), 1.0)
    assert limits["start_distance"][0] == pytest.approx(1 - 0.02 / 0.415)
    assert limits["stability_bound"] == pytest.approx((1 - 0.05 / 0.7) ** np.arange(8))


@pytest.mark.parametrize("measure", ["predicted", "weighted"])
def test_the_bound_holds_for_random_models_and_data(case, measure):
    rng, closest = np.random.default_rng(0), 0.0
    for _ in range(25):
        matrix, emission = rng.dirichlet([4, 4], 2), rng.dirichlet([0.5] * 3, 2)
        model, start = (FiniteState(initial, matrix, emission) for initial in ([1, 0], [0, 1]))
        limits = case(model, rng.integers(3, size=6), measure=measure).limits(start=start).arrays
        assert (limits["start_distance"] <= limits["stability_bound"] + 1e-14).all()
        closest = max(closest, limits["start_distance"][1] / limits["stability_bound"][1])
    assert closest > 0.3


def test_distance_between_gaussian_filters(walk):
    kalman = walk.limits("systematic", start=replace(walk.model, initial_mean=3.0)).arrays
    exact = walk.answers.exact().arrays["exact"]
    shifts = (kalman["exact_from_start"][:, 0] - exact[:, 0]) / np.sqrt(exact[:, 1] - exact[:, 0] ** 2)
    expected = 2 * norm.cdf(shifts / 2) - 1
    assert kalman["start_distance"] == pytest.approx(expected, abs=1e-4)
    assert "stability_bound" not in kalman
    grid = walk.limits("systematic", start=Unrecognised(3.0, 1.0)).arrays
    assert grid["start_distance"] == pytest.approx(expected, abs=1e-3)
    np.testing.assert_allclose(grid["exact_from_start"], kalman["exact_from_start"], atol=1e-7)
    for name in ("exact_from_start", "exact_from_start_log_likelihood"):
        assert (np.abs(grid[name] - kalman[name]) <= grid[f"{name}_error"] + 1e-12).all()


def test_distance_between_gaussian_filters_in_space(case):
    model = LinearGaussian([0.0, 0.0], observation_matrix=[1, 0])
    limits = case(model, [0.0], measure="predicted").limits(start=replace(model, initial_mean=[0.6, 0.8]))
    assert limits.arrays["start_distance"] == pytest.approx(2 * norm.cdf(0.5) - 1, abs=1e-3)


def test_a_wrong_start_keeps_a_remote_mode_that_the_data_revive(case):
    class Remote(LocalLevel):
        def initial(self, rng, n):
            return super().initial(rng, n)

        def initial_log_density(self, x):
            return np.logaddexp(norm.logpdf(x), norm.logpdf(x, 40) - 100)

    y = [np.nan, np.nan, 40.0]
    found = case(LocalLevel(), y).limits("systematic", start=Remote()).arrays
    expected = case(LocalLevel(40.0), y).answers.exact().arrays
    assert found["exact_from_start"][-1] == pytest.approx(expected["exact"][-1])
    assert found["exact_from_start_log_likelihood"][-1] == pytest.approx(
        expected["exact_log_likelihood"][-1] - 100
    )
    assert found["start_distance"][[0, -1]] == pytest.approx([0, 1], abs=1e-3)
