"""Real schedulers, workers and batch jobs, all on loopback."""

import json
import os
import shlex
import signal
import subprocess
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

import dask.config
import psutil
import pytest

from cluster.security import CERTIFICATE, KEY, write_keys

PATIENCE = 120  # seconds after which a test has hung


def _gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def gone():
    return _gone


@pytest.fixture
def outcomes():
    """Stream tasks through a pool, and give each task's outcome. `each_turn` sees those so far."""

    def run(pool, function, tasks, each_turn=lambda found: None):
        remaining, found = iter(tasks), {}
        deadline = time.monotonic() + PATIENCE
        with closing(pool.stream(function, lambda: next(remaining, None))) as stream:
            for batch in stream:
                for task, outcome in batch:
                    assert task not in found, "a task had two outcomes"
                    found[task] = outcome
                each_turn(found)
                assert time.monotonic() < deadline, "the stream hangs"
        return found

    return run


@pytest.fixture
def listening():
    """The (host, port) pairs that this process and its descendants have begun to listen on."""

    def sockets():
        found = set()
        for process in [psutil.Process(), *psutil.Process().children(recursive=True)]:
            with suppress(psutil.Error):
                found |= {tuple(c.laddr) for c in process.net_connections() if c.status == psutil.CONN_LISTEN}
        return found

    before = sockets()
    return lambda: sockets() - before


class SeparateCluster:
    """`dask scheduler` and `dask worker` with TLS, started as a user would, in a folder of their own."""

    def __init__(self, folder, until):
        self.folder = folder
        self.file = folder / "scheduler.json"
        write_keys(folder / "keys")
        certificate, key = str(folder / "keys" / CERTIFICATE), str(folder / "keys" / KEY)
        self.settings = {
            "distributed.comm.tls.ca-file": certificate,
            "distributed.comm.tls.client.cert": certificate,
            "distributed.comm.tls.client.key": key,
        }
        self.environment = {
            "DASK_" + name.upper().replace(".", "__").replace("-", "_"): value
            for name, value in self.settings.items()
        }
        self._flags = [
            *("--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key, "--protocol", "tls"),
            *("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
        ]
        self.workers = []
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", self.file)
        self.address = until(self._written_address)

    def add_worker(self, first_on_path=None, **environment):
        if first_on_path:
            environment["PYTHONPATH"] = f"{first_on_path}{os.pathsep}{os.environ.get('PYTHONPATH', '')}"
        flags = ["--nthreads", "1", "--no-nanny", "--memory-limit", "2GB", "--local-directory", self.folder]
        self.workers.append(self._start("worker", self.address, *flags, **environment))
        return self.workers[-1]

    def stop_workers(self):
        while self.workers:
            worker = self.workers.pop()
            worker.kill()
            worker.wait()

    def close(self):
        self.stop_workers()
        self.scheduler.kill()
        self.scheduler.wait()

    def _start(self, *arguments, **environment):
        with (self.folder / "log").open("a") as log:
            command = [sys.executable, "-m", "dask", *arguments, *self._flags]
            return subprocess.Popen(command, cwd=self.folder, env=os.environ | environment, stderr=log)

    def _written_address(self):
        with suppress(OSError, ValueError):
            return json.loads(self.file.read_text())["address"]


@pytest.fixture(scope="session")
def _separate(tmp_path_factory, until):
    with closing(SeparateCluster(tmp_path_factory.mktemp("elsewhere"), until)) as cluster:
        yield cluster


@pytest.fixture
def separate(_separate):
    """A running TLS scheduler with no workers yet. Dask's configuration names its certificates."""
    with dask.config.set(_separate.settings):
        yield _separate
    _separate.stop_workers()


@pytest.fixture
def doomed(tmp_path, until):
    """Like `separate`, for a test that kills the scheduler."""
    with closing(SeparateCluster(tmp_path, until)) as cluster, dask.config.set(cluster.settings):
        yield cluster


class StandInQueue:
    def __init__(self, folder):
        self.folder = folder
        self.shared = folder / "shared disk"
        (folder / "node").mkdir(parents=True)

    def cluster_file(self, system="slurm", **keys):
        """Install the system's commands, and write a cluster file for it."""
        program = [sys.executable, "-S", str(Path(__file__).with_name("stand_in_queue.py")), str(self.folder)]
        for command in ("sbatch", "squeue", "scancel") if system == "slurm" else ("qsub", "qstat", "qdel"):
            (self.folder / command).write_text(f'#!/bin/sh\n{shlex.join(program)} {system} {command} "$@"\n')
            (self.folder / command).chmod(0o755)
        table = {"system": system, "cores": 1, "memory": "2 GB", "walltime": "01:00:00", "max_jobs": 1}
        table |= {"host": "127.0.0.1", "shared_directory": str(self.shared), **keys}
        path = self.folder / "hpc.toml"
        path.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in table.items()))
        return path

    def scripts(self):
        return [path.read_text() for path in sorted(self.folder.glob("*.sh"))]

    def jobs(self):
        return sorted(path.stem for path in self.folder.glob("*.pid"))

    def cancel(self, *jobs):
        for job in jobs:
            self.signal(job, signal.SIGKILL)
            (self.folder / f"{job}.pid").unlink(missing_ok=True)

    def signal(self, job, number):
        with suppress(FileNotFoundError, ProcessLookupError):
            os.killpg(int((self.folder / f"{job}.pid").read_text()), number)


@pytest.fixture
def queue(tmp_path, monkeypatch):
    stand_in = StandInQueue(tmp_path / "queue")
    monkeypatch.setattr("cluster.jobqueue.adaptive.INTERVAL", 0.1)
    monkeypatch.setenv("PATH", f"{stand_in.folder}{os.pathsep}{os.environ['PATH']}")
    yield stand_in
    stand_in.cancel(*stand_in.jobs())
