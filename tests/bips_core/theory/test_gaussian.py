"""The Gaussian integrals, beside the grid in one dimension and simulation in more."""

import numpy as np
import pytest

from bips_core.models.discrete import LinearGaussian, LocalLevel
from bips_core.theory import variances

PLANE = LinearGaussian([0.5, 0], 1.0, [[0.9, 0.4], [-0.2, 0.7]], [0.0, 0.4], 1.0, [[2, 0.5], [0.5, 3]])


@pytest.mark.parametrize(
    ("measure", "settings"),
    [
        ("weighted", {"law": "poisson", "period": 2}),
        ("predicted", {"ess_threshold": 0.9}),
        ("selected", {"schedule": (1, 0.5, 2), "start": LocalLevel(1.0, 2.0)}),
    ],
    ids=str,
)
def test_the_integrals_agree_with_the_grid(walk, monkeypatch, measure, settings):
    def limits():
        return walk.asking(measure=measure, cdf=(0.5,), quantiles=(0.3,), covariances=True).limits(**settings)

    closed = limits()
    monkeypatch.setattr(variances, "GAUSSIAN_LAWS", ())
    grid = limits()
    assert "Gaussian" in closed.method and "grids" in grid.method
    for name, values in grid.arrays.items():
        assert closed.arrays[name] == pytest.approx(values, rel=5e-3, abs=1e-3)


@pytest.mark.parametrize("settings", [{}, {"law": "binomial", "period": 2}], ids=str)
def test_a_vector_with_singular_noise_and_missing_entries_matches_simulation(case, settings):
    y = [[0.5, -1.0], [np.nan, 0.3], [np.nan, np.nan], [0.1, 0.4]]
    case(PLANE, y, cdf=(0.3,)).assert_simulation_agrees(400, 2000, **settings)


def test_a_coordinate_that_nothing_sees_changes_no_other(case, walk):
    wide = LinearGaussian([0, 3], 1.0, 1.0, [0.5, 1.0], [1, 0], 2.0)
    one, two = (asked.limits().arrays for asked in (walk, case(wide, walk.y)))
    assert two["asymptotic_variance"][:, ::2] == pytest.approx(one["asymptotic_variance"])
    assert two["asymptotic_variance_log_likelihood"] == pytest.approx(
        one["asymptotic_variance_log_likelihood"]
    )


def test_a_vague_prior_scales_the_variance_until_rounding_would_spoil_it(case):
    def limits(prior):
        trend = LinearGaussian([0, 0], prior, [[1, 1], [0, 1]], [1.0, 0.1], [1, 0], 1.0)
        answer = case(trend, [0.3, 1.0, 0.2, 0.9]).limits()
        return answer.arrays["asymptotic_variance_log_likelihood"][-1] / prior, answer.method

    assert limits(1e11)[0] == pytest.approx(limits(1e8)[0], rel=1e-3)
    variance, method = limits(1e16)
    assert np.isnan(variance) and "rounding" in method
