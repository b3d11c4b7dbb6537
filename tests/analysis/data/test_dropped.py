"""A selection, with or without `drop`, is measured against the same truth and gets no other verdict."""

from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr

import analysis
import sweeps
from bips_core import Model

DISCRETE = {
    "model": {"name": "local_level"},
    "data": {"values": [0.3, -0.2, 0.5]},
    "grid": {"N": [100, 400], "law": ["multinomial", "poisson"], "start": ["model", {"initial_mean": 2}]},
    "output": {"quantiles": [0.5], "covariances": True},
}
REGULARISED = DISCRETE | {
    "grid": {"N": [100, 400], "bandwidth": [0, 1.0], "period": [1, "never"]},
    "output": {},
}
CONTINUOUS = {
    "model": {"name": "kalman_bucy", "observation_matrix": 3.0},
    "data": {"horizon": 1.0, "resolution": 256},
    "grid": {"N": [64, 256], "M": [2, "N^1/2"], "law": "poisson"},
    "output": {"times": [0.3, 1.0]},
}


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    specs = {"discrete": DISCRETE, "regularised": REGULARISED, "continuous": CONTINUOUS}
    specs["smoothed"] = DISCRETE | {"output": {"smoothers": ["genealogy"]}}
    folder = tmp_path_factory.mktemp("stores")
    return {
        name: sweeps.run(spec | {"replicas": 300}, folder / f"{name}.zarr", workers=0, progress=False).load()
        for name, spec in specs.items()
    }


@pytest.mark.parametrize(
    ("store", "dim", "position"),
    [
        ("discrete", "start", 0),
        ("discrete", "start", 1),
        ("discrete", "law", 1),
        ("discrete", "time", 1),
        ("discrete", "statistic", 2),
        ("discrete", "other_statistic", 0),
        ("regularised", "bandwidth", 1),
        ("regularised", "period", 1),
        ("continuous", "M", 0),
        ("continuous", "M", 1),
        ("continuous", "law", 0),
        ("continuous", "time", 0),
    ],
)
def test_dropping_a_label_changes_no_error_and_no_expectation(stores, store, dim, position):
    kept, dropped = (stores[store].isel({dim: position}, drop=drop) for drop in (False, True))
    np.testing.assert_array_equal(analysis.errors(dropped).error, analysis.errors(kept).error)

    def numbers(ds):
        found = [check for check in analysis.checks(ds) if np.isfinite(check.measured)]
        return {(c.name, round(c.measured, 9), round(c.expected, 9)): c.verdict for c in found}

    # A check may need the label and be left out, or lose its power, but none is new and none blames more.
    with_label, without = numbers(kept), numbers(dropped)
    assert without and {key[:2] for key in without} <= {key[:2] for key in with_label}
    assert all(verdict != "disagrees" for verdict in without.values())
    if dim != "time":
        assert without.keys() <= with_label.keys()


def test_a_wrong_start_keeps_its_own_filter(stores):
    ds = stores["discrete"].isel(start=1, drop=True).sel(law="multinomial", statistic="x", time=2)
    rmse = np.sqrt(((ds.estimate - ds.exact_from_start) ** 2).mean(["record", "replica"]))
    np.testing.assert_allclose(analysis.errors(ds, statistic="x").error.squeeze(), rmse.squeeze())
    with pytest.raises(ValueError, match="which `start`"):
        analysis.errors(ds.drop_vars(["exact_from_start", "exact_from_start_log_likelihood"]))


def test_the_only_label_of_an_axis_is_not_taken_for_the_default(stores):
    found = analysis.checks(stores["continuous"].squeeze(drop=True))
    assert "population_martingale" in {check.name for check in found}


@pytest.mark.parametrize("selection", [{}, {"statistic": 0}])
@pytest.mark.parametrize("drop", [False, True])
def test_a_smoother_is_not_measured_against_the_filter_of_a_wrong_start(stores, selection, drop):
    ds = stores["smoothed"]
    whole = analysis.errors(analysis.smoothed(ds), statistic="x", time=0).error
    assert whole.isel(start=0).notnull().all() and whole.isel(start=1).isnull().all()
    for start in (0, 1):
        part = ds.isel(selection).isel(start=start, drop=drop)
        found = analysis.errors(analysis.smoothed(part), statistic="x", time=0).error
        np.testing.assert_allclose(found, whole.isel(start=start))
        assert "disagrees" not in {check.verdict for check in analysis.checks(part)}


@dataclass(frozen=True)
class Sampled(Model):
    """With no initial density, written or derived, a start far from the data has no exact filter."""

    mean: float = 0.0

    def initial(self, rng, n):
        return self.mean + np.sqrt(2 * rng.exponential(1, n)) * np.cos(2 * np.pi * rng.random(n))

    def transition(self, rng, t, x):
        return rng.normal(x)

    def log_likelihood(self, t, x, y):
        return -0.5 * (y - x) ** 2

    def transition_log_density(self, t, x, z):
        return -0.5 * ((z - x) ** 2 + np.log(2 * np.pi))


def test_a_start_whose_filter_is_unknown_is_not_taken_for_the_right_one(tmp_path):
    spec = {"model": Sampled(), "data": {"values": [0.3, 0.0]}, "replicas": 20}
    grid = {"N": 100, "start": ["model", {"mean": 2}, {"mean": 12}]}
    ds = sweeps.run(spec | {"grid": grid}, tmp_path / "a.zarr", workers=0, progress=False).load()
    assert analysis.errors(ds.isel(start=2)).error.isnull().all()
    with pytest.raises(ValueError, match="which `start`"):
        analysis.errors(ds.isel(start=2, drop=True))
    near = ds.isel(start=1, drop=True).sel(time=0, statistic="x")
    assert (
        abs(near.exact_from_start.item() - (2 + 0.3) / 2) < analysis.errors(near, statistic="x").truth_error
    )


def test_a_selection_that_takes_an_axis_apart_is_refused(stores):
    ds = stores["discrete"]
    with pytest.raises(ValueError, match="`start` lies along `case`"):
        analysis.errors(ds.isel(start=xr.DataArray([1, 0], dims="case")))
    with pytest.raises(ValueError, match="spread over `time`"):
        analysis.errors(ds.where(ds.time < 2, drop=True))


def test_the_order_of_the_times_changes_no_check(stores):
    forward, backward = (
        analysis.checks(stores["discrete"].isel(time=order)) for order in ([0, 1, 2], [2, 1, 0])
    )
    assert "forgetting" in {check.name for check in forward}
    assert [(c.name, c.where, c.verdict) for c in forward] == [(c.name, c.where, c.verdict) for c in backward]
