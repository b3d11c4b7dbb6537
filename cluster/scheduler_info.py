"""Follow a scheduler's workers from a thread, so that the caller never waits on one that does not answer."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from distributed import Client

from cluster import config, versions
from cluster.pool import ClusterError

POLL_SECONDS = 0.5
POLL_SECONDS_PER_WORKER = 0.01  # the scheduler's answer grows with the cluster


class SchedulerInfo:
    """The attributes are replaced and never altered, so any thread may read them."""

    def __init__(self, client: Client, check: str) -> None:
        self.address = client.scheduler.address
        self.workers: dict[str, dict[str, Any]] = {}
        self.silent: dict[str, list[str]] = {}  # workers that send no heartbeat, and the keys that they hold
        self.answered_at = time.monotonic()
        self._client, self._check, self._error = client, check, ""
        self._answered, self._closed = threading.Event(), threading.Event()
        self._in_background(self._poll)
        self._answered.wait(5)  # so that the workers' number and memory are known before any task is cut

    def close(self) -> None:
        self._closed.set()

    def raise_if_broken(self) -> None:
        if self._client.status != "running":
            raise ClusterError(
                f"lost the connection to the scheduler at {self.address};"
                " check that it is still running, then run the same command again to resume"
            )
        if self._error:
            raise ClusterError(self._error)

    def _in_background(self, work: Callable[..., None], *arguments: object) -> None:
        def run() -> None:
            try:
                work(*arguments)
            except Exception as error:
                self._error = (
                    f"the scheduler at {self.address} could not be asked about its workers ({error!r});"
                    " check that it and they run the same version of distributed"
                )

        threading.Thread(target=run, daemon=True).start()

    def _poll(self) -> None:
        while not self._closed.is_set():
            with suppress(OSError):  # the client's status says whether a loss is for good
                self._update(self._client.scheduler_info(n_workers=-1)["workers"])
            self._answered.set()
            self._closed.wait(POLL_SECONDS + POLL_SECONDS_PER_WORKER * len(self.workers))

    def _update(self, workers: dict[str, dict[str, Any]]) -> None:
        if self._check != versions.NO_CHECK and (joined := workers.keys() - self.workers.keys()):
            self._in_background(self._check_versions, list(joined))
        self.workers, self.answered_at = workers, time.monotonic()
        latest = max((worker["last_seen"] for worker in workers.values()), default=0)  # on its own clock
        silent = [name for name, info in workers.items() if latest - info["last_seen"] > config.WORKER_TTL]
        held = self._client.processing() if silent else {}
        self.silent = {name: held.get(name, []) for name in silent}

    def _check_versions(self, addresses: list[str]) -> None:
        """Each task checks too, but a worker with another Dask may be unable to read a task at all."""
        with suppress(OSError):
            answers = self._client.run(eval, self._check, {}, workers=addresses, on_error="ignore")
            self._error = next(filter(None, answers.values()), self._error)
