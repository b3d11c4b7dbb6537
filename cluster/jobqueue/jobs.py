"""The jobs of one run in a batch queue.

dask-jobqueue's clusters never ask the queue, so they wait for ever on a job that was refused, or that ended
before its workers joined, and cannot say why.
"""

import itertools
import math
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass

from cluster.jobqueue.commands import Commands, JobId, QueueError
from cluster.jobqueue.settings import Settings
from cluster.pool import ClusterError, ClusterManager

ABSENT_SECONDS = 60.0  # for a job that has lost its workers, though the queue still lists it
LONGEST_PAUSE = 60.0  # between questions to the queue, or attempts to submit
FALSE_STARTS = 3


@dataclass
class _Job:
    id: JobId
    seen_at: float | None = None  # when it last had a worker


@dataclass
class _Backoff:
    """Is due after a pause that doubles each time."""

    due_at: float = -math.inf
    pause: float = 1.0

    def postpone(self, now: float) -> None:
        self.due_at, self.pause = now + self.pause, min(2 * self.pause, LONGEST_PAUSE)


class Jobs(ClusterManager):
    usual_wait = 3.0  # by when the queue has been asked why

    def __init__(self, settings: Settings, commands: Commands) -> None:
        self.settings, self.memory, self._commands = settings, settings.memory_per_worker, commands
        self.held: dict[str, _Job] = {}
        self.error: Exception | None = None
        self._messages: deque[str] = deque()
        self._names = (f"job{number}" for number in itertools.count(1))
        self._ever_accepted, self._closed, self._false_starts = False, False, 0
        self._queue_says = self._last_refusal = ""
        self._asking, self._submitting = _Backoff(), _Backoff()

    @property
    def planned(self) -> int:  # type: ignore[override]
        return max(1, len(self.held) * self.settings.cores)

    @property
    def waiting_for(self) -> str:  # type: ignore[override]
        count, says = len(self.held), self._queue_says
        return f"{count} job{'' if count == 1 else 's'} in the queue" + (f"; {says}" if says else "")

    def news(self) -> list[str]:
        if self.error is not None:
            raise self.error
        return [self._messages.popleft() for _ in range(len(self._messages))]

    def submit(self, now: float) -> bool:
        """Submit one more job. False if that cannot be done now."""
        if self._closed or now < self._submitting.due_at:
            return False
        name = next(self._names)
        try:
            self.held[name] = _Job(self._commands.submit(name))
        except QueueError as error:
            if not self._ever_accepted:
                raise ClusterError(f"{self.settings.path}: the queue refused the job: {error}") from error
            # A limit on jobs, or a controller that is restarting, must not end a long sweep.
            self._submitting.postpone(now)
            if self._last_refusal != str(error):
                self._messages.append(f"Could not submit another job, and will keep trying: {error}")
            self._queue_says = self._last_refusal = str(error)
            return False
        self._ever_accepted, self._asking = True, _Backoff()
        return True

    def cancel(self, names: Collection[str]) -> None:
        self._commands.cancel([self.held.pop(name).id for name in names if name in self.held])

    def close(self) -> None:
        self._closed = True
        self.cancel(list(self.held))

    def review(self, joined: Collection[str], retiring: Collection[str], now: float) -> None:
        """Give up the jobs that have no workers and will get none, so that others replace them."""
        for name in self.held.keys() & joined:
            if self.held[name].seen_at is None:
                self._false_starts, self._submitting = 0, _Backoff()
            self.held[name].seen_at = now
        absent = {name: job for name, job in self.held.items() if name not in joined}
        lost = [name for name, job in absent.items() if now - (job.seen_at or now) > ABSENT_SECONDS]
        self.cancel([*lost, *(absent.keys() & retiring)])
        if not (absent := {name: job for name, job in absent.items() if name in self.held}):
            self._asking = _Backoff()
        elif now >= self._asking.due_at:
            self._asking.postpone(now)
            self._forget_ended(absent, now)

    def _forget_ended(self, absent: dict[str, _Job], now: float) -> None:
        """Only the queue can tell a job that waits from one that has failed or been cancelled."""
        try:
            listing = self._commands.listing([job.id for job in absent.values()])
        except QueueError as error:
            self._queue_says = str(error)
            return
        self._queue_says = next((listing[job.id] for job in absent.values() if job.id in listing), "")
        ended = {name: job for name, job in absent.items() if job.id not in listing}
        self.cancel(ended)  # in case the listing was at fault
        for name, job in ended.items():
            if job.seen_at is None:
                self._note_false_start(name, job.id.number, now)
            else:
                self._messages.append(f"Job {job.id.number} ended early; its unfinished tasks will run again")

    def _note_false_start(self, name: str, number: str, now: float) -> None:
        self._false_starts += 1
        self._submitting.postpone(now)
        log = self._commands.log(name)
        if self._false_starts < FALSE_STARTS or any(job.seen_at is not None for job in self.held.values()):
            self._messages.append(f"Job {number} ended before its workers joined; see {log}")
            return
        try:
            last_lines = log.read_text(errors="replace").strip().splitlines()[-3:]
            evidence = f"{log} ends: {' | '.join(last_lines)}" if last_lines else f"{log} is empty"
        except OSError:
            evidence = f"there is no {log}, so job {number} never ran or cannot see that folder"
        raise ClusterError(
            f"{self._false_starts} jobs in a row ended before their workers joined; {evidence}."
            f" Check python, prologue, host and shared_directory in {self.settings.path}"
        )
