"""Forecasts and tables of inputs, from a spec to the store, its export and its plots."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import date2num
from matplotlib.figure import Figure

import sweeps
from analysis import plots
from sweeps.errors import SweepError
from sweeps.exporting.export import export_store

MODEL = """
import bips_core
from bips_core.stats import norm

class Tank(bips_core.Model):
    def __init__(self, lead=0.5):
        self.lead = lead

    def initial(self, rng, n):
        return rng.normal(0, 1, n)

    def transition(self, rng, t, x, data):
        return x + data.at("rain", data.time[t] - self.lead)

    def log_likelihood(self, t, x, y):
        return norm.logpdf(y, x, 5.0)

    def observe(self, rng, t, x):
        return rng.normal(x, 5.0)
"""


@pytest.fixture
def spec(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tank.py").write_text(MODEL)
    weeks = pd.date_range("2024-01-01", periods=4, freq="7D")
    cases = pd.DataFrame({"site": [*"aaaabbb"], "date": [*weeks, *weeks[:3]], "cases": [1, 2, 4, 3, 0, 1, 5]})
    cases.to_csv("cases.csv", index=False)
    days = pd.date_range("2024-01-01", periods=40)
    sites = [
        pd.DataFrame({"site": s, "day": days, "rain": k * np.arange(40) / 7}) for s, k in [("a", 1), ("b", 2)]
    ]
    pd.concat(sites).to_csv("rain.csv", index=False)
    inputs = {"file": "rain.csv", "time_column": "day", "record_column": "site"}
    return {
        "replicas": 2,
        "model": {"name": "tank.py:Tank"},
        "data": {"file": "cases.csv", "time_column": "date", "record_column": "site", "inputs": inputs},
        "grid": {"N": 400, "period": 0},
        "output": {"forecast": 2, "theory": False},
    }


def test_each_series_goes_on_from_its_own_end_and_the_export_repeats_it(spec):
    ds = sweeps.run(spec, "s.zarr", workers=0)
    assert ds.forecast_time.dt.day.values.tolist() == [[29, 5], [22, 29]]
    rises = ds.forecast.sel(statistic="x").diff("lead").squeeze().transpose("replica", "record")
    np.testing.assert_allclose(rises, [[34.5 / 7, 2 * 27.5 / 7]] * 2)
    for choice in ({}, {"column": 0}):
        ax = plots.fan(ds.isel(record=[1]), Figure().subplots(), **choice)
        (line,) = (line for line in ax.lines if line.get_label() == "mean of the forecast")
        assert line.get_xdata()[-1] == date2num(np.datetime64("2024-01-29"))
    assert not export_store("s.zarr", "out").gaps
    again = sweeps.run("out/spec.toml", "again.zarr", workers=0)
    np.testing.assert_array_equal(again.forecast_observations, ds.forecast_observations)
    sweeps.run("out/spec.toml", "s.zarr", workers=0)  # which would refuse another hash
    pd.read_csv("rain.csv").assign(rain=lambda table: table.rain + 1).to_csv("rain.csv", index=False)
    with pytest.raises(SweepError, match="the data have changed"):
        sweeps.run(spec, "s.zarr", workers=0)


def test_a_table_that_ends_too_soon_makes_no_store(spec, tmp_path):
    with pytest.raises(SweepError, match=r"output.forecast: .* 2024-02-11T12.* to 2024-02-09"):
        sweeps.run(spec | {"output": {"forecast": 3}}, "s.zarr", workers=0)
    assert not (tmp_path / "s.zarr").exists()


def test_a_parameter_called_lead_keeps_its_name_unless_there_is_a_forecast(spec):
    spec["grid"]["model"] = {"lead": [0.5, 1.0]}
    assert "lead" in sweeps.run(spec | {"output": {"theory": False}}, "s.zarr", workers=0).estimate.dims
    with pytest.raises(SweepError, match='needs the name "lead"'):
        sweeps.run(spec, "other.zarr", workers=0)


def test_the_exact_forecasts_stand_beside_the_measured(tmp_path):
    spec = {
        "replicas": 2,
        "model": {"name": "local_level", "state_variance": 0.5, "observation_variance": 2.0},
        "data": {"steps": 5, "records": 2, "t0": -1},
        "grid": {"N": 10},
        "output": {"forecast": [6, 9]},
    }
    ds = sweeps.run(spec, tmp_path / "s.zarr", workers=0)
    squares = ds.exact.sel(statistic="x^2").isel(time=-1) + 0.5 * (ds.lead - 4)
    np.testing.assert_allclose(ds.exact_forecast.sel(statistic="x^2"), squares)
    np.testing.assert_allclose(ds.exact_forecast_observations.sel(observation_statistic="y^2"), squares + 2)
