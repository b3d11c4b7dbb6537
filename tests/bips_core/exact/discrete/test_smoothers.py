from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.stats import cauchy, norm

import sweeps
from bips_core.models.discrete import FiniteState, LinearGaussian, LinearMeanField, LocalLevel

ASKED = {"smoothers": ("genealogy",), "cdf": (0.2,), "quantiles": (0.9,)}
F, H = np.array([[0.9, 0.4], [-0.2, 0.7]]), np.array([[1.0, 0.5], [0.0, 2.0]])
R, MEAN = np.array([[1.0, 0.3], [0.3, 2.0]]), np.array([1.0, -1.0])
Y = np.array([[np.nan, np.nan], [0.5, -1.0], [np.nan, 0.3], [1.2, np.nan], [0.1, 0.4], [np.nan, np.nan]])


class ByGrid(LocalLevel):
    def log_likelihood(self, t, x, y):
        return super().log_likelihood(t, x, y)


@pytest.mark.parametrize(
    ("first", "Q"), [(np.eye(2), np.diag([0.5, 0.3])), (np.diag([1, 0]), np.ones((2, 2))), (R, 0 * F)]
)
def test_the_vector_smoother_is_the_whole_path_conditioned_at_once(exact, first, Q):
    T, power = len(Y), np.linalg.matrix_power
    mixing = np.block([[power(F, t - s) if s <= t else 0 * F for s in range(T)] for t in range(T)])
    mean, covariance = mixing[:, :2] @ MEAN, mixing @ block_diag(first, *[Q] * (T - 1)) @ mixing.T
    seen = ~np.isnan(Y.ravel())
    rows, noise = np.kron(np.eye(T), H)[seen], np.kron(np.eye(T), R)[np.ix_(seen, seen)]
    gain = covariance @ rows.T @ np.linalg.inv(rows @ covariance @ rows.T + noise)
    means = (mean + gain @ (Y.ravel()[seen] - rows @ mean)).reshape(T, 2)
    variances = (covariance - gain @ rows @ covariance).diagonal().reshape(T, 2)
    law = norm(means[:, 0], variances[:, 0] ** 0.5)
    expected = np.column_stack([means, means**2 + variances, law.cdf(0.2), law.ppf(0.9)])
    assert_allclose(exact(LinearGaussian(MEAN, first, F, Q, H, R), Y, **ASKED)["exact_smoothed"], expected)


def test_a_vague_prior_costs_no_digits(exact):
    found = exact(LocalLevel(0.0, 1e16), [np.nan, np.nan, 3.0], **ASKED)["exact_smoothed"]
    assert_allclose(found[:, :2], [[3, 12], [3, 11], [3, 10]])


def test_the_finite_smoother_is_a_sum_over_paths(three_states):
    model, y = three_states.model, three_states.y[:6]
    paths = np.array(list(product(range(3), repeat=6)))
    moves = model.finite_form()[2]
    masses = model.finite_form()[1][paths[:, 0]] * moves[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    masses *= np.array(model.emission)[paths, y].prod(axis=1)
    asked = type(three_states)(model, y, times=(0, 2), measure="predicted", **ASKED)
    found = asked.answers.exact().arrays["exact_smoothed"]
    assert_allclose(found[:, 0], masses @ paths[:, [0, 2]] / masses.sum())
    assert_allclose(found[:, 2], masses @ (paths[:, [0, 2]] == 0) / masses.sum())


def test_a_state_that_underflows_in_the_filter_is_found_by_the_smoother(exact):
    model = FiniteState([0.5, 0.5], np.eye(2), [[0.999, 0.001], [0.001, 0.999]])
    assert_allclose(exact(model, [0] * 150 + [1] * 151, **ASKED)["exact_smoothed"][:, 0], 0.999)


@pytest.mark.parametrize("y", [[np.nan, 0.3, -0.6, np.nan, 1.1, np.nan], [0.0, 0.5, np.nan, 30.0, 29.0]])
def test_the_grid_keeps_its_stated_error_against_the_closed_form(case, y):
    asked = ASKED | {"times": (0, 2)}
    found, due = (
        case(kind(0.0, 100.0, 0.3), y, **asked).answers.exact().arrays for kind in (ByGrid, LocalLevel)
    )
    assert (np.abs(found["exact_smoothed"] - due["exact_smoothed"]) <= found["exact_smoothed_error"]).all()
    assert (found["exact_smoothed_error"] < 1e-3).all()


def test_later_data_give_a_mean_to_a_state_that_had_none(case):
    class Wild(ByGrid):
        def initial(self, rng, n):
            return rng.standard_cauchy(n)

        def initial_log_density(self, x):
            return cauchy.logpdf(x)

    found = case(Wild(), [np.nan, 2.0], smoothers=("genealogy",)).answers.exact().arrays
    x = np.linspace(-20, 20, 4001)
    masses = cauchy.pdf(x) * norm.pdf(2.0, x, 2**0.5)
    assert np.isnan(found["exact"][0, 0])
    assert (
        abs(found["exact_smoothed"][0, 0] - masses @ x / masses.sum()) < found["exact_smoothed_error"][0, 0]
    )


def test_a_mean_field_model_is_smoothed_along_its_genealogy(case):
    asked = case(
        LinearMeanField(feedback=0.3), [0.5, 2.0, np.nan, 1.0], smoothers=("genealogy",), times=(0, 2)
    )
    asked.assert_mean(
        asked.run(2000, 60).extras["smoothed"][..., 0], asked.answers.exact().arrays["exact_smoothed"]
    )


def test_each_series_is_smoothed_from_t0_with_its_inputs(forced, case, tmp_path):
    values = {"day": [*forced.times, 1, 4], "y": [*forced.y, 0.2, 2.0], "u": [*forced.u, 1.0, -1.0]}
    table = pd.DataFrame(values).assign(site=list("aaaaabb"))
    data = {"values": table, "time_column": "day", "record_column": "site", "inputs": ["u"], "t0": -1}
    spec = {"replicas": 60, "model": forced.Model, "data": data, "output": {"smoothers": ["backward"]}}
    spec["grid"] = {"N": 1000, "law": "ssp"}
    ds = sweeps.run(spec, tmp_path / "s.zarr", workers=0, progress=False).squeeze()
    for record in range(2):
        own = ds.isel(record=record).sel(time=ds.step[record] >= 0)
        case.assert_mean(own.smoothed.values, own.exact_smoothed.values)
        assert (own.exact_smoothed_error < 1e-5).all()
