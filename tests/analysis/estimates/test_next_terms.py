"""Many replicas resolve the terms that a limit leaves out. They die away as N grows, and a fault does not."""

import numpy as np
import pytest
import xarray as xr

import analysis
import sweeps
from benchmarks.calibration import gallery


def disagreements(ds):
    found = [check for check in analysis.checks(ds) if check.verdict == "disagrees"]
    return {(c.name, c.where.get("N")) for c in found if c.where["statistic"] != "x^2"}


@pytest.fixture
def run(tmp_path):
    def run(model, seed, replicas):
        spec = gallery.spec(model, seed) | {"replicas": replicas, "output": {"times": "last"}}
        return sweeps.run(spec, tmp_path / "a.zarr", workers=0, progress=False).load()

    return run


@pytest.fixture(scope="module")
def inflated(synthetic):
    """With the variance at N = 100, 400 and 1600 multiplied by three factors. ε is 0.1 at the first."""
    ds = synthetic(replicas=20_000).sel(statistic=["x"]).drop_vars("log_likelihood")
    ds["ess"] = 0.25 * ds.population

    def inflated(*factors):
        stretch = xr.DataArray(np.sqrt(factors), {"N": ds.N})
        return ds.assign(estimate=(ds.estimate - ds.exact) * stretch + ds.exact)

    return inflated


def test_a_small_N_is_no_nearer_the_limit_than_a_larger_one(run):
    """At N = 64 no replica recovers from a sharp turn, so all look alike. At 256 some do."""
    ds = run("velocity", 17, 6000)
    row = analysis.clt(ds, statistic="x[1]").iloc[0]
    assert row.low > 1.8 * row.expected and analysis.rates(ds, statistic="x[1]").high.item() < -0.6
    assert not disagreements(ds)
    assert not disagreements(ds.drop_vars([name for name in ds if name.startswith("asymptotic")]))


def test_a_second_mode_that_N_slowly_fills_in_blames_no_rate(run):
    ds = run("growth-cauchy", 30, 8000)
    assert analysis.rates(ds, statistic="x").low.item() > -0.36
    assert not disagreements(ds)


def test_a_small_bias_need_not_fall_while_the_likelihood_is_far_from_its_limit(run):
    checks = analysis.checks(run("four-dimensions", 33, 3000))
    (check,) = [c for c in checks if (c.name, c.where["statistic"]) == ("bias_rate", "x[0]")]
    assert check.low > -0.5 and check.verdict == "inconclusive" and "log-likelihood's variance" in check.note


@pytest.mark.parametrize("factors", [(2.0, 1.25, 1.06), (0.5, 0.85, 0.96)])
def test_a_variance_that_closes_in_on_its_limit_is_not_blamed(inflated, factors):
    ds = inflated(*factors)
    assert not disagreements(ds)
    assert analysis.clt(ds).verdict.tolist()[::2] == ["inconclusive", "agrees"]
    assert "nearer its limit at a larger N" in analysis.clt(ds).note[0]
    assert not disagreements(ds.sel(N=[100, 1600]))
    assert "still bending" in analysis.rates(ds.drop_vars("asymptotic_variance")).note.item()
    assert disagreements(ds.sel(N=[100])) == {("clt_variance", 100)}, "one N cannot show it"


@pytest.mark.parametrize(
    ("factors", "caught"),
    [
        ((1.5, 1.5, 1.5), {("clt_variance", N) for N in (100, 400, 1600)}),
        ((2.4, 1.7, 1.5), {("clt_variance", 1600)}),  # it closes in on another limit
        ((2.4, 1.9, 1.8), {("clt_variance", N) for N in (100, 400, 1600)}),  # and more slowly
        ((1, 2, 4), {("rate", None)}),  # a wrong rate
        ((4, 2, 1), {("rate", None)}),
        ((2, 1, 0.5), {("rate", None)}),
        ((1.2, 1.8, 4.2), {("rate", None)}),  # a floor
        ((1, 3, 7), {("rate", None)}),  # it bends, but toward a wrong rate
        ((1, 2.5, 1), {("clt_variance", 400)}),  # far more than any symptom tells of
    ],
)
def test_a_fault_does_not_pass_for_next_terms(inflated, factors, caught):
    assert caught <= disagreements(inflated(*factors))


def test_a_fault_in_some_replicas_is_not_excused_by_the_tails_that_it_gives_the_largest_N(inflated):
    ds = inflated(1, 1, 1)
    faulty = ds.assign(estimate=ds.estimate + 0.35 * (ds.replica % 10 == 0))
    assert "far from normal" in analysis.clt(faulty).note[2]
    assert {("clt_variance", 100), ("clt_variance", 400)} <= disagreements(faulty)


def test_a_rate_that_rises_and_then_settles_is_not_blamed(synthetic):
    ds = synthetic(N=(12, 24, 48, 96, 192, 384), replicas=20_000).sel(statistic=["x"])
    ds = ds.drop_vars(["log_likelihood", "asymptotic_variance"]).assign(ess=0.5 * ds.population)
    stretch = xr.DataArray(np.sqrt([2.9, 3.6, 2.4, 1.4, 1.15, 1.08]), {"N": ds.N})
    row = analysis.rates(ds.assign(estimate=(ds.estimate - ds.exact) * stretch + ds.exact)).iloc[0]
    assert row.high < -0.65 and row.verdict == "inconclusive" and "still bending" in row.note
