"""The process that keeps a machine's or a job's workers alive: `python -m cluster.supervisor`.

It stands in for Dask's nannies. It imports everything once and forks the workers, so that many start as fast
as one and a dead one is replaced in a moment, and it never imports the user's script.
"""

import argparse
import gc
import importlib
import math
import multiprocessing
import os
import signal
import socket
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

import psutil

WATCH_SECONDS = 0.5
ONE_THREAD = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)


def main(arguments: Sequence[str] | None = None) -> None:
    options = _parse(arguments)
    retire_at = time.monotonic() + options.lifetime
    os.environ.update(dict.fromkeys(ONE_THREAD, "1"))  # read when numpy is first imported
    gc.disable()  # imports make much that lives for ever, and no garbage
    for name in ["cluster.worker", "cluster.payload", *options.preload]:
        with suppress(Exception):  # the version check or the first task reports it, to the driver
            importlib.import_module(name)
    gc.freeze()  # keeps the collector from copying the pages that the workers share
    gc.enable()
    if options.scheduler == "-":
        # The driver starts its scheduler while we import, and then sends the address.
        options.scheduler = sys.stdin.readline().strip()
    if options.scheduler:
        sys.exit(_supervise(options, retire_at))


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    """The first six are what dask-jobqueue gives to any worker command."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scheduler", help='an address, or "-" to read one from standard input')
    parser.add_argument("--name", default="local")
    parser.add_argument("--nthreads", type=int, choices=[1])
    parser.add_argument("--memory-limit", required=True, help="for each worker")
    parser.add_argument("--death-timeout", type=float, default=60, help="seconds to try the scheduler for")
    parser.add_argument("--local-directory", help="where to make the scratch folder")
    parser.add_argument("--workers", type=int, required=True)
    parser.add_argument("--preload", action="append", default=[])
    parser.add_argument("--interface")
    parser.add_argument("--keys", type=Path, help="the folder with the TLS certificate and key")
    parser.add_argument("--driver", type=int, help="the id of a process not to outlive")
    parser.add_argument("--lifetime", type=float, default=math.inf, help="seconds for which to take tasks")
    return parser.parse_args(arguments)


def _supervise(options: argparse.Namespace, retire_at: float) -> int:
    from dask.utils import parse_bytes

    from cluster.worker import NEVER_JOINED, serve

    # Forking is safe here, with no threads yet, except where the system's own libraries forbid it.
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    ceiling = parse_bytes(options.memory_limit) + psutil.Process().memory_info().rss
    workers: list[BaseProcess] = []
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    with tempfile.TemporaryDirectory(prefix="bips-workers-", dir=options.local_directory) as scratch:
        try:
            while options.driver is None or _alive(options.driver):
                while len(workers) < options.workers:
                    workers.append(context.Process(target=serve, args=(options, scratch, retire_at)))
                    workers[-1].start()
                wait([worker.sentinel for worker in workers], WATCH_SECONDS)
                for worker in list(workers):
                    if worker.is_alive():
                        _kill_if_over(worker, ceiling)
                    elif worker.exitcode == NEVER_JOINED:
                        return 1
                    elif options.driver is None and not _listening(options.scheduler):
                        return 0  # the driver has gone, so the job gives back its allocation
                    else:
                        workers.remove(worker)
            return 0
        finally:
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
            for worker in workers:
                if worker.pid is not None:
                    worker.kill()
                    worker.join()


def _kill_if_over(worker: BaseProcess, ceiling: int) -> None:
    """One runaway task must not send the whole machine into swap."""
    with suppress(psutil.Error):
        if psutil.Process(worker.pid).memory_info().rss > ceiling:
            worker.kill()


def _alive(pid: int) -> bool:
    try:
        return bool(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False


def _listening(address: str) -> bool:
    host, _, port = address.partition("://")[2].rpartition(":")
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()
    except OSError:
        return False
    return True


if __name__ == "__main__":
    main()
