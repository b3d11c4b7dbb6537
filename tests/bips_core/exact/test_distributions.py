"""Distribution functions and quantiles of any statistic, from each exact filter, beside scipy's laws."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_less
from scipy import integrate, stats

from bips_core import MODELS
from bips_core.engine.columns import ByStatistic
from bips_core.exact.continuous import ContinuousAnswers
from bips_core.exact.discrete.filters import Filters
from bips_core.interface.record import ContinuousRecord
from bips_core.models.discrete import FiniteState, LinearGaussian, LocalLevel
from bips_core.settings import Output, Settings

POINTS, LEVELS = (-1.0, 0.01, 0.5, 2.0), (0.05, 0.5, 0.95)
MESH = np.linspace(0, 1, 129)
RISING = ContinuousRecord.checked(1.2 * MESH[:, None], MESH)


def asking(*names):
    return {
        "cdf": ByStatistic(dict.fromkeys(names, POINTS)),
        "quantiles": ByStatistic(dict.fromkeys(names, LEVELS)),
    }


def of_laws(*laws):
    return np.concatenate([*(law.cdf(POINTS) for law in laws), *(law.ppf(LEVELS) for law in laws)])


def square_of(mean, variance):
    return stats.ncx2(1, mean**2 / variance, scale=variance)


def continuous(model, record=RISING, **output):
    return ContinuousAnswers(model, record, Output((1.0,), **output))


def test_kalman_gives_any_coordinate_and_any_square(case):
    """One observation, 1.0, of the first of two correlated coordinates."""
    model = LinearGaussian([0, -1], [[1, 0.5], [0.5, 2]], 1.0, 1.0, [1, 0], 1.0)
    found = case(model, [1.0], **asking("x[1]^2", "x[0]^2", "x[1]")).answers.exact().arrays
    laws = stats.norm(-0.75, 1.875**0.5), square_of(0.5, 0.5), square_of(-0.75, 1.875)
    assert_allclose(found["exact"][0, 4:], of_laws(*laws), rtol=1e-9)


def test_a_state_without_noise_is_an_atom(case):
    found = case(LocalLevel(-0.5, 0.0), [1.0], **asking("x^2")).answers.exact().arrays
    assert found["exact"][0, 2:].tolist() == [0, 0, 1, 1, 0.25, 0.25, 0.25]


class Skewed(LocalLevel):
    def statistics(self, x):
        return {"x": x, "exp(x), a rate": np.exp(x), "x^2": x * x}


@pytest.mark.parametrize("grid", [False, True])
def test_own_statistics_are_within_their_stated_errors(case, monkeypatch, grid):
    if grid:
        monkeypatch.setattr(Filters, "best", property(lambda filters: filters.finite))
    answer = case(Skewed(), [0.0, 0.5], times=(1,), **asking("exp(x), a rate", "x^2")).answers.exact()
    assert ("quadrature" in answer.method) == grid
    expected = of_laws(stats.lognorm(0.6**0.5, scale=np.exp(0.3)), square_of(0.3, 0.6))
    errors = answer.arrays["exact_error"][0, 3:]
    assert_array_less(np.abs(answer.arrays["exact"][0, 3:] - expected), errors + 1e-12)
    assert errors.max() < 1e-4


def test_the_smoother_of_a_square(case):
    found = case(LocalLevel(), [0.0, 0.5], smoothers=("backward",), **asking("x^2")).answers.exact().arrays
    assert_allclose(found["exact_smoothed"][0, 2:], of_laws(square_of(0.1, 0.4)), rtol=1e-9)


def reordered(base):
    class Reordered(base):
        def statistics(self, x):
            return {"state": x + 0.0, "cost": np.array([2.0, 0.0, 1.0])[x]}

    return Reordered


@pytest.mark.parametrize("time", ["discrete", "continuous"])
def test_finite_states_are_ordered_by_the_statistic_asked_for(case, time):
    start = [0.6, 0.1, 0.3]
    if time == "discrete":
        answers = case(
            reordered(FiniteState)(start, np.eye(3), np.ones((3, 1))), [0], **asking("cost")
        ).answers
    else:
        still = reordered(MODELS["potential_chain"])(
            initial=start, generator=np.zeros((3, 3)), potential=[0] * 3
        )
        answers = continuous(still, ContinuousRecord.until(1.0), **asking("cost"))
    assert_allclose(answers.exact().arrays["exact"][0, 2:], [0, 0.1, 0.1, 1, 0, 2, 2])
    settings = Settings(1, law="multinomial") if time == "discrete" else Settings(1, "moran")
    variances = answers.limits(settings).arrays["asymptotic_variance"][0, 2:]
    assert_allclose(variances, [0, 0.09, 0.09, 0, np.nan, np.nan, np.nan], atol=1e-9)


def test_kalman_bucy_gives_a_square():
    mean, square, *found = continuous(MODELS["kalman_bucy"](), **asking("x^2")).exact().arrays["exact"][0]
    assert_allclose(found, of_laws(square_of(mean, square - mean**2)), rtol=1e-9)


def test_benes_and_the_continuous_grid_give_a_square():
    """From 0 under dY = 1.2 dt, the density at time 1 is cosh(x) N(x; m, P), up to a factor."""
    m, P = 1.2 * (1 - 1 / np.cosh(1)), np.tanh(1)

    def chance(square):
        root = np.sqrt(max(square, 0))
        mass = integrate.quad(lambda x: np.cosh(x) * stats.norm.pdf(x, m, P**0.5), -root, root)[0]
        return mass / (np.cosh(m) * np.exp(P / 2))

    class OnAGrid(MODELS["benes"]):
        def statistics(self, x):
            return {"x": x, "x^2": x * x}

    closed, grid = (continuous(model(), **asking("x^2")).exact() for model in (MODELS["benes"], OnAGrid))
    assert closed.method.startswith("Beneš") and grid.method.startswith("grid")
    values = closed.arrays["exact"][0]
    assert_allclose([chance(at) for at in (*POINTS, *values[6:])], [*values[2:6], *LEVELS], atol=1e-4)
    errors = grid.arrays["exact_error"][0]
    assert_array_less(np.abs(grid.arrays["exact"][0] - values), errors + 1e-12)
    assert errors.max() < 1e-3


def test_a_statistic_that_is_undefined_on_some_of_the_mass_has_no_distribution(case):
    class Rooted(FiniteState):
        def statistics(self, x):
            return {"x": x + 0.0, "root": np.where(x > 0, np.sqrt(x), np.nan)}

    found = case(Rooted([0.5, 0.5], np.eye(2), np.ones((2, 1))), [0], **asking("root")).answers.exact().arrays
    assert found["exact"][0, 0] == 0.5 and np.isnan(found["exact"][0, 1:]).all()
