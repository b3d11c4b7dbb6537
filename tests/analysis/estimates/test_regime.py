"""Real runs on awkward data: a correct filter is not blamed, and a faulty one is not excused."""

from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import analysis
import sweeps
from analysis.data.sweep import Sweep
from analysis.estimates.regime import regime
from benchmarks.calibration import faults, models
from benchmarks.calibration.trials import cut
from bips_core.models.discrete import LocalLevel

LEVEL = {"name": "local_level"}
N = [100, 400, 1600]
# fmt: off
GROWTH = [
    -1.058, 10.701, 1.929, 0.927, 4.719, -0.197, 1.517, 0.697, 15.437, 3.0, -0.552, 19.337, 2.332, -0.381,
    0.824, 1.802, 2.531, 3.416, 15.693, 6.778, 1.775, 1.616, 9.453, -0.762, 1.366, 0.491, 2.418, 0.508,
    4.614, 0.42, 9.197, 12.738, 6.232, 0.923, -0.753, 5.747, 10.98, 11.265, 5.897, -0.12,
]
# fmt: on


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    def run(model, data, replicas, grid, **more):
        spec = {"model": model, "data": data, "replicas": replicas, "grid": grid} | more
        return sweeps.run(spec, tmp_path_factory.mktemp("run") / "a.zarr", workers=0, progress=False).load()

    return run


def disagreements(ds):
    return {(c.name, c.where["statistic"]) for c in analysis.checks(ds) if c.verdict == "disagrees"}


def stretched(ds, shift=0.0, factor=1.0):
    """The estimates moved by some standard deviations, and spread out by a factor."""
    mean, sd = ds.estimate.mean("replica"), ds.estimate.std("replica")
    return ds.assign(estimate=ds.estimate + (factor - 1) * (ds.estimate - mean) + shift * sd)


def test_an_outlier_at_the_end_blames_no_correct_filter(run):
    data, grid = {"values": [0.0] * 99 + [6.47]}, {"N": N, "law": "multinomial"}
    ds = run(LEVEL, data, 300, grid, output={"times": [89, 99]})
    assert not disagreements(ds)
    assert not disagreements(ds.drop_vars([name for name in ds if name.startswith("asymptotic")]))
    assert analysis.clt(ds, statistic="x").note.str.startswith("N is too small").all()
    (collapse,) = [finding for finding in analysis.findings(ds) if finding.name == "collapse"]
    assert (collapse.time, collapse.where["N"]) == (99, 1600)
    assert collapse.measured == pytest.approx(1 / (1 / ds.ess.sel(N=1600, time=99)).mean().item())
    assert collapse.text == f"At step 99 the effective sample size falls to {collapse.measured:.1f} of 1600."
    # Ten steps earlier N is ample, and nothing is excused.
    assert ("clt_variance", "x") in disagreements(stretched(ds, factor=1.5).sel(time=[89]))


def test_a_glitch_that_comes_and_goes_blames_no_correct_filter(run):
    """The two collapses tie the estimate to the likelihood in opposite ways, so no tie is seen."""
    data = {"values": [-2.26, -0.59, 1.07, 3.07, 0.17, 12.17, -2.27, 1.63]}
    ds = run(LEVEL, data, 500, {"N": [64, 256, 1024]}, output={"times": "last"})
    assert not disagreements(ds) and not disagreements(ds.sel(N=1024))


def test_a_lost_track_is_told_and_not_blamed(run):
    ds = run(
        {"name": "growth"}, {"values": GROWTH}, 500, {"N": N, "law": ["multinomial", "systematic"]}, seed=1
    )
    assert not disagreements(ds) and not disagreements(ds.isel(time=[-1]))
    lost = [finding for finding in analysis.findings(ds) if finding.name == "lost_track"]
    assert [finding.where["law"] for finding in lost] == ["multinomial", "systematic"]
    for finding in lost:
        errors = (
            (ds.estimate - ds.exact).sel(finding.where).sel(statistic="x", time=slice(finding.time, None))
        )
        assert 0.01 < finding.measured <= (abs(errors) > 3).mean("replica").max()
        assert f"of the replicas lose the track after step {finding.time - 1}" in finding.text


@pytest.fixture(scope="module")
def nile_with_an_outlier(run):
    flow = pd.read_csv(str(files("sweeps") / "studies" / "nile.csv"), index_col="year").volume.astype(float)
    flow[1901] += 1600
    model = LEVEL | {"initial_variance": 1e7, "state_variance": 1469.1, "observation_variance": 15099.0}
    grid = {"N": [250, 1000], "law": "multinomial"}
    return run(model, {"values": flow}, 1000, grid, output={"times": [1900, 1901, 1902, 1970]})


@pytest.mark.parametrize(
    ("fault", "check"),
    [
        ({"shift": 10}, "bias"),
        ({"shift": 0.5}, "bias"),
        ({"factor": 5}, "clt_variance"),
        ({"factor": 1.5**0.5}, "clt_variance"),
        ({"factor": 0.2}, "clt_variance"),
    ],
    ids=str,
)
def test_an_old_outlier_excuses_no_fault(nile_with_an_outlier, fault, check):
    last = stretched(nile_with_an_outlier.sel(time=[1970]), **fault)
    assert (check, "x") in disagreements(last)
    if check == "bias":
        assert (check, "x") in disagreements(last.drop_vars([n for n in last if n.startswith("asymptotic")]))


def test_an_old_outlier_is_told_in_the_datas_own_years(nile_with_an_outlier):
    ds = nile_with_an_outlier
    assert not any(disagreements(ds.sel(time=[year])) for year in (1901, 1902, 1970))
    assert "At 1901 the effective sample size falls to " in " ".join(f.text for f in analysis.findings(ds))


def test_no_advice_rests_on_a_rate_that_an_outlier_hides(run):
    ds = run(LEVEL, {"values": [0, 0, 0, 9]}, 200, {"N": N})
    row = analysis.advise(ds, rmse=0.1).iloc[0]
    assert pd.isna(row.N) and "supports no rate" in row.note and "add N = " in row.note
    assert not pd.isna(analysis.advise(ds, rmse=0.1, time=2).N[0])


def test_intervals_from_heavy_tails_cover_or_warn(run):
    grid, times = {"N": 500, "law": "multinomial"}, {"times": [3, 7, 8, 9, 10, 11]}
    pool = run({"name": "growth"}, {"values": GROWTH[:12]}, 20_000, grid, seed=1, output=times)
    asked = {"statistic": "x", "time": "all"}
    errors, variances = analysis.errors(cut(pool, 200), **asked), analysis.clt(cut(pool, 200), **asked)
    for found, truth in (
        (errors.squeeze(), analysis.errors(pool, **asked).error.squeeze()),
        (
            variances.set_index(["sweep", "time"]).to_xarray(),
            500 * pool.estimate.sel(statistic="x").var("replica").squeeze(),
        ),
    ):
        covers, warns = (found.low <= truth) & (truth <= found.high), found.warning != ""
        assert ((covers | warns).mean("sweep") >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / 100)).all()
        assert (covers.sel(time=[8, 9, 11]).mean("sweep") < 0.8).all(), "these need their warnings"
        assert (warns.sel(time=[3, 10]).mean("sweep") < 0.05).all()


def test_survivors_that_are_no_fair_sample_cannot_agree(run):
    Y = np.interp(
        np.arange(129), 16 * np.arange(9), [0, 0.173, 0.311, 0.202, 0.65, 0.612, 0.171, 0.253, 0.604]
    )
    data, grid = {"values": Y, "horizon": 1.0}, {"N": 400, "M": 8, "cap": 531}
    ds = run({"name": "ou_arctan"}, data, 1500, grid, seed=1, method="zakai", output={"times": [0.125, 1.0]})
    assert 0.3 < (ds.status == 3).mean() < 0.7
    assert all(c.verdict == "inconclusive" and "no fair sample" in c.note for c in analysis.checks(ds))
    assert "that lasted" in analysis.errors(ds, statistic="x").warning.item()
    assert "agrees" in {check.verdict for check in analysis.checks(ds.sel(time=[0.125]))}, "none had stopped"


def test_a_mode_that_every_replica_misses_is_told_and_not_blamed(run):
    """No particle starts in the third state, which the data then prove."""
    model = {
        "name": "poisson_hmm",
        "initial": [0.5, 0.5 - 1e-9, 1e-9],
        "transition": [[0.5, 0.5, 0], [0.5, 0.5, 0], [0, 0, 1]],
        "rates": [10, 12, 30],
    }
    ds = run(model, {"values": [30] * 5}, 200, {"N": [100, 400], "law": ["systematic", "multinomial"]})
    for one_law in (ds.isel(law=[0]), ds.isel(law=[1])):
        assert not disagreements(one_law)
        assert analysis.findings(one_law)[0].text.startswith("All of the replicas lose the track after step")


def test_a_law_that_makes_the_weights_collapse_is_not_excused_by_them(run, monkeypatch):
    """It ignores the weights, so the particles stay behind as the level climbs."""
    sweep = LEVEL, {"values": np.arange(16.0)}, 200, {"N": 1000, "law": "multinomial"}
    monkeypatch.setattr(faults, "EVEN", 1.0)
    with faults.biased_law("multinomial"):
        faulty = run(*sweep)
    assert faulty.ess.sel(time=15).median() < 3
    ds = run(*sweep).assign(faulty[["estimate", "log_likelihood", "ess"]])
    assert {("bias", "x"), ("clt_variance", "x")} <= disagreements(ds)


def test_a_healthy_sweep_has_no_findings_and_no_warnings(run):
    ds = run(LEVEL, {"values": [0.5, -0.3, 1.1, 0.8]}, 300, {"N": N, "law": ["multinomial", "bernoulli"]})
    assert not analysis.findings(ds) and not analysis.advise(ds, rmse=0.01).warning.any()
    assert not analysis.rates(ds).warning.any() and (analysis.errors(ds, time="all").warning == "").all()
    biased = ds.assign(estimate=ds.estimate + xr.ones_like(ds.exact) / 10)
    assert analysis.advise(biased, rmse=0.01).note.str.contains("points to a bias").all()


def test_a_step_that_few_particles_survive_blames_no_likelihood(run):
    """The log of a Poisson count of mean 5 has 1.4 times the variance that the limit gives it."""

    class Window(LocalLevel):
        def log_likelihood(self, t, x, y):
            return np.where(np.abs(y - x) < 0.3, 0.0, -np.inf)

    grid = {"N": 400, "law": "multinomial"}
    ds = run(Window(0, 1, 0.25), {"values": [0, 0.5, 1.9, 2]}, 2000, grid, output={"times": "last"})
    row = analysis.clt(ds, statistic="log_likelihood").iloc[0]
    assert row.low > 1.15 * row.expected and "very few particles" in row.note
    assert not disagreements(ds)


def test_a_level_far_from_zero_hides_no_fault(run):
    ds = run(LEVEL | {"initial_mean": 1e9}, {"values": [1e9, 1e9 + 1]}, 500, {"N": 400, "law": "multinomial"})
    assert not disagreements(ds)
    assert ("clt_variance", "x") in disagreements(stretched(ds, factor=1.5))


def test_replicas_that_select_at_different_steps_do_not_contradict_the_variance(tmp_path):
    """At step 2 the effective sample size tends to 0.45 N, and 30% of the replicas stay above 0.5 N."""
    spec = {"seed": 11, "replicas": 8000, "model": {"name": "stochastic_volatility"}, "data": {"steps": 10}}
    grid = {"N": 64, "law": "multinomial", "ess_threshold": 0.5}
    ds = sweeps.run(spec | {"grid": grid}, tmp_path / "s.zarr", workers=0, progress=False).load()
    row = analysis.clt(ds, statistic="log_likelihood").iloc[0]
    assert row.measured > 1.25 * row.expected
    assert row.verdict == "inconclusive" and "at other steps" in row.note
    doubled = ds.assign(log_likelihood=ds.log_likelihood * np.sqrt(2))
    assert analysis.clt(doubled, statistic="log_likelihood").verdict[0] == "disagrees"
    assert "disagrees" not in analysis.clt(ds, time="all").verdict.tolist()


@pytest.mark.parametrize("times", ["last", "all"])
def test_a_threshold_that_splits_the_replicas_unseen_or_long_ago_contradicts_no_variance(run, times):
    data, grid = {"values": [0.3, -0.6, 0.2, 1.1, 0.4, 1.5]}, {"N": 400, "law": ["poisson", "bernoulli"]}
    ds = run(LEVEL, data, 6000, grid | {"ess_threshold": 0.5}, output={"times": times})
    checks = analysis.checks(ds)
    assert "disagrees" not in {c.verdict for c in checks}
    assert any("ess_threshold" in c.note for c in checks if c.name == "population_variance")


def test_the_bias_left_by_an_outlier_need_not_fall_as_one_over_N(run):
    """One or two particles survive the outlier at either N, so the bias hardly changes."""
    y = [0.0, 1.5, -0.1, 13.0, 3.2, 4.7, 3.2, 1.9, 0.8, 2.5]
    ds = run(LEVEL, {"values": y}, 12_000, {"N": [64, 512], "law": "systematic"})
    for known, cause in ((ds, "are worth"), (ds.drop_dims("reference_order"), "uneven weights")):
        checks = [c for c in analysis.checks(known) if c.where["statistic"] == "x"]
        assert any(cause in c.note for c in checks)
        (check,) = [c for c in checks if c.name == "bias_rate"]
        assert check.low > -0.6 and check.verdict == "inconclusive" and "variance grows by" in check.note


def test_a_variance_that_a_minor_mode_holds_down_at_small_N_blames_no_rate(run):
    model = {"name": f"{models.__file__}:Robust"}
    data = {"values": [2.9, -1.0, -0.2, 1.3, -1.7, -1.1, 2.3, 3.3, 1.1, -1.6]}
    ds = run(model, data, 2000, {"N": [64, 256, 1024], "law": "stratified"})
    assert analysis.rates(ds, statistic="x").low.item() > -0.4
    assert not disagreements(ds)
    assert not disagreements(ds.drop_dims("reference_order"))


def test_a_spread_that_does_not_fall_with_N_is_no_excuse_for_itself(run):
    ds = run(LEVEL, {"steps": 6}, 1000, {"N": N, "law": "systematic"})
    noise = 0.15 * np.random.default_rng(0).standard_normal(ds.estimate.shape)  # the filter's sd is 0.79
    faulty = ds.assign(estimate=ds.estimate + noise)
    assert ("rate", "x") in disagreements(faulty)
    assert ("rate", "x") in disagreements(faulty.drop_dims("reference_order"))


@pytest.mark.parametrize("theory", [True, False])
def test_calm_series_do_not_hide_one_that_carries_the_variance(run, theory):
    calm, rough = [0.3, -0.2, 0.5, 0.1, -0.4, 0.2], [0.3, -0.2, 0.5, 0.1, 4.4, 2.2]
    model = {"name": "linear_gaussian", "transition_matrix": 0.5, "state_covariance": 0.4}
    series = {"rough": {"y": rough}} | {f"calm{k}": {"y": calm[: 6 - k % 3]} for k in range(11)}
    grid = {"N": [100, 400], "law": "multinomial"}
    ds = run(
        model | {"observation_covariance": 0.5}, {"values": series}, 300, grid, output={"theory": theory}
    )
    assert not [check for check in analysis.checks(ds) if check.verdict == "disagrees"]
    alone, together = (regime(Sweep(part, "x")).epsilon for part in (ds.isel(record=[0]), ds))
    assert (alone >= 1).all() and (together >= 1).all()
