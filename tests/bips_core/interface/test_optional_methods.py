"""Optional methods that are wrong at one step only, or that are no more than a guess."""

import numpy as np
import pytest
from scipy import stats

from bips_core import Model, ModelError, run_filter
from bips_core.errors import NoExactAnswer
from bips_core.interface.binding import bound
from bips_core.interface.context import checked_context
from bips_core.interface.record import Record
from bips_core.settings import Output
from bips_core.stats import norm
from bips_core.stats import t as student
from bips_core.theory import DiscreteAnswers

STEPS = 80
Y = np.random.default_rng(0).normal(size=STEPS)


def dose(step):
    return {"u": 2.0 * (np.arange(STEPS) == step)}


class Dosed(Model):
    """Its optional methods read the input `lag` steps late."""

    def __init__(self, lag, shape=()):
        self.lag, self.shape = lag, shape

    def initial(self, rng, n):
        return rng.standard_normal((n, *self.shape))

    def transition(self, rng, t, x, data):
        return rng.normal(0.8 * x + data["u"][t], 0.5)

    def log_likelihood(self, t, x, y):
        return norm.logpdf(y, x.reshape(len(x), -1)[:, 0])

    def transition_log_density(self, t, x, z, data):
        logs = norm.logpdf(z, 0.8 * x + data["u"][t - self.lag], 0.5)
        return logs.sum(axis=1) if self.shape else logs

    def gaussian_move(self, t, x, data):
        return 0.8 * x + data["u"][t - self.lag], 0.25

    def linear_observation(self, t):
        return np.eye(*self.shape)[0] if self.shape else 1.0, 1.0


@pytest.mark.parametrize("step", [23, 38, 50, 61])
@pytest.mark.parametrize("shape", [(), (2,)])
@pytest.mark.parametrize("use", [{"smoothers": "backward"}, {"mutation": "conditional"}], ids=str)
def test_an_input_read_a_step_late_is_refused_at_its_step(step, shape, use):
    assert run_filter(Dosed(0, shape), Y, N=10, inputs=dose(step), **use).status == 1
    with pytest.raises(ModelError, match=f"at step {step}\\b"):
        run_filter(Dosed(1, shape), Y, N=10, inputs=dose(step), **use)


@pytest.mark.parametrize("step", [23, 50])
def test_the_exact_filter_refuses_it_too(step):
    record = Record(Y[:, None], context=checked_context(STEPS, None, dose(step), None))
    with pytest.raises(NoExactAnswer, match=f"at step {step} "):
        DiscreteAnswers(bound(Dosed(1), record), record, Output((STEPS - 1,))).exact()


@pytest.mark.parametrize("use", [{"smoothers": "backward"}, {"mutation": "conditional"}], ids=str)
def test_a_matrix_that_is_wrong_at_one_step_is_refused(use):
    class Switch(Model):
        def initial(self, rng, n):
            return rng.integers(2, size=n)

        def transition(self, rng, t, x):
            return x ^ (rng.random(len(x)) < 0.2)

        def log_likelihood(self, t, x, y):
            return norm.logpdf(y, x)

        def finite_form(self):
            matrices = np.tile([[0.8, 0.2], [0.2, 0.8]], (STEPS, 1, 1))
            matrices[57] = 0.5
            return [0, 1], [0.5, 0.5], matrices

    with pytest.raises(ModelError, match="at step 57"):
        run_filter(Switch(), Y, N=10, **use)


def test_a_likelihood_that_changes_at_one_step_is_not_the_linear_one():
    class Recalibrated(Dosed):
        def log_likelihood(self, t, x, y):
            return norm.logpdf(y, x, 1 + (t == 41))

        gaussian_move, linear_observation = Dosed.gaussian_move, Dosed.linear_observation

    with pytest.raises(ModelError, match="log_likelihood at step 41 is not the Gaussian density"):
        run_filter(Recalibrated(0), Y, N=10, inputs=dose(3), mutation="conditional")


@pytest.mark.parametrize("shape", [(), (2,)])
def test_a_slope_a_sixth_too_small_is_refused(shape):
    class Slope(Dosed):
        def transition_log_density(self, t, x, z):
            return norm.logpdf(z, 0.66 * x, 0.5).reshape(len(x), -1).sum(axis=1)

    with pytest.raises(ModelError, match="does not describe"):
        run_filter(Slope(0, shape), Y, N=10, inputs=dose(-1), smoothers="backward")


@pytest.mark.parametrize(("drawn", "stated"), [(0.5, 0.0), (-0.5, 0.0), (0.3, -0.3)])
def test_a_density_with_a_wrong_correlation_is_refused(drawn, stated):
    class Linked(Dosed):
        def transition(self, rng, t, x):
            return 0.8 * x + rng.multivariate_normal([0, 0], [[1, drawn], [drawn, 1]], len(x))

        def transition_log_density(self, t, x, z):
            (a, b), rho = (z - 0.8 * x).T, self.rho
            return -(a * a - 2 * rho * a * b + b * b) / (2 - 2 * rho**2)

    right, wrong = Linked(0, (2,)), Linked(0, (2,))
    right.rho, wrong.rho = drawn, stated
    assert run_filter(right, Y[:4], N=10, inputs={"u": Y[:4]}, smoothers="backward").status == 1
    with pytest.raises(ModelError, match="does not describe"):
        run_filter(wrong, Y[:4], N=10, inputs={"u": Y[:4]}, smoothers="backward")


class Guessed(Model):
    """Student moves, and a Gaussian guess at them with the same mean and variance."""

    def __init__(self, noise=lambda rng, n: 0.5 * rng.standard_t(4, n)):
        self.noise = noise

    def initial(self, rng, n):
        return rng.standard_normal(n)

    def transition(self, rng, t, x):
        return 0.9 * x + self.noise(rng, len(x))

    def log_likelihood(self, t, x, y):
        return norm.logpdf(y, x, 0.5**0.5)

    def gaussian_move(self, t, x):
        return 0.9 * x, 0.5

    def linear_observation(self, t):
        return 1.0, 0.5


def test_the_backward_smoother_takes_the_density_and_not_the_guess(case):
    class WithDensity(Guessed):
        def transition_log_density(self, t, x, z):
            return student.logpdf(z, 4, 0.9 * x, 0.5)

    y, grid = [0.1, -0.3, 0.2, 0, 3.2, 3.5], np.linspace(-9, 12, 1200)
    kernel, weights = stats.t.pdf(grid, 4, 0.9 * grid[:, None], 0.5), stats.norm.pdf(grid, np.c_[y], 0.5**0.5)
    law = stats.norm.pdf(grid) * weights[0]
    for t in (1, 2, 3):
        law = law @ kernel * weights[t]
    law *= kernel @ (weights[4] * (kernel @ weights[5]))
    run = run_filter(WithDensity(), y, N=20_000, replicas=30, smoothers="backward", times=[3])
    smoothed = run.extras["smoothed"][:, 0, 0, 0]
    case.assert_mean(smoothed, law @ grid / law.sum())
    assert smoothed.std() / 30**0.5 < 0.015  # the guess would be 0.11 off


@pytest.mark.parametrize(
    "noise",
    [
        lambda rng, n: rng.standard_t(8, n) * (0.5 * 6 / 8) ** 0.5,
        lambda rng, n: rng.uniform(-1, 1, n) * 1.5**0.5,
        lambda rng, n: (rng.gamma(16, size=n) - 16) / 32**0.5,
    ],
)
def test_noise_with_the_right_variance_and_another_shape_is_not_gaussian(noise):
    for use in ({"mutation": "conditional"}, {"smoothers": "backward"}):
        with pytest.raises(ModelError, match=r"is not Gaussian|does not describe"):
            run_filter(Guessed(noise), Y[:5], N=10, **use)


@pytest.mark.parametrize("mutation", ["plain", "branching"])
def test_a_mask_is_not_dropped(mutation):
    class Masked(Guessed):
        def log_likelihood(self, t, x, y):
            return np.ma.log(0.5 * (abs(y - x) < (1 if t else 100)))

    assert run_filter(Masked(), [0.0], N=100).log_likelihood == pytest.approx(np.log(0.5))
    with pytest.raises(ModelError, match="log_likelihood at step 1 returned a masked array"):
        run_filter(Masked(), [0.0, 0.0], N=100, mutation=mutation)


@pytest.mark.parametrize("options", [{}, {"law": "poisson"}, {"mutation": "branching"}], ids=str)
def test_a_nan_weight_at_a_partly_missing_row_says_so(options):
    class Summed(Guessed):
        def log_likelihood(self, t, x, y):
            return norm.logpdf(y, x[:, None]).sum(axis=1)

    with pytest.raises(ModelError, match=r"at step 1 gave a log-weight of NaN .* is partly missing"):
        run_filter(Summed(), [[1, 2], [3, np.nan], [1, 2]], N=100, **options)
