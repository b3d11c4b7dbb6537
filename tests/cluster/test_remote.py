"""Schedulers that someone else started."""

import gc
import itertools
import os
import platform
import resource
import socket
import time

import dask.config
import pytest
from distributed import Client, LocalCluster

from cluster import ClusterError, connect


def package(folder, version):
    """An entry for PYTHONPATH that holds a distribution named `widget`."""
    info = folder / version / f"widget-{version}.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: widget\nVersion: {version}\n")
    return str(info.parent)


def test_waiting_is_shown_and_a_late_worker_does_the_work(separate, outcomes):
    messages = []

    def notify(message):
        messages.append(message)
        if not separate.workers:
            separate.add_worker()

    with connect(scheduler=str(separate.file), packages=["numpy"], notify=notify) as pool:
        assert outcomes(pool, lambda _: os.getcwd(), [1]) == {1: str(separate.folder)}
        assert (pool.slots, pool.memory) == (1, 2_000_000_000)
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


def test_an_adaptive_cluster_grows_from_nothing_to_its_maximum(outcomes, monkeypatch):
    monkeypatch.setattr("os.environ", os.environ.copy())  # a nanny writes to it
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(0, threads_per_worker=1, worker_dashboard_address="127.0.0.1:0", **loopback) as theirs,
        Client(theirs, set_as_default=False) as client,
    ):
        adaptive, pids = theirs.adapt(maximum=2, interval="100ms"), set()
        tasks = itertools.takewhile(lambda _: len(pids) < 2, itertools.count())
        with connect(client=client) as pool:
            outcomes(pool, lambda _: os.getpid(), tasks, lambda found: pids.update(found.values()))
        assert adaptive.minimum == 0
        adaptive.stop()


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
    separate.add_worker(PYTHONPATH=str(tmp_path / "theirs"))
    with (
        pytest.raises(ClusterError, match=r"process: the source of gadget is \w+ there and \w+ here\. "),
        connect(scheduler=separate.address, sources=["gizmo", "gadget"]) as pool,
    ):
        outcomes(pool, abs, [1])


def test_a_late_joiner_of_another_version_gets_no_work(separate, outcomes, tmp_path, monkeypatch):
    ours, theirs = package(tmp_path, "1.0"), package(tmp_path, "2.0")
    monkeypatch.syspath_prepend(ours)
    first = separate.add_worker(PYTHONPATH=ours)

    def work(_):
        (tmp_path / f"ran-{os.getpid()}").touch()
        time.sleep(0.1)

    def join_late(found):
        if found and len(separate.workers) == 1:
            separate.add_worker(PYTHONPATH=theirs)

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
    monkeypatch.setattr("cluster.remote.CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(ClusterError, match="scheduler is running"), connect(scheduler=address):
            pass


def test_a_lost_scheduler_is_an_error_and_no_hang(doomed, outcomes):
    with pytest.raises(ClusterError, match="lost the connection"), connect(scheduler=doomed.address) as pool:
        outcomes(pool, abs, [1], lambda _: doomed.scheduler.kill())
