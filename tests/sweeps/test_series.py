"""Sweeps on several series, and on records that their model sees, from the spec to the store."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import sweeps
from sweeps.spec.reading import read_spec
from sweeps.spec.records import digest
from sweeps.spec.resolve import resolve
from sweeps.work.dispatch import task_of
from sweeps.work.jobs import Job
from sweeps.work.worker import run_task

NORTH = {"day": [1, 2, 5, 9], "y": [1.3, -0.6, np.nan, 2.1], "u": [0.6, -1, 0.5, 2]}
SOUTH = {"day": [2, 3], "y": [0.4, 1.0], "u": [-0.3, 0.2]}


@pytest.fixture
def run(tmp_path, forced):
    def run(series, store="s.zarr", **more):
        table = pd.concat([pd.DataFrame(rows).assign(site=name) for name, rows in series.items()])
        data = {"values": table, "time_column": "day", "record_column": "site", "inputs": ["u"], "t0": 0}
        spec = {"replicas": 40, "model": forced.Model, "data": data, "grid": {"N": 1000}} | more
        return sweeps.run(spec, tmp_path / store, workers=0, progress=False).squeeze(["N", "law", "period"])

    return run


def test_each_series_is_filtered_over_its_own_rows(run, forced, case):
    ds = run({"north": NORTH, "south": SOUTH}, reference={"N": 4000}, output={"clouds": [0]})
    assert ds.record_name.values.tolist() == ["north", "south"] and ds.time.values.tolist() == [1, 2, 3, 5, 9]
    assert ds.step.values.tolist() == [[0, 1, -1, 2, 3], [-1, 0, 1, -1, -1]]
    assert (ds.status == 1).all() and ds.attrs["warnings"] == "[]"
    for record, rows in enumerate([NORTH, SOUTH]):
        own, others = (
            ds.isel(record=record).sel(time=mask) for mask in (ds.step[record] >= 0, ds.step[record] < 0)
        )
        means, _, total = forced.kalman(rows["y"], rows["day"], rows["u"], 0)
        assert_allclose([own.exact[:, 0], own.exact_log_likelihood], [means, total], atol=1e-6)
        case.assert_mean(own.estimate.values[..., 0], means)
        assert (abs(own.reference[:, 0] - means) < 5 * own.reference_error[:, 0]).all()
        assert_array_equal(own.data_inputs.sel(data_time=rows["day"], data_input="u"), rows["u"])
        assert (others.population == -1).all() and (others.cloud_parent == -1).all()
        assert all(others[name].isnull().all() for name in ("estimate", "ess", "exact", "reference", "cloud"))


def test_last_is_each_series_own_last(run, forced):
    ds = run({"north": NORTH, "south": SOUTH}, output={"times": "last"}, replicas=2)
    assert ds.time.values.tolist() == ["last"] and ds.step.values.tolist() == [[3], [1]]
    due = [forced.kalman(rows["y"], rows["day"], rows["u"], 0)[2, -1] for rows in (NORTH, SOUTH)]
    assert_allclose(ds.exact_log_likelihood[:, 0], due, atol=1e-6)
    with pytest.raises(sweeps.SweepError, match='the series "south" has no row at any of these times'):
        run({"north": NORTH, "south": SOUTH}, "t.zarr", output={"times": [9]})


def test_a_series_has_the_same_bits_beside_any_others_and_a_store_takes_more(run):
    small = {"replicas": 3, "output": {"theory": False}}
    alone = run({"south": SOUTH}, "alone.zarr", **small).load()
    first = run({"north": NORTH, "south": SOUTH}, **small).load()
    grown = run({"twin": SOUTH, "south": SOUTH, "north": NORTH}, **small)
    assert grown.record_name.values.tolist() == ["north", "south", "twin"]
    assert_array_equal(grown.seconds[:2], first.seconds)
    south, twin = (grown.estimate.isel(record=k).sel(time=SOUTH["day"]) for k in (1, 2))
    assert_array_equal(south, alone.estimate[0])
    assert (twin != south).all() and np.isfinite(twin).all()
    assert_array_equal(grown.observations[2], grown.observations[1])
    held = {"twin": SOUTH, "south": SOUTH, "north": NORTH}
    for series, message in [
        (held | {"south": SOUTH | {"u": [0, 0]}}, 'the series "south" has changed'),
        (held | {"east": SOUTH | {"day": [2, 4]}}, "other times"),
        ({"south": SOUTH}, 'it has the series "north"'),
    ]:
        with pytest.raises(sweeps.SweepError, match=message):
            run(series, **small)


def test_simulated_records_have_the_times_and_inputs_of_the_spec(run, forced, case):
    data = {"times": forced.times, "inputs": {"u": forced.u}, "t0": 0, "records": 2}
    ds = run({"unused": SOUTH}, data=data)
    assert ds.time.values.tolist() == forced.times and (ds.data_inputs[..., 0] == forced.u).all()
    assert (ds.observations[0] != ds.observations[1]).all()
    for record in range(2):
        means = forced.kalman(ds.observations.values[record, :, 0], forced.times, forced.u, 0)[0]
        assert_allclose(ds.exact[record, :, 0], means, atol=1e-6)
        case.assert_mean(ds.estimate.values[record, ..., 0], means)


WALK = {"replicas": 2, "model": {"name": "local_level"}, "grid": {"N": 10}, "output": {"theory": False}}


@pytest.mark.parametrize(("model", "count"), [("local_level", 70), ("linear_mean_field", 3)])
def test_a_job_that_spans_blocks_simulates_each_of_its_records(model, count):
    sweep = resolve(read_spec(WALK | {"model": {"name": model}, "data": {"steps": 2, "records": count}}))

    def simulated(rows):
        job = Job("records", sweep.cell((), ()), (), 0, rows, 0.0)
        return run_task(task_of(sweep, {0: sweep.records.shape}, [job]))[0].results[0].arrays["observations"]

    whole = simulated(range(count))
    assert len(np.unique(whole)) == 2 * count
    assert_array_equal(simulated(range(count - 1, count)), whole[-1:])


def test_turned_rows_are_reported_and_never_mixed_with_results_from_unturned_ones(tmp_path, capsys):
    (file := tmp_path / "y.csv").write_text("Date,Close\n2022-01-07,3.5\n2022-01-06,2.5\n2022-01-05,1.5")
    spec = WALK | {"data": {"file": str(file), "columns": ["Close"]}}
    ds = sweeps.run(spec, tmp_path / "new.zarr", workers=0)
    assert ds.observations.values.ravel().tolist() == [1.5, 2.5, 3.5]
    assert "latest to earliest" in json.loads(ds.attrs["warnings"])[0] in capsys.readouterr().err
    old = sweeps.run(WALK | {"data": {"values": [3.5, 2.5, 1.5]}}, tmp_path / "old.zarr", workers=0)
    assert digest(np.array([[3.5], [2.5], [1.5]]), np.arange(3)) in old.attrs["identity"]
    with pytest.raises(sweeps.SweepError, match="filtered in that order, backwards in time"):
        sweeps.run(spec, tmp_path / "old.zarr", workers=0)


@pytest.mark.skipif(
    tuple(map(int, xr.__version__.split(".")[:2])) < (2026, 4),
    reason="xarray cannot write text labels to netCDF",
)
@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024-01-01", periods=3),
        pd.date_range("2044-01-01 00:00:01", periods=3, freq="s"),
        pd.to_datetime(["2020-01-01 00:00:00.001", "2021-01-01 00:00:00.002", "2022-01-01 00:00:00.250"]),
        [1_700_000_000_000, 1_700_000_000_001, 1_700_000_000_002],
        pd.to_datetime(["1700-01-01", "1701-01-01", "2008-01-01"]),
        pd.to_datetime(["1678-01-01 00:01", "1970-01-01 00:00", "2261-01-01 00:00"]),
    ],
)
def test_a_dataset_with_dates_goes_to_netcdf_and_back(tmp_path, index):
    ds = sweeps.run(
        WALK | {"data": {"values": pd.Series([1.0, 2, 0], index)}}, tmp_path / "s.zarr", workers=0
    )
    ds.to_netcdf(tmp_path / "s.nc", engine="scipy")
    back = xr.load_dataset(tmp_path / "s.nc")
    assert_array_equal(back.time, index)
    assert_array_equal(back.estimate, ds.estimate)
