import json
import shutil
from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import bips_core
import sweeps
from analysis import plots
from sweeps.errors import InputError, SweepError
from sweeps.fitting.likelihood import LikelihoodEstimator

Y = [1.9, 0.7]
SMALL = {"chains": 6, "points": 40, "draws": 200}


@dataclass(frozen=True)
class Shifted(bips_core.Model):
    """Each row is N(mean, 1 + noise²), independently."""

    mean: float = 0.0
    noise: float = 1.0
    unused: float = 0.0
    most: float = np.inf
    broken_above: float = np.inf

    def __post_init__(self):
        if self.mean > self.most:
            raise ValueError("mean is too large")

    def initial(self, rng, n):
        return rng.normal(self.mean, 1.0, n).clip(-1e6, 1e6)  # so that no exact filter is derived

    def transition(self, rng, t, x):
        return self.initial(rng, len(x))

    def log_likelihood(self, t, x, y):
        if self.mean > self.broken_above:
            raise KeyError("planted")
        return bips_core.stats.norm.logpdf(y, x, self.noise)


def spec_of(model=(), **changes):
    priors = {"mean": {"name": "norm", "loc": 0, "scale": 3}}
    base = {"model": {"name": Shifted, **dict(model)}, "data": {"values": Y}, "priors": priors, "fit": SMALL}
    return base | changes


def fitted(spec, store, **options):
    return sweeps.fit(spec, store, **{"workers": 0, "progress": False} | options)


def assert_near(summary, **expected):
    """The errors come from few chains, so the limit is that of Student's t."""
    for name, value in expected.items():
        error = summary[f"{name}_error"]
        assert (abs(summary[name] - value) < stats.t.isf(1e-4, SMALL["chains"] - 1) * error).all(), name
        assert (error < 0.15).all()


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    fitted(spec_of(grid={"N": 3}), path := tmp_path_factory.mktemp("fit") / "three.zarr")
    return path


def test_three_particles_give_the_exact_posterior_and_evidence(store):
    fit = sweeps.open(store)
    variance, evidence = 1 / (1 / 9 + 1), stats.multivariate_normal([0, 0], 9 + 2 * np.eye(2)).logpdf(Y)
    assert_near(fit["summary"], mean=variance * np.mean(Y), log_evidence=evidence, mle=np.mean(Y))
    assert fit["summary"]["mle_standard_error"].item() == pytest.approx(1, abs=0.1)
    assert fit["posterior"]["mean"].sizes == {"chain": 6, "draw": 200} and fit.attrs["N"] == 3
    assert fit.attrs["warnings"] == "[]" and "exact" not in fit.children
    xr.testing.assert_equal(xr.open_datatree(store, engine="zarr")["posterior"], fit["posterior"])


def test_it_resumes_to_the_same_bits_after_its_budget_and_a_torn_journal(store, tmp_path, monkeypatch):
    spec, path = spec_of(grid={"N": 3}), tmp_path / "again.zarr"
    with monkeypatch.context() as patch:
        patch.setattr(LikelihoodEstimator, "cpu_clock", lambda self: 100.0 * self.rounds)
        with pytest.raises(SweepError, match=r"budget .* ran out while running 6 chains"):
            fitted(spec, path, budget=550)
    assert not sweeps.open(path).children
    journal = (path / "journal.txt").read_bytes()
    (path / "journal.txt").write_bytes(journal.replace(b"[-", b"[-1", 1)[:-30])
    again, whole = fitted(spec, path), sweeps.open(store)
    assert again["posterior"].equals(whole["posterior"]) and again["summary"].equals(whole["summary"])


def test_workers_change_no_bit(store, tmp_path):
    fit = fitted(spec_of(grid={"N": 3}), tmp_path / "dask.zarr", workers=2)
    assert fit["posterior"].equals(sweeps.open(store)["posterior"])
    assert fit["summary"].equals(sweeps.open(store)["summary"])


def test_a_store_is_kept_from_another_fit_and_mended_from_its_journal(store, tmp_path, monkeypatch):
    path = shutil.copytree(store, tmp_path / "copy.zarr")
    with pytest.raises(InputError, match=r"another fit: grid\.N was 3 and is now 4"):
        fitted(spec_of(grid={"N": 4}), path)
    with pytest.raises(SweepError, match="holds a fit"):
        sweep = {"replicas": 2, "model": Shifted, "data": {"values": Y}, "grid": {"N": 5}}
        sweeps.run(sweep, path, workers=0, overwrite=True)
    next(file for file in (path / "summary" / "mle" / "c").rglob("*") if file.is_file()).unlink()
    with pytest.raises(SweepError, match="is damaged"):
        sweeps.open(path)
    monkeypatch.setattr(LikelihoodEstimator, "_stream", None)  # so no filter can be run
    assert fitted(spec_of(grid={"N": 3}), path)["summary"].equals(sweeps.open(store)["summary"])
    assert fitted(spec_of(grid={"N": 3}, replicas=3), path)["best"].sizes["replica"] == 3


def test_it_raises_N_for_series_that_share_a_parameter_and_the_exact_fit_stands_beside(tmp_path):
    y, variance = np.array([0.3, -1.0, 1.2, 0.4]), 1 + 1e-4
    spec = {
        "model": {"name": "local_level", "observation_variance": 1e-4},
        "data": {"values": {f"s{k}": {"y": [value]} for k, value in enumerate(y)}},
        "priors": {"initial_mean": stats.norm(0, 2)},
        "fit": SMALL | {"points": 20, "draws": 100},
    }
    fit = fitted(spec, tmp_path / "series.zarr")
    evidence = stats.multivariate_normal(np.zeros(4), 4 + variance * np.eye(4)).logpdf(y)
    mean = y.sum() / variance / (1 / 4 + 4 / variance)
    assert fit.attrs["N"] > 200 and fit.attrs["log_likelihood_variance"] < 2
    assert_near(fit["summary"], mean=mean, log_evidence=evidence, mle=y.mean())
    assert_near(fit["exact"], mean=mean, log_evidence=evidence)
    found = [fit["exact"][name].item() for name in ("mle", "mle_standard_error")]
    np.testing.assert_allclose(found, [y.mean(), (variance / 4) ** 0.5], rtol=1e-4)
    band = fit["best"]["predicted_observations"].values.reshape(4, 3) - fit["summary"]["mle"].item()
    np.testing.assert_allclose(band, [[-1.645, 0, 1.645]] * 4, atol=0.22)  # 4.5 errors of 2000 draws


def test_the_forecast_includes_the_uncertainty_about_the_parameters(store, tmp_path):
    path = shutil.copytree(store, tmp_path / "ahead.zarr")
    fit = fitted(spec_of(grid={"N": 3}, output={"forecast": 2, "quantiles": [0.05], "cdf": [0.0]}), path)
    ahead, law = fit["forecast"].to_dataset().isel(record=0, lead=1), stats.norm(0.9 * 1.3, 1.9**0.5)
    expected = np.array([law.mean(), law.moment(2), law.cdf(0), law.ppf(0.05)])
    assert (abs(ahead["forecast"] - expected) < 4.5 * ahead["forecast_error"]).all()
    assert ahead["forecast_error"][-1] < 0.15  # at the best point, that quantile is higher by 0.75
    assert "over the posterior" in plots.fitted_fan(fit, Figure().subplots()).get_title("left")


def test_refused_points_are_counted_and_edges_and_idle_parameters_are_named(tmp_path):
    priors = {"mean": stats.uniform(-4, 8), "unused": stats.uniform(0, 1)}
    fit = fitted(spec_of({"most": 0.5}, priors=priors), tmp_path / "edge.zarr")
    law = stats.truncnorm(-4 - 1.3, 0.5 - 1.3, 1.3)
    assert_near(fit["summary"], mean=[law.mean(), 0.5])
    assert fit.attrs["refused"] > 100 and fit.attrs["refusal"] == "mean is too large"
    assert "do not identify unused:" in fit.attrs["warnings"] and "edge" in fit.attrs["warnings"]


def test_any_other_failure_stops_the_fit_and_a_mended_spec_starts_afresh(tmp_path):
    with pytest.raises(SweepError, match=r"stopped at mean = \d.*log_likelihood at step 0 raised KeyError"):
        fitted(spec_of({"broken_above": 3.0}), tmp_path / "broken.zarr")
    with pytest.raises(SweepError, match="budget"):
        fitted(spec_of(), tmp_path / "broken.zarr", budget=1e-9)
    assert "broken_above" not in json.loads(sweeps.open(tmp_path / "broken.zarr").attrs["spec"])["model"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"priors": {}}, "priors: a fit needs"),
        ({"priors": {"maen": stats.norm()}}, 'did you mean "mean".* mean, noise, unused'),
        ({"priors": {"mean": {"name": "normal"}}}, 'unknown distribution "normal".*loguniform'),
        ({"priors": {"mean": {"name": "poisson", "mu": 1}}}, "is discrete"),
        ({"priors": {"mean": {"name": "uniform", "a": 0, "b": 1}}}, "mean.a: unknown argument.*loc, scale"),
        ({"priors": {"mean": {"name": "gamma"}}}, "mean.a: is missing"),
        ({"priors": {"mean": {"name": "norm", "scale": -1}}}, "is not a distribution"),
        ({"priors": {"most": stats.uniform(-2, 1)}}, "refuses all .* mean is too large"),
        ({"grid": {"N": [10, 20]}}, "grid.N: a fit runs one filter"),
        ({"grid": {"bandwidth": 0.1}}, "another model"),
        ({"grid": {"model": {"noise": [1, 2]}}}, "grid.model: is for a sweep"),
        ({"fit": {"chain": 3}}, 'did you mean "chains"'),
        ({"fit": {"chains": 1}}, "fit.chains: must be greater"),
    ],
)
def test_a_bad_spec_is_refused_before_anything_is_written(changes, message, tmp_path):
    with pytest.raises(InputError, match=message):
        fitted(spec_of(**changes), tmp_path / "bad.zarr")
    assert not list(tmp_path.iterdir())


def test_the_report_in_every_form(store, tmp_path):
    from typer.testing import CliRunner

    from sweeps.cli import app

    def bips(*words):
        return CliRunner().invoke(app, [*map(str, words)], catch_exceptions=False).stdout

    assert "Log evidence" in bips("report", store, "-o", tmp_path / "fit.html")
    assert (tmp_path / "fit.html").read_text().count("data:image/svg") == 4
    (row,) = json.loads(bips("report", store, "--json"))["estimates"]
    assert row["mle"] == sweeps.open(store)["summary"]["mle"].item()
    tables = bips("report", store, "--latex")
    assert row["parameter"].replace("_", r"\_") + " & " in tables and "Log evidence & $-" in tables
    assert bips("report", store, "--csv").startswith("parameter,") and "finished" in bips("status", store)
