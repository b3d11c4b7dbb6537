"""From a spec to a dataset."""

import json

import numpy as np
import pytest
import xarray as xr

import sweeps
from bips_core.laws import LAWS

SPEC = {
    "seed": 3,
    "replicas": 50,
    "model": {"name": "local_level", "observation_variance": 2.0},
    "data": {"steps": 5, "records": 2},
    "grid": {
        "N": [40, 900],
        "law": list(LAWS),
        "period": [1, "never"],
        "model": {"state_variance": [0.5, 2]},
    },
    "output": {"theory": False},
}
CELL = ("N", "law", "period", "state_variance")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    def run(spec, workers=0):
        return sweeps.run(spec, tmp_path_factory.mktemp("run") / "s.zarr", workers=workers, progress=False)

    return run


@pytest.fixture(scope="module")
def whole(run):
    return run(SPEC).drop_vars("seconds").load()


@pytest.mark.parametrize("workers", [1, 2])
def test_the_bits_do_not_depend_on_the_workers(run, whole, workers):
    xr.testing.assert_equal(run(SPEC, workers).drop_vars("seconds"), whole)


def test_the_bits_do_not_depend_on_the_grid_or_on_how_many_replicas_and_records(run, whole):
    grid = {"law": ["Poisson", "residual"], "N": [9e2, 7], "model": {"state_variance": 2.0}}
    other = run(SPEC | {"replicas": 20, "grid": grid, "data": {"steps": 5, "records": 3}}).drop_vars(
        "seconds"
    )
    ours, theirs = xr.align(other, whole)
    assert ours.status.size == 2 * 2 * 20
    xr.testing.assert_equal(ours, theirs)


def test_no_two_replicas_share_their_draws(run, whole):
    reseeded = run(SPEC | {"seed": 4})
    firsts = np.concatenate(
        [ds.estimate.isel(time=0, statistic=0).values.ravel() for ds in (whole, reseeded)]
    )
    assert len(np.unique(firsts)) == len(firsts)


def test_the_dataset_is_laid_out_as_promised(whole):
    assert whole.estimate.dims == (*CELL, "record", "replica", "time", "statistic")
    assert whole.log_likelihood.dims == whole.population.dims == whole.ess.dims == whole.estimate.dims[:-1]
    assert whole.status.dims == whole.estimate.dims[:-2] and (whole.status == 1).all()
    assert whole.status.flag_meanings == "pending done died_out passed_cap failed"
    assert whole.period.values.tolist() == [1, 0] and whole.statistic.values.tolist() == ["x", "x^2"]
    assert whole.population.dtype.kind == "i" and whole.signal.shape == whole.observations.shape == (2, 5, 1)
    assert json.loads(whole.attrs["spec"]) == SPEC and whole.attrs["bips_format"] == 2
    assert "numba" in json.loads(whole.attrs["runs"])[0]["versions"]


def test_each_cell_and_record_has_its_own_exact_answers(run, case):
    grid = {"N": 2000, "law": ["multinomial", "ssp"], "model": {"state_variance": [0.5, 2]}}
    ds = run(SPEC | {"replicas": 300, "grid": grid, "output": {"times": [0, 4]}}).squeeze(["N", "period"])
    assert ds.exact.dims == ("state_variance", "record", "time", "statistic") and "Kalman" in ds.exact.method
    np.testing.assert_allclose(ds.exact.sel(time=0, statistic="x"), [ds.observations[:, 0, 0] / 3] * 2)
    errors = (ds.estimate - ds.exact).transpose("replica", ...)
    case.assert_mean(errors.values, 0.0)
    scaled = 2000 * errors**2 / ds.asymptotic_variance
    case.assert_mean(scaled.sel(law="multinomial").values, 1.0)
    assert scaled.sel(law="ssp").isnull().all()


def test_a_reference_stands_within_its_error_of_the_exact_filter(run):
    ds = run(
        SPEC | {"replicas": 2, "grid": {"N": 10}, "output": {}, "reference": {"N": 5000, "replicas": 40}}
    )
    for name in ("", "_log_likelihood"):
        scores = (ds[f"reference{name}"] - ds[f"exact{name}"]) / ds[f"reference{name}_error"]
        assert abs(scores).max() < 4.5 and (scores**2).mean() > 0.2


def test_rules_label_their_axes_and_give_their_values(run):
    grid = {"N": [64, 256], "M": ["N^1/2", 4], "period": "0.25*M"}
    data = {"horizon": 1.0, "resolution": 128}
    ds = run({"replicas": 2, "model": {"name": "kalman_bucy"}, "data": data, "grid": grid})
    assert ds.M.values.tolist() == ["N^1/2", "4"] and ds.period.values.tolist() == ["0.25*M"]
    assert ds.M_value.values.tolist() == [[8, 4], [16, 4]]
    assert ds.period_value.values[..., 0].tolist() == [[2, 1], [4, 1]]
    assert ds.time.values.tolist() == [1.0] and ds.discretised.notnull().all()


def test_running_again_does_nothing(tmp_path):
    spec = SPEC | {"grid": {"N": 10}}
    first = sweeps.run(spec, tmp_path / "s.zarr", workers=0).load()
    xr.testing.assert_equal(sweeps.run(spec, tmp_path / "s.zarr", workers=0), first)  # `seconds` too


def test_a_dict_needs_a_store():
    with pytest.raises(sweeps.SweepError, match="needs a store"):
        sweeps.run(SPEC)


def test_orders_sampling_and_smoothers_are_swept(tmp_path):
    grid = {"N": 64, "law": "multinomial", "order": ["given", "sorted"], "sampling": ["random", "sqmc"]}
    spec = {"replicas": 40, "model": {"name": "local_level"}, "data": {"values": [0.3, 1.0]}, "grid": grid}
    spec["output"] = {"smoothers": ["backward", "genealogy"]}
    ds = sweeps.run(spec, tmp_path / "s.zarr", workers=0, progress=False).squeeze().sel(time=1, statistic="x")
    assert ds.smoother.values.tolist() == ["genealogy", "backward"] and (ds.smoothed == ds.estimate).all()
    spread = ds.estimate.std("replica")
    assert (spread.sel(sampling="sqmc") < spread.sel(sampling="random") / 2).all()
    assert (ds.asymptotic_variance.isnull() == (ds.sampling == "sqmc")).all()
