"""Real signals and real limits, on real processes."""

import os
import signal
from contextlib import suppress

import psutil
import pytest

import sweeps

# Nothing is written on a timer, so what is found afterwards was written on the way out.
HELD_BACK = """
from sweeps.store.writer import Writer
def note(writer):
    open(f"{sum(len(piece.status) for piece in writer._pieces)}.taken", "w").close()
Writer.flush_if_due = note
"""


def done_replicas():
    with suppress(sweeps.SweepError):  # not made yet
        return int((sweeps.open("walk.zarr").status == 1).sum())


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_a_killed_driver_leaves_its_work_and_neither_lock_nor_workers(
    project, start, bips, until, assert_as_unbroken
):
    (project / "stall").touch()
    driver = start("--workers", "1")
    until(lambda: done_replicas() == 3)  # written though the run is far from its end
    second = bips("run", "walk.toml", "--workers", "0")
    assert second.code == 1
    assert "walk.zarr is being written by another run" in second.err
    (project / "link.zarr").symlink_to("walk.zarr")
    assert "another run" in bips("run", "walk.toml", "--workers", "0", "-o", "link.zarr").err
    assert "pending 3 50.0%" in " ".join(bips("status", "walk.zarr").out.split())

    workers = driver.children(recursive=True)
    assert workers
    driver.kill()
    driver.wait()
    until(lambda: all(map(is_gone, workers)))
    kept = sweeps.open("walk.zarr").seconds.sel(sigma=1).load()
    (project / "stall").unlink()
    assert "ran 3 replicas; 3 were there already" in bips("run", "walk.toml", "--workers", "0").out
    assert sweeps.open("walk.zarr").seconds.sel(sigma=1).equals(kept)
    assert_as_unbroken()


def test_a_killed_worker_costs_nothing(project, start, until, assert_as_unbroken):
    (project / "stall").touch()
    driver = start("--workers", "2")
    os.kill(int(until(lambda: list(project.glob("*.stalled")))[0].stem), signal.SIGKILL)
    (project / "stall").unlink()
    _, errors = driver.communicate(timeout=120)
    assert driver.returncode == 0
    assert "Traceback" not in errors
    assert_as_unbroken()


@pytest.mark.parametrize(("workers", "number"), [("0", signal.SIGTERM), ("1", signal.SIGINT)])
def test_ctrl_c_keeps_what_was_finished(workers, number, project, start, bips, until, assert_as_unbroken):
    (project / "stall").touch()
    driver = start("--workers", workers, before=HELD_BACK)
    until(lambda: list(project.glob("*.stalled")) and (project / "3.taken").exists())
    assert done_replicas() == 0
    started = driver.children(recursive=True)
    os.killpg(driver.pid, number)
    _, errors = driver.communicate(timeout=120)
    assert driver.returncode == 130
    assert "Interrupted. Finished work is in walk.zarr" in errors
    assert "Traceback" not in errors
    until(lambda: all(map(is_gone, started)))
    (project / "stall").unlink()
    assert "ran 3 replicas; 3 were there already" in bips("run", "walk.toml", "--workers", "0").out
    assert_as_unbroken()


@pytest.mark.parametrize("when", ["making the store", "writing results"])
def test_a_full_disk_is_a_clear_error_and_resumable(when, project, bips, monkeypatch):
    monkeypatch.setattr("sys.dont_write_bytecode", True)  # Python would keep a .pyc that the limit cut short
    resource = pytest.importorskip("resource")
    text = (project / "walk.toml").read_text().replace("20_000", "10")
    (project / "walk.toml").write_text(text.replace("replicas = 3", "replicas = 1500"))
    expected = sweeps.run("walk.toml", "roomy.zarr", workers=0).drop_vars("seconds")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000 if when == "writing results" else 5000, limits[1]))
    try:
        full = bips("run", "walk.toml", "--workers", "0")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert full.code == 1
    assert "walk.zarr: the disk is full" in full.err
    assert done_replicas() == (0 if when == "writing results" else None)
    assert not list(project.rglob("*.partial"))
    assert sweeps.run("walk.toml", workers=0).drop_vars("seconds").equals(expected)
