"""The Gaussian integrals, beside the grid in one dimension and simulation in more."""

import numpy as np
import pytest
from scipy import stats

from bips_core.engine.columns import ByStatistic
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
        both = ByStatistic({"x": (0.3,), "x^2": (0.6,)})
        return walk.asking(measure=measure, cdf=both, quantiles=both, covariances=True).limits(**settings)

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


def test_variances_of_any_coordinate_and_square_match_simulation(case):
    asked = {
        "cdf": ByStatistic({"x[1]": (0.3,), "x[0]^2": (0.5,)}),
        "quantiles": ByStatistic({"x[1]^2": (0.6,)}),
    }
    case(PLANE, [[0.5, -1.0], [np.nan, 0.3], [0.1, 0.4]], **asked).assert_simulation_agrees(400, 2000)


def test_independent_draws_give_the_textbook_covariances(case):
    """Before any weighing: p(1 − p)/density² for a quantile, and P(A and B) − P(A) P(B) for two events."""
    levels, law = np.array([0.001, 0.5]), stats.multivariate_normal([0.5, -1], [[1, -0.8], [-0.8, 2]])
    asked = {
        "cdf": ByStatistic({"x[0]": (0.2,), "x[1]^2": (1.0,)}),
        "quantiles": ByStatistic({"x[0]^2": tuple(levels)}),
    }
    model = LinearGaussian(law.mean, law.cov, 1.0, 1.0, [1, 0], 1.0)
    found = case(model, [0.0], measure="predicted", covariances=True, **asked).limits().arrays
    square = stats.ncx2(1, 0.25)
    expected = levels * (1 - levels) / square.pdf(square.ppf(levels)) ** 2
    assert found["asymptotic_variance"][0, 6:] == pytest.approx(expected, rel=1e-3)
    both = law.cdf([0.2, 1]) - law.cdf([0.2, -1])
    apart = stats.norm.cdf(-0.3) * (stats.norm.cdf(2**0.5) - 0.5)
    assert found["asymptotic_covariance"][0, 4, 5] == pytest.approx(both - apart, abs=1e-4)
