"""What had one known value can become an axis, or a point, and what was an axis need not be named again."""

import json
import shutil

import numpy as np
import pytest

import sweeps
from sweeps import SweepError

GIVEN = {"data": {"steps": None, "values": [0.3, -1.2]}, "grid": {"N": [8]}}


def points(**values):
    return {"points": {"values": values}}


def test_a_spec_that_leaves_out_an_axis_runs_at_its_own_value(spec, run):
    whole = run(spec(GIVEN, grid={"ess_threshold": [0.5], "model": {"state_variance": [2]}}))
    grown = run(spec(GIVEN))
    assert grown.ess_threshold.values.tolist() == [0.5, 1] and grown.state_variance.values.tolist() == [
        2,
        0.5,
    ]
    assert grown.estimate.sel(ess_threshold=[0.5], state_variance=[2]).equals(whole.estimate)
    assert (grown.status.sel(ess_threshold=1, state_variance=0.5) == 1).all()


def test_points_join_a_store_and_gain_values_and_parameters(spec, run, tmp_path):
    first = run(spec(GIVEN))
    run(spec(GIVEN, points(state_variance=[2, 3])))
    ds = run(spec(GIVEN, points(state_variance=[3, 3], initial_mean=[0, 1])))
    assert ds.state_variance.values.tolist() == [0.5, 2, 3, 3] and ds.initial_mean.values.tolist() == [
        0,
        0,
        0,
        1,
    ]
    assert ds.point.values.tolist() == [0, 1, 2, 3] and (ds.status == 1).all()
    np.testing.assert_array_equal(ds.seconds.sel(point=0), first.seconds)
    alone = run(spec(GIVEN, model={"state_variance": 3, "initial_mean": 1}), tmp_path / "alone.zarr")
    np.testing.assert_array_equal(ds.estimate.sel(point=3), alone.estimate)
    assert run(spec(GIVEN)).equals(ds)


def test_a_parameter_cannot_move_between_the_grid_and_the_points(spec, run):
    run(spec(GIVEN, grid={"model": {"state_variance": [2]}}))
    with pytest.raises(SweepError, match="sweeps state_variance in another way"):
        run(spec(GIVEN, points(state_variance=[2])))


def test_a_kill_while_an_axis_is_added_loses_nothing(spec, run, store, tmp_path, kills, assert_same):
    before = run(spec(GIVEN))
    with kills(store) as copies:
        run(spec(GIVEN, grid={"ess_threshold": [1, 0.5]}))
    for copy in copies:
        left = sweeps.open(copy).estimate
        assert left.sel({"ess_threshold": 1} if "ess_threshold" in left.dims else {}, drop=True).equals(
            before.estimate
        )
    # The chunks that an uncommitted axis left must not pass for those of another.
    uncommitted = [copy for copy in copies if "ess_threshold" not in sweeps.open(copy).dims][-1]
    run(spec(GIVEN, replicas=6), uncommitted)
    other = spec(GIVEN, replicas=6, grid={"bandwidth": [0, 0.1]})
    assert_same(run(other, uncommitted), run(other, tmp_path / "whole.zarr"))


def test_the_errors_of_failed_cells_follow_a_new_axis(spec, run, store):
    failing = spec(GIVEN, grid={"model": {"sigma": [0.3, 1e308]}})
    failing["model"] = {"name": "stochastic_volatility"}
    for grid in ({}, {"ess_threshold": [1]}):
        with pytest.raises(SweepError, match="4 replicas failed"):
            run(failing | {"grid": failing["grid"] | grid})
    (failure,) = json.loads(sweeps.open(store).attrs["failures"])
    assert list(failure["where"]) == ["N", "law", "period", "ess_threshold", "sigma"]


def test_a_smaller_reference_leaves_the_larger(spec, run):
    whole = run(spec(GIVEN, reference={"N": 60}))
    run(spec(GIVEN))
    assert run(spec(GIVEN, reference={"N": 50})).equals(whole)


@pytest.mark.parametrize("change", ["axis", "overwrite", "removal"])
def test_a_dataset_that_outlives_its_store_says_so(spec, run, store, change):
    run(spec(GIVEN))
    stale = sweeps.open(store)
    run(spec(GIVEN, replicas=9))
    assert stale.ess.notnull().all()
    if change == "removal":
        shutil.rmtree(store)
    else:
        run(spec(GIVEN, grid={"bandwidth": 0} if change == "axis" else {}), overwrite=change == "overwrite")
    with pytest.raises(SweepError, match="since this dataset was opened"):
        stale.estimate.load()
