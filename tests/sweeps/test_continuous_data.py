"""Sweeps of signals in continuous time, on data in each form; and their exports."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import analysis
import bips_core
import sweeps
from analysis.report.gallery import _wanted
from analysis.report.summary import Summary
from analysis.report.winners import likelihood
from analysis.text import figure, label
from sweeps.exporting.export import export_store
from sweeps.spec.data.continuous import may_vary_noise

MODELS = """
from dataclasses import dataclass
import numpy as np
import bips_core

@dataclass(frozen=True)
class Signal(bips_core.Diffusion):
    def initial(self, rng, n):
        return rng.normal(0, 1, n)
    def diffusion(self, x):
        return 0.5

@dataclass(frozen=True)
class Tank(Signal):
    observation_noise: float = 0.2
    def drift(self, t, x, data):
        return data.at("rain", t) - x
    def h(self, x):
        return x

@dataclass(frozen=True)
class Visited(Signal):
    def drift(self, x):
        return -x
    def log_likelihood(self, t, x, y):
        return bips_core.stats.norm.logpdf(y, x, 0.5)
    def observe(self, rng, t, x):
        return rng.normal(x, 0.5)
"""


def sites():
    rng, frames = np.random.default_rng(0), []
    for site, first, hours in (("north", "2024-05-01", 48), ("south", "2024-05-02", 60)):
        level = 0.3 + rng.normal(0, 0.2 * 24**0.5, hours)
        level[10:20] = np.nan
        when = pd.date_range(first, periods=hours, freq="h")
        frames.append(pd.DataFrame({"site": site, "when": when, "level": level, "rain": rng.random(hours)}))
    return pd.concat(frames)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "models.py").write_text(MODELS)
    sites().to_csv(tmp_path / "sites.csv", index=False)
    pd.DataFrame({"t": [0, 1, 2], "rain": [0.0, 4.0, 1.0]}).to_csv(tmp_path / "rain.csv", index=False)

    def run(model, data, grid, store="a.zarr", **more):
        name = {"name": f"models.py:{model}"} if isinstance(model, str) else model
        spec = {"replicas": 2, "model": name, "data": data, "grid": {"N": 20} | grid} | more
        return sweeps.run(spec, store, workers=0)

    return run


def assert_exported(ds):
    assert not export_store("a.zarr", "again").gaps
    again = sweeps.run("again/spec.toml", "b.zarr", workers=0)
    assert all(again[name].equals(ds[name]) for name in ("estimate", "observations", "exact"))


SITES = {"file": "sites.csv", "time_column": "when", "record_column": "site", "inputs": ["rain"]}


def test_several_series_of_dated_samples_with_gaps_and_inputs(run):
    times = ["2024-05-01T12:00", "2024-05-02T12:00", "2024-05-04"]
    ds = run("Tank", SITES | {"form": "samples"}, {"M": 47}, output={"times": times})
    assert (
        "too near the record's resolution" in ds.attrs["warnings"] and "variation" not in ds.attrs["warnings"]
    )
    assert np.isfinite(ds.exact.isel(statistic=0)).values.tolist() == [
        [True, True, False],
        [False, True, True],
    ]
    south, namespace = sites().query("site == 'south'"), {}
    exec(MODELS.replace("@dataclass(frozen=True)", ""), namespace)
    given = {"data_times": south.when, "inputs": {"rain": south.rain}, "form": "samples", "times": times[1:]}
    assert np.allclose(
        ds.exact[1, 1:], bips_core.exact_filter(namespace["Tank"](), south.level, **given).estimate
    )
    assert_exported(ds)


@pytest.mark.parametrize("form", ["increments", "samples"])
def test_simulated_rows_have_their_form_and_noise(run, form):
    inputs = {"file": "rain.csv", "time_column": "t"}
    data = {"horizon": 2.0, "resolution": 400, "form": form, "inputs": inputs, "records": 2}
    ds = run("Tank", data, {"M": 4})
    samples = ds.observations.values * (200 if form == "increments" else 1)
    noise = (samples - ds.signal.values) / 200**0.5
    assert abs(noise.mean()) < 4 * 0.2 / 800**0.5 and abs(noise.std() / 0.2 - 1) < 4 / 1600**0.5
    assert ds.signal.sel(data_time=1.0).min() > 0.5
    assert_exported(ds)


@pytest.mark.parametrize("clock", ["when", "hour"])
@pytest.mark.parametrize("several", [False, True])
def test_records_with_their_own_times_are_reported(run, clock, several):
    rows = sites().assign(hour=lambda rows: rows.index / 24).query("site == 'south' or @several")
    data = {"values": rows, "columns": ["level"], "time_column": clock, "inputs": ["rain"], "form": "samples"}
    grid = {"N": [8, 16], "M": [2, "N^1/2"], "law": "bernoulli"}
    ds = run("Tank", data | {"record_column": "site"} if several else data, grid, replicas=30)
    slopes = analysis.rates(ds, statistic="x", against="M", part="discretisation")
    assert (slopes.expected == -1).all() and Summary(ds).headline and analysis.findings(ds) is not None


def test_the_mass_from_a_wrong_start_is_relative_to_that_filter(run):
    grid = {"N": 400, "M": 4, "start": {"initial_mean": -2}}
    data = {"values": np.linspace(0, 2, 65), "horizon": 2.0}
    ds = run({"name": "kalman_bucy"}, data, grid, method="zakai", replicas=30).squeeze()
    due = np.sqrt(((ds.mass / np.exp(ds.exact_from_start_log_likelihood) - 1) ** 2).mean())
    assert np.isclose(analysis.errors(ds, statistic="mass").error.item(), due)


def test_increments_under_either_key_are_the_same_path(run):
    data = {"values": np.random.default_rng(0).normal(0, 0.1, 100), "times": 5 + np.arange(100) / 100}
    old = run({"name": "kalman_bucy"}, data | {"increments": True}, {"M": 4}, "old.zarr")
    ds = run({"name": "kalman_bucy", "observation_noise": 1.0}, data | {"form": "increments"}, {"M": 4})
    assert np.allclose(ds.estimate, old.estimate) and ds.sizes["data_time"] == old.sizes["data_time"] - 1
    assert_exported(ds)


def test_substeps_are_swept_and_split_the_error(run):
    data, output = (
        {"times": [0.5, 1.0, 2.5], "t0": 0, "records": 3},
        {"times": [1.0, 2.0, 2.5], "forecast": [3.0]},
    )
    grid = {"N": [16, 64], "substeps": [2, 8, "N^1/2"]}
    ds = run(
        "Visited", data, grid, output=output, replicas=30, reference={"N": 500, "replicas": 8, "substeps": 8}
    )
    assert ds.substeps_value.values.tolist() == [[2, 8, 4], [2, 8, 8]]
    parts = analysis.errors(ds, statistic="x", part="discretisation").error.isel(N=0).values.ravel()
    assert parts[0] > 1.5 * parts[2] > 2.25 * parts[1] > 0
    assert (
        abs(ds.reference_discretised - ds.discretised.sel(substeps="8")) < 5 * ds.reference_discretised_error
    ).all()
    slopes = analysis.rates(ds, statistic="x", against="substeps", part="discretisation")
    assert (slopes.expected == -1).all() and slopes.measured.between(-1.3, -0.7).all()
    assert analysis.advise(ds, rmse=1e-4).note.str.contains("raise substeps").sum() == 2
    assert (abs(ds.reference - ds.exact) < 5 * np.hypot(ds.reference_error, ds.reference_mesh_error)).all()
    assert np.isfinite(ds.forecast_observations).all() and np.isfinite(ds.exact_forecast).all()
    assert_exported(ds)


def test_likelihoods_compare_across_the_sensors_noise(run):
    """The signal rests at 1, so the samples are independent and normal."""
    samples = np.random.default_rng(0).normal(1, 0.3 * 200**0.5, 200)
    samples[50:70], sigmas = np.nan, np.array([0.2, 0.3, 1.0])
    model = {"name": "kalman_bucy", "initial_mean": 1.0, "initial_variance": 0.0}
    model |= {"drift_matrix": 0.0, "noise_matrix": 0.0}
    data = {"values": samples, "horizon": 1.0, "form": "samples"}
    ds = run(model, data, {"M": 4, "model": {"observation_noise": sigmas.tolist()}}, replicas=40)
    found = analysis.likelihood(ds).squeeze()
    due = np.nansum(norm.logpdf(samples, 1, sigmas[:, None] * 200**0.5), axis=1)
    due -= np.nansum(norm.logpdf(samples, 0, 200**0.5))
    assert np.allclose([found.total, found.exact_total], due)
    assert found.best.values.tolist() == [False, True, False]


def test_a_noise_that_is_computed_may_vary_and_a_constant_one_does_not():
    class Constant:
        h, observation_noise = None, 0.3

    class Computed(Constant):
        observation_noise = property(lambda self: 0.3)

    class Set(Constant):
        def __init__(self):
            self.observation_noise = 0.5

    for cls, due in ((Constant, False), (Computed, True), (Set, True)):
        model = type("Own", (cls, bips_core.Chain), {})
        model = model() if cls is Set else model([1.0], [[0.0]])
        assert may_vary_noise(model, ["sd"], ["sd"]) == due and not may_vary_noise(model, ["sd"], [])


def test_inputs_at_the_starts_of_increments_are_exported(run):
    rows = {"values": [0.1, 0.3, 0.2], "times": [0, 1, 2], "inputs": {"rain": [0, 4, 1]}}
    assert_exported(run("Tank", rows | {"form": "increments"}, {"M": 3}))


def test_only_what_is_doubtful_in_a_long_interval_is_warned_of(run):
    times = [0, 0.1, 0.2, 0.3, 9.3]
    assert "well over 9" in run("Visited", {"times": times}, {"substeps": [2, 4]}).attrs["warnings"]
    assert run("Visited", {"times": times}, {"substeps": [2, 64]}, "b.zarr").attrs["warnings"] == "[]"
    simulated = run({"name": "ou_arctan"}, {"times": times, "form": "samples"}, {"M": 4}, "c.zarr")
    assert "usual interval" not in simulated.attrs["warnings"]


def test_a_report_states_the_exact_likelihoods_error_and_leaves_out_a_constant_ess(run):
    rows = {"values": [9.0, -7.0, 8.0, -9.0], "times": [0, 1, 2, 3], "form": "increments"}
    ds = run({"name": "ou_arctan"}, rows, {"M": 3, "N": 2000}, output={"times": "all"}, replicas=8)
    error = ds.exact_log_likelihood_error.values.ravel()[-1]
    assert f"(numerical error {figure(error, 2)})" in likelihood(Summary(ds))[0]
    with pytest.raises(ValueError, match="weights are equal"):
        next(draw for title, _, draw in _wanted(Summary(ds)) if title == "Effective sample size")(ax=None)
    assert label("time", np.datetime64("2024-03-01T12:30", "ns")) == "2024-03-01T12:30"
