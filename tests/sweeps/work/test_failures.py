"""A cell that fails costs only itself, is reported, and can be tried again."""

import json
from dataclasses import dataclass

import numpy as np
import pytest

import bips_core
import sweeps
from bips_core.errors import ModelError, NoExactAnswer
from sweeps.running import load, run_sweep
from sweeps.work import dispatch, worker

CELL = "N=20000, law=systematic, period=1, sigma=2"


def statuses():
    return sweeps.open("walk.zarr").status.squeeze().values.tolist()


def test_a_cell_that_raises(project, bips, assert_as_unbroken):
    (project / "raise").touch()
    error = f"{CELL}: Walk.transition at step 2 raised ValueError: out of range (walk.py, line 18)"
    first = bips("run", "walk.toml", "--workers", "0")
    assert first.code == 1
    assert "3 replicas failed" in first.err
    assert error in first.err
    assert statuses() == [[1, 1, 1], [4, 4, 4]]
    assert sweeps.open("walk.zarr").estimate.sel(sigma=2).isnull().all()
    assert error in bips("status", "walk.zarr").out

    (project / "raise").unlink()
    again = bips("run", "walk.toml", "--workers", "0")
    assert (again.code, statuses()[1]) == (1, [4, 4, 4])
    assert error in again.err
    assert "3 of 6" in bips("run", "walk.toml", "--retry-failed", "--dry-run").out
    retried = bips("run", "walk.toml", "--workers", "0", "--retry-failed")
    assert retried.code == 0
    assert "ran 3 replicas" in retried.out
    assert "failed" not in bips("status", "walk.zarr").out
    assert_as_unbroken()


def test_a_cell_that_kills_its_workers(project, bips, monkeypatch, assert_as_unbroken):
    (project / "crash").touch()
    monkeypatch.setattr("cluster.local.ALLOWED_FAILURES", 2)
    ended = bips("run", "walk.toml", "--workers", "2")
    assert ended.code == 1
    assert statuses() == [[1, 1, 1], [4, 4, 4]]
    assert f"failed at {CELL}: its worker died" in bips("status", "walk.zarr").out
    (project / "crash").unlink()
    assert bips("run", "walk.toml", "--workers", "0", "--retry-failed").code == 0
    assert_as_unbroken()


def test_a_task_that_is_lost_whole_is_blamed_on_its_own_cell(project, monkeypatch):
    lost = []

    def run_task(task):
        if any(job.cell.labels["sigma"] == 2 for job in task.jobs):
            lost.append(len(task.jobs))
            raise OSError("lost")
        return worker.run_task(task)

    monkeypatch.setattr("sweeps.work.driver.run_task", run_task)
    monkeypatch.setattr(dispatch, "SHORTEST_SECONDS", 1e6)
    monkeypatch.setattr(dispatch, "TASK_SECONDS", 1e6)
    with pytest.raises(sweeps.SweepError, match=f"{CELL}: OSError: lost"):
        sweeps.run("walk.toml", workers=0)
    assert lost == [2, 1]
    assert statuses() == [[1, 1, 1], [4, 4, 4]]


def test_a_spec_that_leaves_out_the_failed_cell_succeeds_and_keeps_its_error(project, bips):
    (project / "raise").touch()
    bips("run", "walk.toml", "--workers", "0")
    (project / "walk.toml").write_text((project / "walk.toml").read_text().replace("[1, 2]", "[1]"))
    assert bips("run", "walk.toml", "--workers", "0", "--retry-failed").code == 0
    assert statuses() == [[1, 1, 1], [4, 4, 4]]
    assert "out of range" in bips("status", "walk.zarr").out


@dataclass(frozen=True)
class Fragile(bips_core.Model):
    """About one block in three meets a NaN."""

    def initial(self, rng, n):
        return rng.standard_normal(n)

    def transition(self, rng, t, x):
        return x + rng.standard_normal(len(x))

    def log_likelihood(self, t, x, y):
        return np.where(x > 4.05, np.nan, -0.5 * (y - x) ** 2)


def test_which_replicas_fail_does_not_depend_on_the_size_of_tasks(tmp_path, monkeypatch):
    spec = {"replicas": 60, "model": Fragile, "data": {"values": [0.0]}, "grid": {"N": 5000}}
    found = []
    for seconds in (1e-9, 1e3):
        monkeypatch.setattr(dispatch, "SHORTEST_SECONDS", seconds)
        monkeypatch.setattr(dispatch, "TASK_SECONDS", seconds)
        with pytest.raises(sweeps.SweepError, match="log_likelihood at step 0 gave a log-weight of NaN"):
            sweeps.run(spec, tmp_path / f"{seconds}.zarr", workers=0)
        found.append(sweeps.open(tmp_path / f"{seconds}.zarr").drop_vars("seconds"))
    assert found[0].equals(found[1])
    assert set(np.unique(found[0].status)) == {1, 4}


SIMULATED = {
    "replicas": 2,
    "model": {"name": "stochastic_volatility", "mu": -1.0, "rho": 0.9, "sigma": 0.3},
    "data": {"steps": 2, "records": 3},
    "grid": {"N": 10},
    "output": {"theory": False},
}


def raising(error):
    def function(*arguments):
        raise error

    return function


@pytest.mark.parametrize("error", [ModelError(), SystemExit(), MemoryError(), NoExactAnswer("why")])
def test_no_exception_passes_for_success(error, tmp_path, monkeypatch):
    monkeypatch.setattr(worker, "run_replicas", raising(error))
    with pytest.raises(sweeps.SweepError, match=type(error).__name__):
        sweeps.run(SIMULATED, tmp_path / "s.zarr", workers=0)
    assert (sweeps.open(tmp_path / "s.zarr").status == 4).all()


def test_records_that_fail_hold_up_only_their_own_replicas(tmp_path, monkeypatch):
    store = tmp_path / "s.zarr"
    sweeps.run(SIMULATED | {"replicas": 1, "data": {"steps": 2}}, store, workers=0)
    with monkeypatch.context() as patch:
        patch.setattr(worker, "simulate", raising(OverflowError("too far")))
        outcome = run_sweep(
            *load(SIMULATED, store), {"workers": 0}, verify=False, retry_failed=False, progress=False
        )
    ds = sweeps.open(store)
    assert ds.status.squeeze().values.tolist() == [[1, 1], [0, 0], [0, 0]]
    assert (outcome.computed, outcome.already_done) == (1, 1)
    assert "2 records or exact answers failed" in outcome.failure
    assert json.loads(ds.failures) == [{"where": {"product": "records"}, "error": "OverflowError: too far"}]
    mended = sweeps.run(SIMULATED, store, workers=0, retry_failed=True)
    assert mended.estimate.equals(sweeps.run(SIMULATED, tmp_path / "whole.zarr", workers=0).estimate)
