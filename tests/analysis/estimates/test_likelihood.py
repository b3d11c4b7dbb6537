import json
import warnings

import numpy as np
import pytest
import xarray as xr
from scipy import special

import analysis
import sweeps
from analysis.estimates import moments
from analysis.report import winners
from analysis.report.summary import Summary

pytestmark = pytest.mark.filterwarnings("ignore:.*cannot be trusted")


def runs(logs, dims=("record", "replica"), status=1, **coords):
    logs = np.asarray(logs, float)
    variables = {"log_likelihood": (dims, logs), "status": (dims, np.broadcast_to(status, logs.shape))}
    return xr.Dataset(variables, {"N": 100, "time": 0} | coords)


def log_normal(variance, shape, seed=0):
    """Logs of likelihoods whose mean is 1."""
    return np.random.default_rng(seed).normal(-variance / 2, np.sqrt(variance), shape)


@pytest.mark.parametrize("piece", [50, 2**21])
def test_the_mean_is_taken_before_the_log(monkeypatch, piece):
    monkeypatch.setattr(moments, "PIECE_VALUES", piece)
    logs = log_normal(0.3, (3, 400)) + np.array([[-1e5], [0], [900]])
    found = analysis.likelihood(runs(logs))
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    np.testing.assert_allclose(found.log_likelihood, special.logsumexp(logs, axis=1) - np.log(400))
    np.testing.assert_allclose(found.effective_replicas, weights.sum(1) ** 2 / (weights**2).sum(1))
    np.testing.assert_allclose(found.standard_error, weights.std(1, ddof=1) / weights.mean(1) / 20, rtol=0.01)
    assert found.total == pytest.approx(found.log_likelihood.sum())
    assert found.total_standard_error == pytest.approx(np.sqrt((found.standard_error**2).sum()))
    assert found.total_warning == ""


def test_the_dead_count_as_zero_and_the_unfinished_not_at_all():
    logs = np.repeat([[0.0, -np.inf, 50, 50]], [300, 100, 7, 7], axis=1)
    found = analysis.likelihood(runs(logs, status=np.repeat([1, 2, 0, 4], [300, 100, 7, 7])))
    assert (found.total, found.effective_replicas.item()) == pytest.approx((np.log(0.75), 300))
    assert found.total_standard_error == pytest.approx(np.sqrt(0.25 / 0.75 / 400), rel=0.01)


def test_a_total_waits_for_every_record():
    found = analysis.likelihood(runs(np.zeros((2, 30)), status=[[1], [0]]))
    assert found.log_likelihood[0] == 0 and np.isnan(found.total)


@pytest.mark.parametrize(
    ("logs", "status", "words"),
    [
        (log_normal(9, (1, 200)), 1, "a few replicas carry"),
        (log_normal(0.01, (1, 3)), 1, "too few replicas"),
        ([[0.0]], 1, "too few replicas"),
        (np.full((1, 30), -np.inf), 2, "every replica died"),
        ([[np.nan] + [0] * 99], [3] + [1] * 99, "passed the cap"),
        ([[np.nan] * 50 + [0] * 50], [4] * 50 + [1] * 50, "failed are left out"),
        (log_normal(0.1, (200, 30)), 1, "add up"),
        (np.vstack([log_normal(9, 200), np.zeros(200)]), 1, "in 1 of 2 series"),
    ],
)
def test_what_cannot_be_trusted_is_said(logs, status, words):
    with pytest.warns(RuntimeWarning, match=words) as caught:
        assert words in analysis.likelihood(runs(logs, status=status)).total_warning.item()
    assert caught[0].filename == __file__


def test_a_tail_that_only_theory_knows_of_is_said():
    ds = runs(log_normal(0.1, (1, 100))).assign(asymptotic_variance_log_likelihood=5000.0)
    assert "rare replicas" in analysis.likelihood(ds).warning.item()


def coverage(found, exact):
    quiet = found.total_warning == ""
    covers = abs(found.total - exact) <= 1.96 * found.total_standard_error
    return float(quiet.mean()), float((covers & quiet).sum() / quiet.sum())


@pytest.mark.parametrize(
    ("variance", "records", "replicas"), [(0.05, 1, 10), (0.3, 1, 20), (1, 1, 100), (0.3, 8, 40)]
)
def test_coverage_of_log_normal_likelihoods(variance, records, replicas):
    ds = runs(log_normal(variance, (2000, records, replicas)), ("trial", "record", "replica"))
    quiet, covered = coverage(analysis.likelihood(ds), 0)
    assert quiet > 0.9 and 0.92 <= covered <= 0.97


def test_coverage_on_a_filter_that_can_die_out(tmp_path):
    spec = {
        "replicas": 45_000,
        "model": {"name": "finite_state"},
        "data": {"values": [0, 1, 1, 0, 1]},
        "grid": {"N": 12, "law": "poisson"},
        "output": {"times": "last"},
    }
    ds = sweeps.run(spec, tmp_path / "dying.zarr", workers=0).squeeze()
    shape, dims = (-1, 50), ("trial", "replica")
    trials = runs(ds.log_likelihood.values.reshape(shape), dims, ds.status.values.reshape(shape))
    quiet, covered = coverage(analysis.likelihood(trials), float(ds.exact_log_likelihood))
    assert (ds.status == 2).any() and quiet > 0.9 and 0.92 <= covered <= 0.97


def test_the_true_best_is_seldom_ruled_out_and_the_clearly_worse_are():
    heights = np.array([0.0] + [-0.01] * 19 + [-1.0])[:, None]
    ds = runs(log_normal(0.2, (400, 21, 30)) + heights, ("law", "beta", "replica"))
    ds.attrs["spec"] = json.dumps({"grid": {"model": {"beta": []}}})
    found = analysis.likelihood(ds)
    assert (found.best.argmax("beta") == found.total.argmax("beta")).all()
    assert found.near_best[:, 0].mean() >= 0.95 and not found.near_best[:, -1].any()


def test_each_series_ends_at_its_own_last_time(series):
    found = analysis.likelihood(series)
    ends = series.step.argmax("time")
    expected = np.log(np.exp(series.log_likelihood.isel(time=ends)).mean("replica"))
    np.testing.assert_allclose(found.log_likelihood, expected)
    exact = series.exact_log_likelihood.isel(time=ends).sum("record")
    np.testing.assert_allclose(found.exact_total.sel(N=100).squeeze(), exact)
    alone = analysis.likelihood(series.isel(record=1, drop=True))
    np.testing.assert_allclose(alone.total, found.log_likelihood.isel(record=1))
    assert found.record_name.values.tolist() == ["long", "short", "late"] and found.beta.dims == ("point",)
    assert analysis.likelihood(series, time="all").total.notnull().sum("time").max() == 2


def two_series(tmp_path, **changes):
    table = {"site": list("aaabb"), "day": [1, 2, 4, 2, 3], "y": [0.5, 1, None, 2, 0]}
    spec = {
        "replicas": 20,
        "model": {"name": "local_level"},
        "data": {"values": table, "record_column": "site", "time_column": "day"},
        "grid": {"N": 50},
    }
    return sweeps.run(spec | changes, tmp_path / "two.zarr", workers=0)


@pytest.mark.parametrize(("times", "cut"), [([1, 2], True), ([2, 4], True), ([2, 3], False), ("last", False)])
def test_a_likelihood_that_leaves_out_later_observations_says_so(tmp_path, times, cut):
    ds = two_series(tmp_path, output={"times": times})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        analysis.likelihood(ds)
    assert any("after the last output time" in str(warning.message) for warning in caught) == cut
    assert ("not that of all the data" in winners.likelihood(Summary(ds))[0]) == cut


def test_there_is_one_best_point_however_the_points_are_indexed(tmp_path):
    ds = two_series(tmp_path, points={"values": {"state_variance": [1, 30], "initial_mean": [1, 9]}})
    unstacked = ds.set_index(point=["state_variance", "initial_mean"]).unstack(
        "point", fill_value={"status": 0}
    )
    for each in (ds, ds.swap_dims(point="initial_mean"), unstacked):
        found = analysis.likelihood(each)
        assert found.best.sum() == found.near_best.sum() == 1


def test_a_selected_input_is_no_axis_of_the_cells(synthetic):
    assert "data_input" not in analysis.likelihood(synthetic().assign_coords(data_input="rain")).dims
