"""The process that starts and restarts a machine's or a job's workers: `python -m cluster.nanny`.

Unlike Dask's nanny it never imports the user's script, and it ends with the driver. It imports everything
once and forks the workers, so that many start as fast as one and a dead one is replaced in a moment. It also
tells a frozen worker from one whose task holds the interpreter's lock, which look alike to the scheduler.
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
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

import psutil

WATCH_SECONDS = 0.5
VOUCH_SECONDS = 2.0
THREAD_POOLS = ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM", "NUMEXPR_NUM")
FROZEN_TURNS = 20  # counted in our own turns, so that time for which we were suspended too is forgiven


def main() -> None:
    options = _parse()
    retire_at = time.monotonic() + options.lifetime
    os.environ.update({f"{name}_THREADS": "1" for name in THREAD_POOLS})  # read when numpy is first imported
    gc.disable()  # imports make much that lives for ever, and no garbage
    for name in ["cluster.worker", "cluster.task", *options.preload]:
        with suppress(Exception):  # the version check or the first task reports it, to the driver
            importlib.import_module(name)
    gc.freeze()  # keeps the collector from copying the pages that the workers share
    gc.enable()
    if options.scheduler == "-":
        # The driver starts its scheduler while we import, and then sends the address.
        options.scheduler = sys.stdin.readline().strip()
    if options.scheduler:
        sys.exit(_supervise(options, retire_at))


def _parse() -> argparse.Namespace:
    """The first five are what dask-jobqueue gives to any worker command."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scheduler", help='an address, or "-" to read one from standard input')
    parser.add_argument("--name", default="local")
    parser.add_argument("--nthreads", type=int, choices=[1])
    parser.add_argument("--memory-limit", required=True, help="for each worker")
    parser.add_argument("--death-timeout", type=float, default=60, help="seconds to try the scheduler for")
    parser.add_argument("--workers", type=int, required=True)
    parser.add_argument("--preload", action="append", default=[])
    parser.add_argument("--interface")
    parser.add_argument("--keys", type=Path, help="the folder with the TLS certificate and key")
    parser.add_argument("--driver", type=int, help="the id of a process not to outlive")
    parser.add_argument("--lifetime", type=float, default=math.inf, help="seconds for which to take tasks")
    return parser.parse_args()


@dataclass
class _Child:
    process: Any
    awake_at: Any  # shared with the worker
    frozen_turns: int = 0

    def watch(self, ceiling: int) -> None:
        """Kill a worker that stays stopped, or whose task would send the whole machine into swap."""
        with suppress(psutil.Error):
            process = psutil.Process(self.process.pid)
            stopped = process.status() in (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP)
            self.frozen_turns = self.frozen_turns + 1 if stopped else 0
            if self.frozen_turns > FROZEN_TURNS or process.memory_info().rss > ceiling:
                process.kill()

    def is_held_up(self) -> bool:
        return not self.frozen_turns and time.monotonic() - self.awake_at.value > VOUCH_SECONDS


def _supervise(options: argparse.Namespace, retire_at: float) -> int:
    from dask.utils import parse_bytes

    from cluster.worker import NEVER_JOINED, serve, vouch_for

    # Forking is safe here, with no threads yet, except where the system's own libraries forbid it.
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    ceiling = parse_bytes(options.memory_limit) + psutil.Process().memory_info().rss
    children: list[_Child] = []
    started, vouched_at = False, 0.0
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    with tempfile.TemporaryDirectory(prefix="bips-workers-") as scratch:
        try:
            while options.driver is None or _alive(options.driver):
                while len(children) < options.workers and (not started or time.monotonic() < retire_at):
                    awake_at = context.RawValue("d", time.monotonic())
                    process = context.Process(target=serve, args=(options, scratch, retire_at, awake_at))
                    process.start()
                    children.append(_Child(process, awake_at))
                started = True
                ended = wait([child.process.sentinel for child in children], WATCH_SECONDS)
                for child in list(children):
                    if child.process.is_alive():
                        child.watch(ceiling)
                    elif child.process.exitcode == NEVER_JOINED:
                        return 1
                    else:
                        children.remove(child)
                held_up = [child.process.pid for child in children if child.is_held_up()]
                if due := held_up and time.monotonic() > vouched_at + VOUCH_SECONDS:
                    vouched_at = time.monotonic()
                    context.Process(target=vouch_for, args=(options, held_up)).start()
                if (ended or due) and options.driver is None and not _listening(options.scheduler):
                    break  # the driver has gone, so the job gives back its allocation
                if not children and time.monotonic() > retire_at:
                    break
            return 0
        finally:
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
            for process in multiprocessing.active_children():
                process.kill()
                process.join()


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
