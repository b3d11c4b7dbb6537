"""Keep as many jobs in a batch queue as there is work for.

Dask's own adaptive scaling goes by the tasks that its scheduler holds, and we give it only two for each
worker. It also waits for ever on a job that ended before its workers joined.
"""

import itertools
import math
import threading
import time
from collections import defaultdict, deque
from dataclasses import dataclass

from cluster.batch_file import BatchSettings
from cluster.batch_queue import BatchQueue, QueueError
from cluster.contract import ClusterError
from cluster.roster import Member
from cluster.supply import Demand, Supply

TURN_SECONDS = 0.2
DOUBLING_SECONDS = 1.0  # so that a short sweep does not flood the queue
IDLE_SECONDS = 30.0  # a job is dear to get back, so it outlasts a lull
ABSENT_SECONDS = 120.0  # for a job that has lost its workers, though the queue still lists it
LONGEST_PAUSE = 60.0  # between questions to the queue, or attempts to submit
FALSE_STARTS = 3


@dataclass
class Job:
    id: str
    name: str
    needed_at: float  # when it last had a task, or there were tasks to spare
    seen_at: float | None = None  # when it last had a worker


class Backoff:
    """Is due after a pause that doubles each time, until it is reset."""

    def __init__(self) -> None:
        self._pause, self._due_at = 1.0, -math.inf

    def is_due(self, now: float) -> bool:
        return now >= self._due_at

    def postpone(self, now: float) -> None:
        self._due_at = now + self._pause
        self._pause = min(2 * self._pause, LONGEST_PAUSE)

    def reset(self, now: float) -> None:
        self._pause, self._due_at = 1.0, min(self._due_at, now + 1)


class Scaler:
    """The policy: each `turn` compares the jobs with the demand, and submits or cancels."""

    def __init__(self, settings: BatchSettings, queue: BatchQueue) -> None:
        self.jobs: list[Job] = []
        self.messages: deque[str] = deque()
        self.queue_says = ""
        self._settings = settings
        self._queue = queue
        self._names = (f"job{number}" for number in itertools.count(1))
        self._backlog_since: float | None = None
        self._ever_accepted = False
        self._last_refusal = ""
        self._false_starts = 0
        self._asking, self._submitting = Backoff(), Backoff()

    def turn(self, demand: Demand, now: float) -> None:
        crews: dict[str, list[Member]] = defaultdict(list)
        for member in demand.members:
            crews[member.name.partition("/")[0]].append(member)
        for job in self.jobs:
            if crews[job.name]:
                if job.seen_at is None:
                    self._false_starts = 0
                    self._submitting.reset(now)
                job.seen_at = now
            if demand.backlog or not demand.busy.isdisjoint(crews[job.name]):
                job.needed_at = now
        self._release(crews, demand, now)
        self._forget_ended([job for job in self.jobs if not crews[job.name]], now)
        self._grow(demand.backlog, now)

    def _release(self, crews: dict[str, list[Member]], demand: Demand, now: float) -> None:
        released = []
        for job in reversed(list(self.jobs)):
            crew = crews[job.name]
            retired = bool(crew) and demand.paused.issuperset(crew) and demand.busy.isdisjoint(crew)
            lost = job.seen_at is not None and now - job.seen_at > ABSENT_SECONDS
            spare = now - job.needed_at > IDLE_SECONDS and len(self.jobs) > self._settings.min_jobs
            if retired or lost or spare:
                self.jobs.remove(job)
                released.append(job.id)
        self._queue.cancel(released)

    def _forget_ended(self, absent: list[Job], now: float) -> None:
        """Only the queue can tell a job that waits from one that has failed or been cancelled."""
        if not absent:
            self._asking.reset(now)
            self._asking.postpone(now)
        if not self._asking.is_due(now):
            return
        self._asking.postpone(now)
        try:
            listing = self._queue.listing()
        except QueueError as error:
            self.queue_says = str(error)
            return
        self.queue_says = next((listing[job.id] for job in absent if job.id in listing), "")
        ended = [job for job in absent if job.id not in listing]
        self.jobs = [job for job in self.jobs if job not in ended]
        self._queue.cancel([job.id for job in ended])  # in case the listing was at fault
        for job in ended:
            if job.seen_at is None:
                self._note_false_start(job, now)
            else:
                self.messages.append(f"Job {job.id} ended early; its unfinished tasks will run again")

    def _note_false_start(self, job: Job, now: float) -> None:
        self._false_starts += 1
        self._submitting.postpone(now)
        log = self._queue.log(job.name)
        if self._false_starts < FALSE_STARTS or any(other.seen_at is not None for other in self.jobs):
            self.messages.append(f"Job {job.id} ended before its workers joined; see {log}")
            return
        try:
            last_lines = log.read_text(errors="replace").strip().splitlines()[-3:]
            evidence = f"{log} ends: {' | '.join(last_lines)}" if last_lines else f"{log} is empty"
        except OSError:
            evidence = f"there is no {log}, so job {job.id} never ran or cannot see that folder"
        raise ClusterError(
            f"{self._false_starts} jobs in a row ended before their workers joined; {evidence}."
            f" Check python, prologue, host and shared_directory in {self._settings.path}"
        )

    def _grow(self, backlog: bool, now: float) -> None:
        wanted = self._settings.min_jobs
        if not backlog:
            self._backlog_since = None
        else:
            if self._backlog_since is None:
                self._backlog_since = now
            doublings = min(int((now - self._backlog_since) / DOUBLING_SECONDS), 20)
            wanted = min(max(wanted, 2**doublings), self._settings.max_jobs)
        if len(self.jobs) >= wanted or not self._submitting.is_due(now):
            return
        name = next(self._names)
        try:
            self.jobs.append(Job(self._queue.submit(name), name, needed_at=now))
        except QueueError as error:
            if not self._ever_accepted:
                raise ClusterError(f"{self._settings.path}: the queue refused the job: {error}") from error
            # A limit on jobs, or a controller that is restarting, must not end a long sweep.
            self._submitting.postpone(now)
            if self._last_refusal != str(error):
                self.messages.append(f"Could not submit another job, and will keep trying: {error}")
            self.queue_says = self._last_refusal = str(error)
        else:
            self._ever_accepted = True
            self._asking.reset(now)


class Fleet(Supply):
    """Turns a `Scaler` on a thread, since a busy queue can take a minute to answer."""

    usual_wait = 2.0  # by when the queue has been asked why
    patience = 4

    def __init__(self, settings: BatchSettings, queue: BatchQueue) -> None:
        self.memory = settings.memory_per_worker
        self._queue = queue
        self._scaler = Scaler(settings, queue)
        self._demand = Demand()
        self._error: Exception | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_turning, name="bips-fleet")
        self._thread.start()

    def tend(self, demand: Demand) -> None:
        self._demand = demand

    def news(self) -> list[str]:
        if self._error is not None:
            raise self._error
        return [self._scaler.messages.popleft() for _ in range(len(self._scaler.messages))]

    def describe_wait(self) -> str:
        count, says = len(self._scaler.jobs), self._scaler.queue_says
        return f"{count} job{'' if count == 1 else 's'} in the queue" + (f"; {says}" if says else "")

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _keep_turning(self) -> None:
        try:
            while not self._closing.wait(TURN_SECONDS):
                self._scaler.turn(self._demand, time.monotonic())
        except Exception as error:
            self._error = error
        finally:  # here and not in `close`, where a second Ctrl-C would leave the jobs queued
            self._queue.cancel([job.id for job in self._scaler.jobs])
