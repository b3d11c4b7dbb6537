"""A Dask cluster of processes on this machine, on loopback alone.

`LocalCluster` runs the user's script again in each worker, so it needs a `__main__` guard.
"""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import psutil

from cluster import versions
from cluster.pool import ClusterError, ClusterManager, Notify, Pool

ALLOWED_FAILURES = 7  # deaths that a task is forgiven; a worker is replaced in a moment, so proof is cheap


@contextmanager
def local_pool(
    count: int, memory: int, dashboard: str | None, preload: Sequence[str], notify: Notify
) -> Iterator[Pool]:
    with ExitStack() as stack:
        workers = stack.enter_context(closing(LocalWorkers(count, memory, preload)))
        # Only now, so that this process and the nanny import Dask side by side.
        from cluster.futures import DaskPool
        from cluster.scheduler import own_scheduler

        client = stack.enter_context(own_scheduler("127.0.0.1", 0, None, ALLOWED_FAILURES, dashboard, notify))
        stack.callback(workers.close)  # before the scheduler, which would wait for them
        workers.join(client.scheduler.address)
        # These workers run our interpreter on our path, so they have no versions of their own to check.
        yield stack.enter_context(closing(DaskPool(client, workers, versions.NO_CHECK, notify)))


class LocalWorkers(ClusterManager):
    """A nanny process and its workers."""

    usual_wait = 10.0
    waiting_for = "the local workers are starting"

    def __init__(self, count: int, memory: int, preload: Sequence[str]) -> None:
        self.planned, self.memory = count, memory
        self._command = [
            *(sys.executable, "-P", "-c"),
            f"import sys; sys.path[:] = {_import_path()!r}; from cluster.nanny import main; main()",
            *("-", f"--workers={count}", f"--memory-limit={memory}", f"--driver={os.getpid()}"),
            *(f"--preload={name}" for name in preload),
        ]
        self._address, self._awake_at = "", time.monotonic()
        self._process: subprocess.Popen[bytes] | None = self._launch()

    def join(self, address: str) -> None:
        """Tell the nanny where the scheduler is."""
        assert self._process is not None and self._process.stdin is not None
        self._address = address
        with suppress(OSError), self._process.stdin as pipe:  # `news` deals with a nanny that has died
            pipe.write(f"{address}\n".encode())

    def news(self) -> list[str]:
        assert self._process is not None
        if (status := self._process.poll()) is None:
            self._kill_if_frozen(self._process)
        else:
            self.close()
            if 0 <= status < 128:  # its own doing, not a signal's
                raise ClusterError(
                    f"the local workers could not start (exit status {status}; their error is above);"
                    " with workers set to 0, tasks run in this process"
                )
            self._process = self._launch()
            self.join(self._address)
        return []

    def close(self) -> None:
        process, self._process = self._process, None
        if process is None:
            return
        try:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(3)
        finally:
            if hasattr(os, "killpg"):  # workers that a killed nanny left, and whatever tasks started
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            if process.stdin is not None:
                process.stdin.close()

    def _kill_if_frozen(self, process: subprocess.Popen[bytes]) -> None:
        from cluster.config import WORKER_TTL

        if psutil.Process(process.pid).status() != psutil.STATUS_STOPPED:
            self._awake_at = time.monotonic()
        elif time.monotonic() - self._awake_at > WORKER_TTL:
            process.kill()

    def _launch(self) -> subprocess.Popen[bytes]:
        # Any Dask cluster that the user has made leaves this in our own environment: see `allocator`.
        environment = {name: value for name, value in os.environ.items() if name != "MALLOC_TRIM_THRESHOLD_"}
        # In a session of their own, workers never see the terminal's Ctrl-C: the driver stops them.
        return subprocess.Popen(self._command, stdin=subprocess.PIPE, env=environment, start_new_session=True)


def _import_path() -> list[str]:
    """Our `sys.path` with the working directory last, so that a user's `cluster.py` hides no package."""
    entries = [os.path.abspath(entry) for entry in sys.path]
    if Path.cwd() == Path(__file__).resolve().parents[1]:
        return entries
    return sorted(entries, key=lambda entry: Path(entry).resolve() == Path.cwd())
