"""Schedulers that someone else started."""

import gc
import itertools
import os
import platform
import resource
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import dask.config
import pytest
from distributed import Client, Scheduler, SpecCluster, Worker, get_worker

from cluster import ClusterError, connect
from cluster.config import SETTINGS


def package(folder, version):
    """An entry for PYTHONPATH that holds a distribution named `widget`."""
    info = folder / version / f"widget-{version}.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: widget\nVersion: {version}\n")
    return str(info.parent)


def test_waiting_is_shown_and_a_late_worker_does_the_work(separate, outcomes, until):
    messages = []

    def notify(message):
        messages.append(message)
        if not separate.workers:
            separate.add_worker()

    with connect(scheduler=str(separate.file), packages=["numpy"], notify=notify) as pool:
        assert outcomes(pool, lambda _: os.getcwd(), [1]) == {1: str(separate.folder)}
        assert (pool.slots, until(lambda: pool.memory)) == (1, 2_000_000_000)
    assert messages[0].startswith("Waiting for workers")


def test_a_client_is_left_as_it_was_found(separate, outcomes, until):
    separate.add_worker()
    with Client(separate.address, set_as_default=False) as client:
        for sign in (1, -1):  # the second run must not be given the first one's results
            with connect(client=client) as pool:
                found = outcomes(pool, lambda x, sign=sign: sign * x, range(5))
            assert found == {x: sign * x for x in range(5)}
        until(lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
        assert client.submit(abs, -4).result() == 4
    with pytest.raises(ClusterError, match="client is closed"), connect(client=client):
        pass


def test_an_adaptive_cluster_grows_for_overlapping_runs_and_keeps_its_limits(outcomes, until):
    def work(_):
        time.sleep(0.1)
        return get_worker().name

    def run(_):
        tasks = itertools.takewhile(lambda _: len(names) < 3, itertools.count())
        with connect(client=client, notify=len) as pool:
            outcomes(pool, work, tasks, lambda found: names.update(found.values()))

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    worker = {"cls": Worker, "options": loopback | {"nthreads": 1}}
    with (
        dask.config.set({"distributed.adaptive.target-duration": "500ms"}),
        SpecCluster(scheduler={"cls": Scheduler, "options": loopback}, worker=worker) as theirs,
        Client(theirs, set_as_default=False) as client,
        ThreadPoolExecutor() as threads,
    ):
        adaptive, names = theirs.adapt(maximum=3, interval="50ms"), set()
        list(threads.map(run, range(2)))
        assert (adaptive.minimum, adaptive.maximum) == (0, 3)
        until(lambda: not theirs.plan)


def test_a_killer_fails_without_the_task_that_dask_blames_with_it(outcomes, monkeypatch):
    def work(x):
        if x == 0:
            time.sleep(0.05)
            os.kill(os.getpid(), signal.SIGKILL)
        return x

    monkeypatch.setitem(SETTINGS, "distributed.scheduler.worker-saturation", 1.1)  # Dask's default
    monkeypatch.setattr("cluster.local.ALLOWED_FAILURES", 1)
    with connect(workers=1) as pool:
        found = outcomes(pool, work, range(4))
    assert found.pop(0).killed_worker
    assert found == {1: 1, 2: 2, 3: 3}


def test_a_frozen_worker_that_the_scheduler_keeps_holds_nothing_up(separate, outcomes, tmp_path, monkeypatch):
    def work(x):
        if x == 2 and not (tmp_path / "frozen").exists():
            (tmp_path / "frozen").touch()
            os.kill(os.getpid(), signal.SIGSTOP)
        return x

    monkeypatch.setattr("cluster.config.WORKER_TTL", 1)
    separate.add_worker()
    separate.add_worker()
    with connect(scheduler=separate.address, notify=len) as pool:
        assert outcomes(pool, work, range(8)) == {x: x for x in range(8)}


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the setting is glibc's")
def test_a_nannys_allocator_setting_is_lifted_for_our_tasks_alone(separate, outcomes):
    def page_faults(_):
        before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
        for _ in range(100):
            bytearray(1_000_000)
        return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before

    separate.add_worker(MALLOC_TRIM_THRESHOLD_="65536")
    with Client(separate.address, set_as_default=False) as client, connect(client=client) as pool:
        ours = outcomes(pool, page_faults, [0])[0]
        assert client.submit(page_faults, 0).result() > 20 * ours


def test_a_missing_package_is_found_before_any_work(separate, outcomes, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(package(tmp_path, "1.0"))
    separate.add_worker()
    with (
        pytest.raises(ClusterError, match=r"widget is not installed there and 1\.0 here"),
        connect(scheduler=separate.address, packages=["widget"]) as pool,
    ):
        outcomes(pool, lambda _: (tmp_path / "ran").touch(), [1])
    assert not (tmp_path / "ran").exists()


def test_other_source_under_the_same_version_is_found(separate, outcomes, tmp_path, monkeypatch):
    texts = {"ours/gadget": b"x = 1\n", "theirs/gadget": b"x = 2\n"}
    texts |= {"ours/gizmo": b"x = 1\n", "theirs/gizmo": b"x = 1\r\n"}
    for name, text in texts.items():
        (tmp_path / name).mkdir(parents=True)
        (tmp_path / name / "__init__.py").touch()
        (tmp_path / name / "inner.py").write_bytes(text)
    monkeypatch.syspath_prepend(tmp_path / "ours")
    separate.add_worker(first_on_path=str(tmp_path / "theirs"))
    with (
        pytest.raises(ClusterError, match=r"process: the source of gadget is \w+ there and \w+ here\. "),
        connect(scheduler=separate.address, sources=["gizmo", "gadget"]) as pool,
    ):
        outcomes(pool, abs, [1])


def test_a_late_joiner_of_another_version_gets_no_work(separate, outcomes, tmp_path, monkeypatch):
    ours, theirs = package(tmp_path, "1.0"), package(tmp_path, "2.0")
    monkeypatch.syspath_prepend(ours)
    first = separate.add_worker(first_on_path=ours)

    def work(_):
        (tmp_path / f"ran-{os.getpid()}").touch()
        time.sleep(0.1)

    def join_late(found):
        if found and len(separate.workers) == 1:
            separate.add_worker(first_on_path=theirs)

    with (
        pytest.raises(ClusterError, match=r"widget is 2\.0 there and 1\.0 here"),
        connect(scheduler=separate.address, packages=["widget"]) as pool,
    ):
        outcomes(pool, work, range(10**6), join_late)
    assert [path.name for path in tmp_path.glob("ran-*")] == [f"ran-{first.pid}"]


def test_a_module_that_workers_lack_is_an_error_and_no_hang(separate, outcomes, tmp_path, monkeypatch):
    (tmp_path / "only_here.py").write_text("def work(x): return x")
    monkeypatch.syspath_prepend(tmp_path)
    separate.add_worker()
    with pytest.raises(ClusterError, match="only_here"), connect(scheduler=separate.address) as pool:
        outcomes(pool, __import__("only_here").work, [1])


def test_missing_certificates_are_explained_and_leave_no_client_half_open(separate):
    with (
        dask.config.set(dict.fromkeys(separate.settings)),
        pytest.raises(ClusterError, match=r"distributed\.comm\.tls\.ca-file") as raised,
        connect(scheduler=separate.address),
    ):
        pass
    clients = [found for found in gc.get_objects() if issubclass(type(found), Client)]
    assert raised.value and clients  # the traceback keeps it alive
    assert "connecting" not in {client.status for client in clients}


def test_an_address_with_no_scheduler_is_explained(monkeypatch):
    monkeypatch.setattr("cluster.client.CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(ClusterError, match="scheduler is running"), connect(scheduler=address):
            pass


def test_a_lost_scheduler_is_an_error_and_no_hang(doomed, outcomes):
    with pytest.raises(ClusterError, match="lost the connection"), connect(scheduler=doomed.address) as pool:
        outcomes(pool, abs, [1], lambda _: doomed.scheduler.kill())
