from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import analysis
import sweeps
from analysis.advice.needs import Need, Obstacle
from analysis.data.sweep import Sweep
from sweeps.cli import app
from sweeps.running import load, open_run
from sweeps.steering import allocation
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


def test_nothing_shows_as_pending_and_the_largest_N_stays(decided):
    store, _, after = decided
    assert counts(after)[50] > 2 * counts(after)[800]
    assert Sweep(after).largest.values.ravel().tolist() == [False, False, True]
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
    needs = [Need(None, Obstacle.BUDGET, shares={cell: 1.0}, factor=4, chance=0.8) for cell in (0, 1)]
    steps = allocation.steps(needs, have, costs, 1e5)
    assert allocation.afforded(steps, have, costs, 500, False) == pytest.approx([100, 400, 100], abs=2)
    assert allocation.afforded(steps, have, costs, 1e4, False) == pytest.approx([400, 400, 100], abs=2)


def test_a_slope_shares_replicas_as_one_over_the_root_of_their_cost():
    """1/n₀ + 1/n₁ = 2/2000 is met at least cost by 3000 and 1500, when the second costs four times more."""
    need = Need(None, Obstacle.BUDGET, shares={0: 0.5, 1: 0.5}, factor=20, chance=0.8)
    (step,) = allocation.steps([need], np.full(2, 100.0), np.array([1.0, 4.0]), 1e5)
    assert step.counts == pytest.approx([3000, 1500], rel=0.01)


def test_growth_calls_for_no_exact_answer_that_the_store_has_no_room_for(tmp_path):
    """The variances in other orders come only with sweeps beside which they cost little."""
    spec = SPEC | {"data": {"steps": 30}, "grid": {"N": 20, "law": "systematic"}}
    sweep, path = load(spec, tmp_path / "s.zarr")
    assert replace(sweep, replicas=10**7).products != sweep.products
    with open_run(sweep, path, {"workers": 0}) as opened:
        GrowingRun(opened)
        assert replace(opened.sweep, replicas=10**7).products == sweep.products
