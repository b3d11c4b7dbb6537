"""A user's project whose model can be told to stall, raise or crash, and the command run on it."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from types import SimpleNamespace

import psutil
import pytest
import xarray as xr

import sweeps
from sweeps.cli import main

# A file named after a fault switches it on, in the cell with sigma = 2, with no change to the source.
MODEL = """
import os, pathlib, signal, time
from dataclasses import dataclass
import bips_core

HERE = pathlib.Path()

@dataclass(frozen=True)
class Walk(bips_core.Model):
    sigma: float = 1.0

    def initial(self, rng, n):
        return rng.standard_normal(n)

    def transition(self, rng, t, x):
        if self.sigma == 2 and t == 2:
            if (HERE / "raise").exists():
                raise ValueError("out of range")
            if (HERE / "crash").exists():
                os.kill(os.getpid(), signal.SIGKILL)
            while (HERE / "stall").exists():
                (HERE / f"{os.getpid()}.stalled").touch()
                time.sleep(0.05)
        return x + self.sigma * rng.standard_normal(len(x))

    def log_likelihood(self, t, x, y):
        return -0.5 * (y - x) ** 2
"""

# At this N each replica is a block.
SPEC = """
seed = 2
replicas = 3

[model]
name = "walk.py:Walk"

[data]
values = [0.3, -1.2, 0.8, 2.1, 1.4, 0.2, -0.4, 0.1, 0.9, 1.1]

[grid]
N = 20_000

[grid.model]
sigma = [1, 2]

[output]
theory = false
"""

DRIVER = """
import signal, sweeps.cli, sweeps.work.dispatch
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background shell ignores it
sweeps.work.dispatch.TASK_JOBS = 1  # so that the cell that stalls holds up no other
{}
sweeps.cli.main()
"""


def _write_project(folder):
    (folder / "walk.py").write_text(MODEL)
    (folder / "walk.toml").write_text(SPEC)
    return folder


@pytest.fixture
def project(tmp_path, monkeypatch):
    """The working directory, with walk.toml in it."""
    monkeypatch.chdir(_write_project(tmp_path))
    return tmp_path


@pytest.fixture(scope="session")
def _unbroken(tmp_path_factory):
    folder = _write_project(tmp_path_factory.mktemp("unbroken"))
    return sweeps.run(folder / "walk.toml", folder / "walk.zarr", workers=0, progress=False).load()


@pytest.fixture
def assert_as_unbroken(_unbroken):
    def check():
        ds = sweeps.open("walk.zarr")
        xr.testing.assert_equal(ds.drop_vars("seconds"), _unbroken.drop_vars("seconds"))
        assert (ds.status == 1).all()
        assert ds.attrs["failures"] == "[]"

    return check


@pytest.fixture
def bips(project, monkeypatch, capsys):
    """The command, in this process. What would end it in a traceback fails the test."""

    def run(*arguments):
        capsys.readouterr()
        with monkeypatch.context() as patch, pytest.raises(SystemExit) as ending:
            patch.setattr(sys, "argv", ["bips", *arguments])
            patch.setattr("sweeps.cli.signal", SimpleNamespace())  # pytest keeps its own handlers
            patch.setattr(os, "environ", os.environ.copy())
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(code=ending.value.code, out=out, err=err)

    return run


@pytest.fixture
def start(project):
    """`bips run walk.toml` as a process of its own, in its own group as under a shell."""
    drivers = []

    def start(*arguments, before=""):
        command = [sys.executable, "-c", DRIVER.format(before), "run", "walk.toml", *arguments]
        drivers.append(psutil.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True))
        return drivers[-1]

    yield start
    for driver in drivers:
        with suppress(psutil.NoSuchProcess):
            driver.send_signal(signal.SIGKILL)
        driver.communicate()
