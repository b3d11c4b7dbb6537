"""Dask's adaptive scaling, with whole jobs in place of workers."""

import asyncio
import math
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from distributed import Adaptive

from cluster.jobqueue.jobs import Jobs
from cluster.worker import RETIRING

INTERVAL = 1.0  # the pool holds two tasks for each planned worker, so the jobs double this often
IDLE_SECONDS = 30  # a job is dear to get back, so it outlasts a lull


class AdaptiveJobs(Adaptive):
    cluster: Any

    def __init__(self, cluster: Any, jobs: Jobs) -> None:
        self._jobs = jobs
        self._thread = ThreadPoolExecutor(1, "bips-jobs")  # a busy queue can take a minute to answer
        super().__init__(
            cluster,
            interval=INTERVAL,
            minimum=jobs.settings.min_jobs,
            maximum=jobs.settings.max_jobs,
            wait_count=round(IDLE_SECONDS / INTERVAL),
            target_duration="1us",  # a worker for each task, however short
        )

    @property
    def plan(self) -> set[Any]:
        return set(self._jobs.held)

    requested = plan

    @property
    def observed(self) -> set[Any]:
        return self._jobs_of(self.cluster.scheduler.workers.values())

    async def adapt(self) -> None:
        try:
            retiring = {name for _, name in self.cluster.scheduler.get_events(RETIRING)}
            await self._call(self._jobs.review, self.observed, retiring, time.monotonic())
            await super().adapt()
        except Exception as error:  # Dask would log it and carry on
            self._jobs.error = error
            self.stop()

    async def target(self) -> int:
        return math.ceil(await super().target() / self._jobs.settings.cores)

    async def workers_to_close(self, target: int) -> list[str]:
        """Only idle jobs; Dask would cut tasks short to reach its target."""
        busy = self._jobs_of(w for w in self.cluster.scheduler.workers.values() if w.processing or w.has_what)
        return sorted(self.observed - busy)[: max(0, len(self.observed) - target)]

    async def scale_up(self, n: Any) -> None:
        while len(self.plan) < n and await self._call(self._jobs.submit, time.monotonic()):
            pass

    async def scale_down(self, workers: Any) -> None:
        await self._call(self._jobs.cancel, workers)

    def close(self) -> None:
        """On the thread, after any submission under way; there, a second Ctrl-C cannot leave jobs queued."""
        self._thread.submit(self._jobs.close)
        self._thread.shutdown()
        self.loop.add_callback(self.stop)

    def _jobs_of(self, workers: Iterable[Any]) -> set[str]:
        return {str(worker.name).partition("/")[0] for worker in workers} & self.plan

    async def _call(self, function: Callable[..., Any], *arguments: object) -> Any:
        return await asyncio.wrap_future(self._thread.submit(function, *arguments))
