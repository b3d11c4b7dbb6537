from fractions import Fraction

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal, norm

from bips_core import run_filter
from bips_core.errors import NoExactAnswer
from bips_core.models.discrete import LinearGaussian, LinearMeanField, LocalLevel

F, H = np.array([[0.9, 0.4], [-0.2, 0.7]]), np.array([[1.0, 0.5], [0.0, 2.0]])
R, MEAN = np.array([[1.0, 0.3], [0.3, 2.0]]), np.array([1.0, -1.0])
Y = np.array([[np.nan, np.nan], [0.5, -1.0], [np.nan, 0.3], [1.2, np.nan], [0.1, 0.4]])


def conditioned_at_once(Q):
    """The last state given all the data, from the joint law of the whole path."""
    T, power = len(Y), np.linalg.matrix_power
    mixing = np.block([[power(F, t - s) if s <= t else 0 * F for s in range(T)] for t in range(T)])
    mean, covariance = mixing[:, :2] @ MEAN, mixing @ block_diag(np.eye(2), *[Q] * (T - 1)) @ mixing.T
    seen = ~np.isnan(Y.ravel())
    rows, y = np.kron(np.eye(T), H)[seen], Y.ravel()[seen]
    spread = rows @ covariance @ rows.T + np.kron(np.eye(T), R)[np.ix_(seen, seen)]
    gain = covariance @ rows.T @ np.linalg.inv(spread)
    posterior = (mean + gain @ (y - rows @ mean))[-2:], (covariance - gain @ rows @ covariance)[-2:, -2:]
    return *posterior, multivariate_normal(rows @ mean, spread).logpdf(y)


@pytest.mark.parametrize("Q", [np.array([[0.5, 0.1], [0.1, 0.3]]), np.ones((2, 2)), np.zeros((2, 2))])
def test_vector_filter_with_gaps_and_singular_noise(exact, Q):
    model, (mean, covariance, log_likelihood) = LinearGaussian(MEAN, 1.0, F, Q, H, R), conditioned_at_once(Q)
    found, first = exact(model, Y, cdf=(0.2,), quantiles=(0.9,)), norm(mean[0], covariance[0, 0] ** 0.5)
    expected = [*mean, *mean**2 + covariance.diagonal(), first.cdf(0.2), first.ppf(0.9)]
    assert found["exact"][-1] == pytest.approx(expected)
    assert found["exact_log_likelihood"][[0, -1]] == pytest.approx([0, log_likelihood])
    run = run_filter(model, Y, N=2000, replicas=100, seed=1, times="last")
    assert (
        np.abs(run.estimate[:, 0].mean(axis=0) - expected[:4]) < 4.5 * run.estimate[:, 0].std(axis=0) / 10
    ).all()


def test_the_predicted_measure_leaves_the_likelihood_as_it_is(exact):
    weighted, predicted = (exact(LocalLevel(), [1.0, 2.0], measure=m) for m in ("weighted", "predicted"))
    np.testing.assert_allclose(predicted["exact"], [[0, 1], [0.5, 1.75]])
    np.testing.assert_array_equal(predicted["exact_log_likelihood"], weighted["exact_log_likelihood"])


def test_mean_field_filter_matches_simulation(exact):
    model, y = LinearMeanField(feedback=0.3, initial_mean=1.0), [0.5, 2.0, np.nan, 1.0, 3.0]
    estimates = run_filter(model, y, N=2000, replicas=100, seed=1, times="all").estimate
    assert (
        np.abs(estimates.mean(axis=0) - exact(model, y)["exact"]) < 4.5 * estimates.std(axis=0) / 10
    ).all()


@pytest.mark.parametrize("mean", [0.2, [0.2, 0.0]])
def test_a_subclass_with_its_own_statistics(exact, mean):
    class Own(LinearGaussian):
        def statistics(self, x):
            first = x.reshape(len(x), -1)[:, 0]
            return {"exp": np.exp(first), "positive": first > 0}

    y = np.ones((1, np.size(mean)))
    found, law = exact(Own(mean), y, cdf=(1.5,), quantiles=(0.8,)), norm(0.6, 0.5**0.5)
    expected = [np.exp(0.85), law.sf(0), law.cdf(np.log(1.5)), np.exp(law.ppf(0.8))]
    assert (np.abs(found["exact"][0] - expected) <= found["exact_error"][0]).all()
    assert (found["exact_error"] < 2e-3).all()


def in_fractions(form, y):
    """The textbook filter with no rounding, for a diagonal R: means, squares and the log-likelihood."""
    parts = form.mean, form.covariance, form.F, form.Q, form.H, form.R, y
    mean, P, F, Q, H, R, y = map(np.vectorize(Fraction, otypes=[object]), parts)
    total, rows = 0.0, []
    for observation in y:
        for h, noise, value in zip(H, R.diagonal(), observation, strict=True):
            cross, gap, spread = P @ h, value - h @ mean, h @ P @ h + noise
            mean, P = mean + cross * gap / spread, P - np.outer(cross, cross) / spread
            total -= 0.5 * (np.log(2 * np.pi * float(spread)) + float(gap**2 / spread))
        rows.append([*mean, *mean**2 + P.diagonal(), total])
        mean, P = F @ mean, F @ P @ F.T + Q
    return np.array(rows, float)


@pytest.mark.parametrize(("prior", "noise"), [(1e10, 1e-3), (1e16, 1.0), (1.0, 1e-8)])
@pytest.mark.parametrize(
    ("F", "H"),
    [
        (1, [[1], [1]]),
        ([[1, 1], [0, 1]], [[1, 0]]),
        ([[1, 0, 0], [0, 0.5, 0.9], [0, -0.9, 0.5]], [[1, 1, 0]]),
    ],
    ids=["two sensors", "trend", "season"],
)
def test_a_vague_prior_beside_a_precise_sensor(exact, F, H, prior, noise):
    model = LinearGaussian(0, prior, F, 0.1 * noise**2, H, noise**2)
    y = noise * np.random.default_rng(0).standard_normal((6, len(H)))
    found, expected = exact(model, y), in_fractions(model.linear_form(), y)
    values, errors = (
        np.column_stack([found[f"exact{part}"], found[f"exact_log_likelihood{part}"]])
        for part in ("", "_error")
    )
    assert (np.abs(values - expected) <= errors + 1e-10 * np.abs(expected)).all()
    assert errors[-1, 0] < 1e-5 * noise and errors[-1, -1] < 1e-4


def test_a_prior_too_vague_for_floating_point_is_refused(exact):
    with pytest.raises(NoExactAnswer, match="rounding spoils"):
        exact(LinearGaussian(0, 1e40, [[1, 1], [0, 1]], 1, [1, 0]), [0.0, 1.0, 2.0])
    assert exact(LocalLevel(0, 1e40, 1, 1), [2.0])["exact"][0] == pytest.approx([2, 5])


def test_a_mean_that_a_few_points_in_space_would_carry_is_nan(exact):
    class Own(LinearGaussian):
        def statistics(self, x):
            return {"x": x[:, 0], "one": x[:, 0] < np.inf, "rare": x[:, 0] > 4.5, "endless": x[:, 0] ** -2}

    found = exact(Own([0, 0]), [[np.nan, np.nan]], cdf=(-4.5,))
    np.testing.assert_array_equal(np.isnan(found["exact"][0]), [False, False, True, True, False])
    assert abs(found["exact"][0, -1] - norm.cdf(-4.5)) < found["exact_error"][0, -1] < 1e-4
