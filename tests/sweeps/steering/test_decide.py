from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import analysis
import sweeps
from analysis.advice.needs import Need, OpenReason, need_of
from analysis.claims.verdicts import Basis, Check, Claim, Row
from analysis.data.status_counts import StatusCounts
from analysis.data.sweep import Sweep
from analysis.estimates import coverage_warnings, regime
from analysis.estimates.intervals import Interval
from sweeps.cli import app
from sweeps.running import load, open_run
from sweeps.steering import allocation, growth
from sweeps.steering.growth import GrowingRun

SPEC = {
    "replicas": 100,
    "model": {"name": "local_level"},
    "data": {"values": [0.3, -0.6, 0.2]},
    "grid": {"N": [200, 50, 800], "law": "multinomial"},
    "output": {"times": "last"},
}


def run(store, spec=SPEC, **options):
    return sweeps.run(spec, store, workers=0, **{"progress": False} | options).load()


def counts(ds):
    return (ds.status > 0).sum("replica").squeeze().to_series()


def inconclusive(ds):
    return sum(check.verdict == "inconclusive" for check in analysis.checks(ds))


@pytest.fixture(scope="module")
def decided(tmp_path_factory):
    store = tmp_path_factory.mktemp("decide") / "s.zarr"
    return store, run(store), run(store, decide=600)


def test_checks_are_settled_with_unequal_replicas(decided):
    _, before, after = decided
    assert inconclusive(before) > 10 and inconclusive(after) <= 2
    assert "disagrees" not in {check.verdict for check in analysis.checks(after)}
    assert counts(after).nunique() == 3


def test_added_replicas_are_those_of_an_even_sweep(decided, tmp_path):
    fewest = int(counts(decided[2]).min())
    even = run(tmp_path / "even.zarr", SPEC | {"replicas": fewest})
    assert fewest > 100
    xr.testing.assert_equal(even.estimate, decided[2].estimate.isel(replica=slice(fewest)))


def test_nothing_shows_as_pending(decided):
    store, _, after = decided
    assert not analysis.errors(after).pending.any()
    status = CliRunner().invoke(app, ["status", str(store)]).stdout
    assert "100.0%" in next(line for line in status.splitlines() if "done" in line)
    report = CliRunner().invoke(app, ["report", str(store), "--all"]).stdout
    assert "agrees" in report and "pending" not in report and "missing" not in report


def test_the_store_is_copied_resumed_and_extended(decided, tmp_path, capsys):
    store, after = tmp_path / "copy.zarr", decided[2]
    sweeps.merge([decided[0]], store)
    xr.testing.assert_equal(run(store).status, after.status)
    xr.testing.assert_equal(run(store, decide=600, progress=True).status, after.status)
    assert "No replica was added" in capsys.readouterr().err
    larger = run(store, SPEC | {"replicas": 150, "grid": SPEC["grid"] | {"N": [50, 1600]}})
    assert counts(larger).to_dict() == counts(after).to_dict() | {1600: 150}
    assert not analysis.errors(larger).pending.any()


@pytest.mark.parametrize("names", [["x^2"], ["log_likelihood", "x"]])
def test_a_look_may_take_one_statistic_s_regime_from_that_of_all(decided, names):
    whole, alone = Sweep(decided[1]), Sweep(decided[1], names)
    for function in (regime.regime, regime.variance_regime):
        function(whole)
        for name, found in function(whole.only(names)).values().items():
            assert found.broadcast_equals(getattr(function(alone), name))
    coverage_warnings.warnings(whole)
    assert coverage_warnings.warnings(whole.only(names)).broadcast_equals(coverage_warnings.warnings(alone))


def test_with_no_time_it_says_what_is_left(tmp_path, capsys):
    ds = run(tmp_path / "s.zarr", decide=0, progress=True)
    said = capsys.readouterr().err
    assert ds.sizes["replica"] == 100
    assert f"Inconclusive: {inconclusive(ds)} of" in said and "out of budget" in said


@pytest.mark.parametrize("options", [{"decide": bad} for bad in (-1, np.nan, np.inf, "9", True)])
def test_a_bad_budget_is_refused_before_any_work(tmp_path, options):
    with pytest.raises(sweeps.SweepError, match="number of CPU seconds"):
        run(tmp_path / "s.zarr", **options)
    assert not list(tmp_path.iterdir())


def test_a_part_is_refused(tmp_path):
    with pytest.raises(sweeps.SweepError, match="merge the parts"):
        run(tmp_path / "s.zarr", decide=1, part="1/2")


def test_the_cheapest_need_comes_first_and_other_cells_get_nothing():
    have, costs = np.full(3, 100.0), np.array([10.0, 1.0, 0.1])
    needs = [Need(None, OpenReason.BUDGET, shares={cell: 1.0}, factor=4, chance=0.8) for cell in (0, 1)]
    wanted = allocation.needed(needs, have, costs, 1e5)
    for seconds, after in {200: [100, 300, 100], 500: [120, 400, 100], 1e4: [400, 400, 100]}.items():
        assert allocation.afforded(needs, have, costs, wanted, seconds) == pytest.approx(after, abs=2)


def test_scarce_time_is_not_spent_on_a_verdict_that_is_too_dear():
    have, costs = np.full(2, 100.0), np.array([1.0, 50])
    needs = [Need(None, OpenReason.BUDGET, shares={cell: 1.0}, factor=4, chance=0.8) for cell in (0, 1)]
    wanted = allocation.needed(needs, have, costs, 1e5)
    assert allocation.afforded(needs, have, costs, wanted, 5300) == pytest.approx([400, 200], abs=2)
    assert allocation.afforded(needs, have, costs, wanted, 5300, 1e4) == pytest.approx([400, 100], abs=2)


def test_a_hopeless_cell_gets_a_second_opinion_only_if_its_replicas_are_few_and_cheap():
    obstacles = [
        OpenReason.LIMIT,
        OpenReason.CEILING,
        OpenReason.RECORDS,
        OpenReason.LIMIT,
        OpenReason.LOST,
    ]
    needs = [Need(None, obstacle, shares={cell: 1.0}) for cell, obstacle in enumerate(obstacles)]
    have, costs = np.array([200.0, 200, 200, 1500, 200]), np.array([3.0, 1, 2, 1, 1])
    asked = allocation.second_opinions(needs, have, costs, 2000, 6000)
    assert allocation.needed(asked, have, costs, 1e5) == pytest.approx([200, 2000, 2000, 1500, 200], abs=4)


def test_scarce_time_goes_to_two_likely_verdicts_and_not_to_one_firm_one():
    """Each mean is 0 ± 0.139 in a margin of 0.1. A search of all splits finds the best."""
    interval, claim = Interval(0.0, -0.139, 0.139, 200), Claim(0.0, 0.1)
    check = Check("mean", {}, 0.0, -0.139, 0.139, 0.0, "inconclusive")
    need = need_of(Row(check, 0, StatusCounts(), (), Basis({}, interval, claim, None, None)), 200, 500)
    needs, have, costs = [replace(need, shares={cell: 1.0}) for cell in (0, 1)], np.full(2, 200.0), np.ones(2)
    wanted = allocation.needed(needs, have, costs, 1e5)
    assert wanted.min() > 2000
    after = allocation.afforded(needs, have, costs, wanted, 1800)

    rng = np.random.default_rng(0)
    truth = rng.normal(
        0, (0.033**-2 + 200) ** -0.5, 20_000
    )  # given the forecast's prior, and the mean so far
    noise = rng.normal(size=truth.size)

    def settled(n):
        mean = ((n - 200) * truth + np.sqrt(n - 200) * noise) / n
        return np.mean(abs(mean) + 1.96 / np.sqrt(n) <= 0.1)

    best = max(settled(n) + settled(2200 - n) for n in range(200, 2001, 50))
    assert after.sum() <= 2200 and sum(map(settled, after)) > 0.9 * best > settled(2000)


@pytest.mark.parametrize("held_bytes", [2**27, 10**5])
def test_results_held_in_memory_are_those_on_disk(tmp_path, monkeypatch, held_bytes):
    """With little room, they are let go as the store grows."""
    monkeypatch.setattr(growth, "_HELD_BYTES", held_bytes)
    with open_run(*load(SPEC, tmp_path / "s.zarr"), {"workers": 0}, progress=False) as opened:
        growing = GrowingRun(opened)
        opened.complete()
        growing.hold_results()
        for cell, replicas in ((0, 130), (1, 120), (0, 5000)):
            assert opened.writer.copies
            growing.add({(cell,) + (0,) * (len(opened.sweep.axes) - 1): replicas}, np.inf)
            on_disk = xr.open_zarr(tmp_path / "s.zarr", chunks=None).sortby("N")
            xr.testing.assert_identical(growing.dataset(), on_disk)
        assert bool(opened.writer.copies) == (held_bytes > 10**5)
        assert counts(on_disk).to_dict() == {50: 5000, 200: 120, 800: 100}
        # The largest N does not count as unfinished, although it has far fewer replicas than another.
        assert Sweep(on_disk.load()).largest.values.ravel().tolist() == [False, False, True]


def test_a_slope_shares_replicas_as_one_over_the_root_of_their_cost():
    """1/n₀ + 1/n₁ = 2/2000 is met at least cost by 3000 and 1500, when the second costs four times more."""
    need = Need(None, OpenReason.BUDGET, shares={0: 0.5, 1: 0.5}, factor=20, chance=0.8)
    wanted = allocation.needed([need], np.full(2, 100.0), np.array([1.0, 4.0]), 1e5)
    assert wanted == pytest.approx([3000, 1500], rel=0.01)


def test_growth_calls_for_no_exact_answer_that_the_store_has_no_room_for(tmp_path):
    """The variances in other orders come only with sweeps beside which they cost little."""
    spec = SPEC | {"data": {"steps": 30}, "grid": {"N": 20, "law": "systematic"}}
    sweep, path = load(spec, tmp_path / "s.zarr")
    assert replace(sweep, replicas=10**7).products != sweep.products
    with open_run(sweep, path, {"workers": 0}) as opened:
        GrowingRun(opened)
        assert replace(opened.sweep, replicas=10**7).products == sweep.products
