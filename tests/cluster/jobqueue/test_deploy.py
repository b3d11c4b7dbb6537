"""Batch queues, through stand-in commands that start real workers."""

import itertools
import os
import signal
import socket
import ssl
import stat
import subprocess
import sys
import time
from types import SimpleNamespace

import dask.config
import pytest

from cluster import ClusterError, Failure, connect
from cluster.jobqueue.commands import lifetime
from cluster.jobqueue.deploy import scheduler_host
from cluster.jobqueue.settings import read_settings

HEADERS = {
    "slurm": ["#SBATCH -p long", "#SBATCH -A stats", "#SBATCH -t 26:00:00", "#SBATCH --cpus-per-task=2"],
    "pbs": ["#PBS -q long", "#PBS -A stats", "#PBS -l walltime=26:00:00", "#PBS -l select=1:ncpus=2"],
    "sge": ["#$ -q long", "#$ -P stats", "#$ -l h_rt=26:00:00", "#$ -pe smp 2"],
}
USERS_JOBQUEUE_YAML = {
    **dict.fromkeys(["local-directory", "interface", "job-mem", "resource-spec", "shebang"], "/theirs"),
    "job-cpu": 64,
    "death-timeout": "theirs",
    "job-extra": ["theirs"],
    "header-skip": ["-"],
}


@pytest.fixture
def where():
    """A task that says which job ran it."""

    def task(_):
        time.sleep(0.05)
        return os.getpgrp()

    return task


def until_jobs_have_worked(count, jobs):
    """Tasks without end, until the set `jobs` has `count` members."""
    return itertools.takewhile(lambda _: len(jobs) < count, itertools.count())


@pytest.mark.parametrize("system", HEADERS)
def test_each_system_runs_tasks_and_is_left_empty(queue, outcomes, system):
    path = queue.cluster_file(
        system,
        cores=2,
        queue="long",
        account="stats",
        walltime="1-02:00:00",
        directives=["-pe smp 2"] if system == "sge" else [],
        prologue=["export GREETING=hello"],
    )
    (queue.folder / "node" / "cluster.py").write_text("raise SystemExit('a file of the user')")
    theirs = {f"jobqueue.{system}.{key}": value for key, value in USERS_JOBQUEUE_YAML.items()}
    with dask.config.set(theirs), connect(cluster_file=path, packages=["numpy"]) as pool:
        assert pool.memory == 10**9
        found = outcomes(pool, lambda x: os.environ["GREETING"] * x, range(6))
    assert found == {x: "hello" * x for x in range(6)}
    assert all(line in queue.scripts()[0] for line in HEADERS[system])
    assert "theirs" not in queue.scripts()[0]
    assert not queue.jobs()
    assert not list(queue.shared.iterdir())


def test_the_scheduler_speaks_only_tls_and_nothing_is_queued_without_work(queue, listening):
    with connect(cluster_file=queue.cluster_file()):
        ((host, port),) = listening()
        assert host == "127.0.0.1"
        with socket.create_connection((host, port)) as plain, pytest.raises(ssl.SSLCertVerificationError):
            ssl.create_default_context().wrap_socket(plain, server_hostname="dask-internal")
        (key,) = queue.shared.glob("*/keys/key.pem")
        assert stat.S_IMODE(key.stat().st_mode) == 0o600
    assert not queue.scripts()


def test_a_suspended_job_is_replaced_and_loses_nothing(queue, outcomes, where, monkeypatch):
    def suspend_the_first(found):
        if len(found) > 10:
            queue.signal("101", signal.SIGSTOP)
        jobs.update(found.values())

    monkeypatch.setattr("cluster.config.WORKER_TTL", 0.5)  # Dask waits for 5 s at least
    monkeypatch.setattr("cluster.jobqueue.jobs.ABSENT_SECONDS", 0.2)
    jobs = set()
    with connect(cluster_file=queue.cluster_file(), notify=len) as pool:
        found = outcomes(pool, where, until_jobs_have_worked(2, jobs), suspend_the_first)
    assert sorted(found) == list(range(len(found)))
    assert not any(isinstance(outcome, Failure) for outcome in found.values())
    assert not queue.jobs()


def test_a_job_retires_before_its_walltime_with_no_task_cut_short(queue, outcomes, tmp_path, monkeypatch):
    def work(x):
        with (tmp_path / "begun").open("a") as file:
            print(x, file=file)
        time.sleep(0.2)

    lifetimes = iter([2])
    monkeypatch.setattr("cluster.jobqueue.commands.lifetime", lambda walltime: next(lifetimes, 3000))
    messages = []
    with connect(cluster_file=queue.cluster_file(tls=False), notify=messages.append) as pool:
        tasks = itertools.takewhile(lambda _: len(queue.scripts()) < 2, itertools.count())
        found = outcomes(pool, work, tasks)
        assert queue.jobs() == ["102"]
    assert sorted(map(int, (tmp_path / "begun").read_text().split())) == sorted(found)
    assert not any("ended early" in message for message in messages)


@pytest.mark.parametrize(("walltime", "least", "most"), [(60, 42, 48), (86400, 85950, 86100)])
def test_lifetimes_are_staggered_under_the_walltime(walltime, least, most):
    lifetimes = {lifetime(walltime) for _ in range(100)}
    assert least <= min(lifetimes) < max(lifetimes) <= most


@pytest.mark.parametrize(
    "keys",
    [{}, {"directives": ["--clusters=other"]}, {"system": "pbs", "queue": "long@other"}],
    ids=["here", "another cluster", "another server"],
)
def test_jobs_grow_to_the_limit_while_they_wait_and_ctrl_c_cancels_them(queue, outcomes, monkeypatch, keys):
    def notify(message):
        if "Waiting for workers: 5 jobs in the queue; 101" in message:
            raise KeyboardInterrupt

    monkeypatch.setattr("cluster.futures.LONGEST_SILENCE", 0.1)
    monkeypatch.setattr("cluster.jobqueue.jobs.Jobs.usual_wait", 0)
    (queue.folder / "hold").touch()
    path = queue.cluster_file(max_jobs=5, **keys)
    with pytest.raises(KeyboardInterrupt), connect(cluster_file=path, notify=notify) as pool:
        outcomes(pool, abs, range(100))
    assert len(queue.scripts()) == 5
    assert not queue.jobs()


def test_idle_and_pending_jobs_are_given_back_and_a_busy_one_is_not(queue, outcomes, monkeypatch, tmp_path):
    def work(x):
        (tmp_path / f"begun-{x}-{os.getpid()}").touch()
        while len(list(tmp_path.glob("begun-*"))) < 2 or not (folder / "103.sh").exists():
            time.sleep(0.05)
        while x == 0 and len(list(folder.glob("*.pid"))) > 1:
            time.sleep(0.05)

    monkeypatch.setattr("cluster.jobqueue.adaptive.IDLE_SECONDS", 0.3)
    folder = queue.folder
    path = queue.cluster_file(max_jobs=3, prologue=['if [ "$0" = ../103.sh ]; then sleep 600; fi'])
    with connect(cluster_file=path, notify=len) as pool:
        assert outcomes(pool, work, range(4)) == dict.fromkeys(range(4))
    assert len(list(tmp_path.glob("begun-0-*"))) == 1


def test_jobs_end_when_the_driver_is_killed(queue, until):
    code = (
        "import cluster, os, sys\n"
        "with cluster.connect(cluster_file=sys.argv[1]) as pool:\n"
        "    any(pool.stream(abs, lambda: 1)) and os.kill(os.getpid(), 9)"
    )
    assert subprocess.run([sys.executable, "-c", code, queue.cluster_file()], timeout=120).returncode == -9
    until(lambda: not queue.jobs())


def test_a_refused_job_gives_the_reason(queue, outcomes):
    (queue.folder / "refuse").write_text("sbatch: error: invalid partition specified: lng")
    with (
        pytest.raises(ClusterError, match="invalid partition"),
        connect(cluster_file=queue.cluster_file()) as pool,
    ):
        outcomes(pool, abs, [1])


def test_a_job_that_cannot_start_workers_shows_its_log(queue, outcomes, monkeypatch):
    monkeypatch.setattr("cluster.jobqueue.jobs.FALSE_STARTS", 1)
    path = queue.cluster_file(python="/absent/python")
    with (
        pytest.raises(ClusterError, match="/absent/python: No such file"),
        connect(cluster_file=path) as pool,
    ):
        outcomes(pool, abs, [1])
    assert [path.suffix for path in queue.shared.glob("*/*") if path.name != "job.sh"] == [".log"]


def test_a_machine_without_the_queue_is_named(queue, monkeypatch):
    path = queue.cluster_file()
    monkeypatch.setenv("PATH", str(queue.folder / "node"))
    with pytest.raises(ClusterError, match="no `sbatch` command"), connect(cluster_file=path):
        pass


def test_the_scheduler_takes_an_address_that_nodes_can_reach(queue, monkeypatch):
    addresses = {"lo": "127.0.0.1", "eth0": "192.0.2.1", "ib0": "198.51.100.1"}
    interfaces = {
        name: [SimpleNamespace(family=socket.AF_INET, address=ip)] for name, ip in addresses.items()
    }
    monkeypatch.setattr("psutil.net_if_addrs", lambda: interfaces)
    monkeypatch.setattr("socket.gethostbyname", lambda name: "127.0.1.1")
    settings = vars(read_settings(queue.cluster_file())) | {"host": None}
    assert scheduler_host(SimpleNamespace(**settings)) == "192.0.2.1"
    assert scheduler_host(SimpleNamespace(**settings | {"interface": "ib0"})) == "198.51.100.1"
    with pytest.raises(ClusterError, match="choose from lo, eth0, ib0"):
        scheduler_host(SimpleNamespace(**settings | {"interface": "ib1"}))
