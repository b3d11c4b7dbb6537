"""Stream tasks through a Dask client. Dask places them, steals them, and runs again those of a dead worker.

`as_completed` cannot wait for a limited time, and loses a future whose result is lost and then fails.
"""

import asyncio
import concurrent.futures
import pickle
import queue
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from typing import Any

from distributed import Client, Future, KilledWorker

from cluster.pool import ClusterError, ClusterManager, Failure, Notify, R, T
from cluster.scheduler_info import SchedulerInfo
from cluster.task import submit

DEPTH, MOST_DEPTH = 2, 40  # tasks in flight for each thread; the second hides the trip to the driver
TICK_SECONDS = 0.2
REMINDER_SECONDS, LONGEST_SILENCE = 30.0, 600.0
LOST_IN_TRANSIT = (ConnectionError, TimeoutError, asyncio.CancelledError, concurrent.futures.CancelledError)


class DaskPool:
    """A `Pool` over any Dask client. It keeps `backlog` seconds of work for each thread in Dask's queue."""

    def __init__(
        self, client: Client, manager: ClusterManager, check: str, notify: Notify, backlog: float = 0.0
    ) -> None:
        self._client, self._manager, self._check, self._notify = client, manager, check, notify
        self._backlog = backlog
        self._info = SchedulerInfo(client, check)
        self._stalled_since = self._remind_at = 0.0

    def close(self) -> None:
        self._info.close()

    @property
    def slots(self) -> int:
        return max(self._manager.planned, sum(worker["nthreads"] for worker in self._info.workers.values()))

    @property
    def memory(self) -> int | None:
        shares = ((w["memory_limit"] or 0) // w["nthreads"] for w in self._info.workers.values())
        return min(filter(None, shares), default=self._manager.memory)

    def stream(
        self, function: Callable[[T], R], next_task: Callable[[], T | None]
    ) -> Generator[list[tuple[T, R | Failure]], None, None]:
        self._stalled_since = 0.0
        with closing(_InFlight(self._client, self._check, function)) as flight:
            while True:
                self._info.raise_if_broken()
                tick = time.monotonic() + TICK_SECONDS
                try:
                    dry = self._fill(flight, next_task, until=tick)
                except Exception:
                    self._info.raise_if_broken()  # says it better than Dask, if the scheduler has just gone
                    raise
                if dry and not flight.entries:
                    return
                if dry and (silent := self._info.silent):
                    flight.copy_from(silent, to=self._info.workers.keys() - silent.keys())
                self._tell_news()
                yield flight.collect(max(0, tick - time.monotonic()))

    def _fill(self, flight: "_InFlight", next_task: Callable[[], Any], until: float) -> bool:
        """Submit while there is room, and time before the caller's next turn. True if the tasks ran out."""
        room = self.slots * min(DEPTH + int(self._backlog / flight.seconds), MOST_DEPTH)
        if doubts := max((entry.doubts for entry in (*flight.entries, *flight.again)), default=0):
            room = max(1, len(self._info.workers) >> (doubts - 1))  # a worker to each, and then ever fewer
        while len(flight.entries) < room and time.monotonic() < until:
            if flight.again:
                flight.submit(flight.again.popleft())
            elif (task := next_task()) is not None:
                flight.submit(_Entry(task))
            else:
                return True
        return False

    def _tell_news(self) -> None:
        for message in self._manager.news():
            self._notify(message)
        now, workers = time.monotonic(), self._info.workers
        if now - self._info.answered_at > REMINDER_SECONDS:
            reason = f"the scheduler at {self._info.address} to answer"
        elif not workers:
            reason = f"workers: {self._manager.waiting_for}"
        elif all(worker["status"] not in ("running", "init") for worker in workers.values()):
            reason = "workers: all are paused, short of memory or about to retire"
        else:
            self._stalled_since = 0.0
            return
        if not self._stalled_since:
            self._stalled_since, self._remind_at = now, now + self._manager.usual_wait
        if now >= self._remind_at:
            waited = now - self._stalled_since
            self._notify(f"Waiting for {reason} ({waited:.0f} s so far)")
            # Ever rarer, so that a night in the queue does not fill the log.
            self._remind_at = now + min(max(REMINDER_SECONDS, waited / 2), LONGEST_SILENCE)


@dataclass(eq=False)
class _Entry:
    task: Any
    futures: list[Future] = field(default_factory=list)
    doubts: int = 0  # times that Dask has blamed it for a worker that held others of our tasks too


class _InFlight:
    """The futures of one stream."""

    def __init__(self, client: Client, check: str, function: Callable[[Any], Any]) -> None:
        self.entries: set[_Entry] = set()
        self.again: deque[_Entry] = deque()
        self.seconds = float("inf")  # of the latest tasks, once one has finished
        self._client, self._check, self._function = client, check, function
        self._arrivals: queue.SimpleQueue[tuple[_Entry, Future, Any]] = queue.SimpleQueue()

    def submit(self, entry: _Entry, **options: Any) -> None:
        key = f"bips-{uuid.uuid4().hex}"  # Dask answers a key that it has seen with the old result
        future = submit(self._client, self._check, self._function, entry.task, key=key, **options)
        entry.futures.append(future)
        self.entries.add(entry)
        self._client.loop.add_callback(self._fetch, entry, future)  # type: ignore[union-attr]

    def copy_from(self, silent: dict[str, list[str]], to: set[str]) -> None:
        """Someone else's scheduler may keep a frozen worker for ever, and nothing tells it from one whose
        task holds the interpreter's lock. So the task is left alone, and a copy runs when no other waits."""
        held = {key for keys in silent.values() for key in keys}
        for entry in list(self.entries):
            first, *copies = entry.futures
            if to and not copies and (first.key in held or first.done()):  # or its result may be stuck there
                self.submit(entry, workers=list(to), allow_other_workers=True)

    def collect(self, timeout: float) -> list[tuple[Any, Any]]:
        """The (task, outcome) pairs that have arrived, after waiting up to `timeout` for the first."""
        arrivals, outcomes = [], []
        with suppress(queue.Empty):
            arrivals.append(self._arrivals.get(timeout=timeout))
        arrivals += [self._arrivals.get() for _ in range(self._arrivals.qsize())]
        for entry, future, answer in arrivals:
            if future in entry.futures:
                self._release(entry)
                if answer is None:
                    self.again.append(entry)
                else:
                    outcomes.append((entry.task, self._outcome(answer)))
        return outcomes

    def close(self) -> None:
        for entry in list(self.entries):
            self._release(entry)

    def _release(self, entry: _Entry) -> None:
        self.entries.remove(entry)
        while entry.futures:
            entry.futures.pop().release()

    async def _fetch(self, entry: _Entry, future: Future) -> None:
        """On the client's event loop. An answer of None means that the task is to be submitted again."""
        answer = None
        try:
            with suppress(*LOST_IN_TRANSIT):
                answer = await self._client.gather(future, asynchronous=True)
        except KilledWorker as error:
            # With its default saturation, Dask blames the task that waits behind a killer as well.
            events = await self._client.get_events(error.last_worker.address)
            held = [keys for _, event in events if future.key in (keys := event.get("processing-tasks", ()))]
            if held and sum(str(key).startswith("bips-") for key in held[-1]) > 1 and entry.doubts < 12:
                entry.doubts += 1
            else:
                answer = error
        except Exception as error:
            answer = error
        finally:
            self._arrivals.put((entry, future, answer))

    def _outcome(self, answer: tuple[bytes, float] | str | Exception) -> Any:
        if isinstance(answer, KilledWorker):
            error = (
                f"its worker died {answer.allowed_failures + 1} times while running it:"
                " it crashes, runs out of memory, or outlasts the worker's walltime"
            )
            return Failure(error, killed_worker=True)
        if isinstance(answer, str):
            raise ClusterError(answer)
        if isinstance(answer, Exception):
            raise ClusterError(
                f"a worker could not load a task ({type(answer).__name__}: {answer}); install there the same"
                " packages as here, and start it in a folder with no Python file named like one of them"
            )
        outcome, seconds = answer
        self.seconds = seconds + 1e-6 if self.seconds == float("inf") else 0.8 * self.seconds + 0.2 * seconds
        return pickle.loads(outcome)
