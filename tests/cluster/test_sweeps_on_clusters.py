"""Whole sweeps, with a user's own model and data, on workers that can read neither."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest
import xarray as xr
from distributed import Client
from typer.testing import CliRunner

import sweeps
from sweeps.cli import app

BIPS = Path(sys.executable).with_name("bips")

# A worker that runs the model signs in, and waits until `WORKERS` have: so a test can stop it in mid-task.
MODEL = """
import os, pathlib, time
from dataclasses import dataclass
import bips_core

@dataclass(frozen=True)
class Walk(bips_core.Model):
    sigma: float = 1.0

    def initial(self, rng, n):
        if "SIGN_IN" in os.environ:
            folder = pathlib.Path(os.environ["SIGN_IN"])
            (folder / str(os.getpid())).touch()
            while len(os.listdir(folder)) < int(os.environ["WORKERS"]):
                time.sleep(0.05)
        return rng.standard_normal(n)

    def transition(self, rng, t, x):
        return 0.9 * x + self.sigma * rng.standard_normal(len(x))

    def log_likelihood(self, t, x, y):
        return -0.5 * (y - x) ** 2
"""

SPEC = """
seed = 5
replicas = 60

[model]
name = "walk.py:Walk"
sigma = 0.7

[data]
file = "walk.csv"
columns = ["y"]

[grid]
N = [50, 400, 2000]
law = ["systematic", "bernoulli"]
"""


@pytest.fixture
def spec(tmp_path):
    folder = tmp_path / "project"
    folder.mkdir()
    (folder / "walk.py").write_text(MODEL)
    (folder / "walk.csv").write_text("y\n0.3\n-1.2\n0.8\n2.1\n1.4\n")
    (folder / "walk.toml").write_text(SPEC)
    return folder / "walk.toml"


@pytest.fixture
def assert_same_as_local(spec, tmp_path):
    expected = sweeps.run(spec, tmp_path / "local.zarr", workers=0).drop_vars("seconds").load()
    assert (expected.status == 1).all()
    return lambda store: xr.testing.assert_equal(sweeps.open(store).drop_vars("seconds"), expected)


@pytest.fixture
def sign_in(tmp_path):
    (tmp_path / "signed").mkdir()
    return tmp_path / "signed"


def test_model_and_data_reach_tls_workers_that_join_after_the_files_are_gone(
    spec, separate, assert_same_as_local, sign_in, until
):
    command = [BIPS, "run", spec.name, "-o", "../remote.zarr", "--scheduler", separate.file]
    with subprocess.Popen(command, cwd=spec.parent, env=os.environ | separate.environment) as driver:
        try:
            first = separate.add_worker(SIGN_IN=str(sign_in), WORKERS="2")
            until(lambda: os.listdir(sign_in) or driver.poll() is not None)
            for path in spec.parent.glob("walk.*"):
                path.unlink()
            first.kill()
            separate.add_worker(SIGN_IN=str(sign_in), WORKERS="2")
            assert driver.wait(120) == 0
        finally:
            driver.kill()
    assert set(os.listdir(sign_in)) == {str(worker.pid) for worker in separate.workers}
    assert_same_as_local(spec.parents[1] / "remote.zarr")


def test_a_sweep_runs_on_the_users_client(spec, separate, assert_same_as_local, sign_in, tmp_path):
    separate.add_worker(SIGN_IN=str(sign_in), WORKERS="1")
    with Client(separate.address, set_as_default=False) as client:
        sweeps.run(spec, tmp_path / "remote.zarr", client=client)
        assert client.status == "running"
    assert os.listdir(sign_in)
    assert_same_as_local(tmp_path / "remote.zarr")


def test_a_sweep_outlives_a_cancelled_job(spec, queue, assert_same_as_local, sign_in, tmp_path, until):
    path = queue.cluster_file(prologue=[f"export SIGN_IN={sign_in} WORKERS=2"])
    canceller = threading.Thread(target=lambda: until(lambda: os.listdir(sign_in)) and queue.cancel("101"))
    canceller.start()
    sweeps.run(spec, tmp_path / "batch.zarr", cluster=path)
    canceller.join()
    assert len(queue.scripts()) == 2
    assert not queue.jobs()
    assert_same_as_local(tmp_path / "batch.zarr")


def test_a_worker_with_another_numpy_and_source_ends_the_command_with_a_message(
    spec, separate, sign_in, tmp_path
):
    (tmp_path / "numpy-1.0.dist-info").mkdir()
    (tmp_path / "numpy-1.0.dist-info" / "METADATA").write_text("Name: numpy\nVersion: 1.0\n")
    (tmp_path / "bips_core.py").touch()
    separate.add_worker(first_on_path=str(tmp_path), SIGN_IN=str(sign_in), WORKERS="1")
    command = [BIPS, "run", spec, "-o", tmp_path / "remote.zarr", "--scheduler", separate.address]
    done = subprocess.run(
        command, env=os.environ | separate.environment, capture_output=True, text=True, timeout=120
    )
    assert done.returncode != 0
    assert "numpy is 1.0 there" in " ".join(done.stderr.split())
    assert "the source of bips_core is" in " ".join(done.stderr.split())
    assert "Traceback" not in done.stderr
    assert not os.listdir(sign_in)


def test_a_dry_run_submits_nothing(spec, queue, tmp_path):
    command = ["run", spec, "-o", tmp_path / "batch.zarr", "--cluster", queue.cluster_file(min_jobs=1)]
    assert "360 of 360" in CliRunner().invoke(app, [*map(str, command), "--dry-run"]).output
    assert not queue.scripts()
