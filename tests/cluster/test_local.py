"""Local workers. Task functions are nested, so that they travel by value as a script's do."""

import ctypes
import os
import signal
import subprocess
import sys
import time
import urllib.request

import nbclient
import nbformat
import psutil
import pytest

from cluster import Failure, connect
from cluster.local import local_pool

SCRIPT = """
import os, sys, time
import cluster

def nap(task):
    open(f"running-{os.getpid()}", "w").close()
    time.sleep(600)

try:
    with cluster.connect(workers=2, notify=print) as pool:
        for _ in pool.stream(nap, lambda: 1):
            pass
except KeyboardInterrupt:
    sys.exit(130)
"""


@pytest.fixture(scope="module")
def pool():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("cluster.config.WORKER_TTL", 0.5)  # Dask waits for 5 s at least
        with connect(workers=2, notify=len) as pool:
            yield pool


def test_results_come_from_other_processes(pool, outcomes):
    found = outcomes(pool, lambda x: (x * x, os.getpid()), range(30))
    assert [found[x][0] for x in range(30)] == [x * x for x in range(30)]
    assert os.getpid() not in {pid for _, pid in found.values()}


def test_large_tasks_and_results_arrive_whole(pool, outcomes, recwarn):
    task = os.urandom(12_000_000)
    assert outcomes(pool, lambda data: data[::-1], [task])[task] == task[::-1]
    assert not [warning for warning in recwarn if warning.category is UserWarning]


def test_an_exception_fails_only_its_task(pool, outcomes):
    def work(x):
        if x == 1:
            raise ValueError("no good")
        if x == 2:
            sys.exit(3)
        return x

    assert outcomes(pool, work, range(4)) == {
        0: 0,
        1: Failure("ValueError: no good", killed_worker=False),
        2: Failure("SystemExit: 3", killed_worker=False),
        3: 3,
    }


def test_a_killer_fails_without_its_neighbours(pool, outcomes):
    def work(x):
        if x in (5, 6):
            os.kill(os.getpid(), signal.SIGKILL)
        return x

    found = outcomes(pool, work, range(20))
    assert found.pop(5).killed_worker
    assert found.pop(6).killed_worker
    assert found == {x: x for x in range(20) if x not in (5, 6)}


@pytest.mark.parametrize("victim", [os.getpid, os.getppid], ids=["worker", "nanny"])
def test_one_kill_loses_nothing(pool, outcomes, tmp_path, victim):
    def work(x):
        if x == 3 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(victim(), signal.SIGKILL)
            time.sleep(600)
        return x

    assert outcomes(pool, work, range(10)) == {x: x for x in range(10)}


def test_a_frozen_workers_task_moves_on_and_one_that_holds_the_interpreter_is_left(pool, outcomes, tmp_path):
    def work(x):
        first = not list(tmp_path.glob(f"{x}-*"))
        (tmp_path / f"{x}-{os.getpid()}").touch()
        if x == "frozen" and first:
            os.kill(os.getpid(), signal.SIGSTOP)
        if x == "honest":
            ctypes.PyDLL(None).sleep(7)  # so no heartbeat is sent
        return x

    assert outcomes(pool, work, ["honest", "frozen"]) == {"honest": "honest", "frozen": "frozen"}
    assert sorted(path.name[:6] for path in tmp_path.iterdir()) == ["frozen", "frozen", "honest"]


def test_tasks_in_flight_are_bounded(pool, outcomes):
    drawn, in_flight = [], []
    tasks = (drawn.append(x) or x for x in range(50))
    outcomes(pool, abs, tasks, lambda found: in_flight.append(len(drawn) - len(found)))
    assert 0 < max(in_flight) <= 2 * pool.slots


def test_a_task_may_depend_on_an_outcome(pool):
    ready, seen = [1], []
    stream = pool.stream(lambda x: 2 * x, lambda: ready.pop() if ready else None)
    for batch in stream:
        seen += [outcome for _, outcome in batch]
        ready.extend(outcome for _, outcome in batch if outcome < 16)
    assert seen == [2, 4, 8, 16]


def test_an_idle_worker_takes_the_task_behind_a_long_one(pool, outcomes, tmp_path):
    def work(x):
        while x == 0 and len(list(tmp_path.iterdir())) < 5:
            time.sleep(0.01)
        (tmp_path / str(x)).touch()

    assert len(outcomes(pool, work, range(6))) == 6


def test_workers_keep_to_loopback_one_thread_and_the_usual_allocator(outcomes, listening, monkeypatch, gone):
    monkeypatch.setenv("MALLOC_TRIM_THRESHOLD_", "65536")
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    with connect(workers=1, preload=["wave"]) as pool:
        look = outcomes(pool, lambda _: (os.getpid(), dict(os.environ), "wave" in sys.modules), [0])
        assert [host for host, _ in listening()] == ["127.0.0.1"] * 2  # the scheduler and the worker
    pid, environment, preloaded = look[0]
    assert "MALLOC_TRIM_THRESHOLD_" not in environment
    assert environment["OPENBLAS_NUM_THREADS"] == "1"
    assert preloaded
    assert gone(pid)
    assert not listening()


def test_a_dashboard_given_only_a_port_is_on_loopback(listening):
    messages = []
    with connect(workers=1, dashboard="0", notify=messages.append):
        assert {host for host, _ in listening()} == {"127.0.0.1"}
        url = messages[0].split()[2].replace("/status", "/health")
        assert urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url).read() == b"ok"


def test_a_task_that_outgrows_its_memory_is_stopped(outcomes, monkeypatch):
    def hoard(size):
        held = b"x" * size
        time.sleep(600 if size > 1000 else 0)
        return len(held)

    monkeypatch.setattr("cluster.local.ALLOWED_FAILURES", 1)
    with local_pool(1, 50_000_000, None, (), print) as pool:
        found = outcomes(pool, hoard, [150_000_000, 10])
    assert "memory" in found[150_000_000].error
    assert found[10] == 10


@pytest.mark.parametrize(("ending", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_an_unguarded_script_ends_quietly_and_leaves_nothing(tmp_path, until, gone, ending, status):
    (tmp_path / "script.py").write_text(SCRIPT)
    driver = subprocess.Popen(
        [sys.executable, "script.py"],
        cwd=tmp_path,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background shell ignores it
    )
    try:
        until(lambda: len(list(tmp_path.glob("running-*"))) == 2)
        family = [child.pid for child in psutil.Process(driver.pid).children(recursive=True)]
        os.killpg(driver.pid, ending)
        assert driver.communicate(timeout=60)[1] == b""
    finally:
        driver.kill()
    assert driver.returncode == status
    until(lambda: all(map(gone, family)))
    assert not list(tmp_path.glob("bips-*"))


def test_a_notebook_can_use_workers(tmp_path):
    cell = (
        "import cluster\ndef double(x): return 2 * x\ntasks = iter([21])\n"
        "with cluster.connect(workers=1, notify=len) as pool:\n"
        "    print(sum(pool.stream(double, lambda: next(tasks, None)), []))"
    )
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell)])
    nbclient.execute(notebook, cwd=tmp_path, timeout=120)
    assert "".join(output.text for output in notebook.cells[0].outputs) == "[(21, 42)]\n"
