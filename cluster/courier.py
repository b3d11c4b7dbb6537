"""Send tasks to workers through a Dask client, and bring their outcomes back to the caller's thread."""

import asyncio
import itertools
import pickle
import queue
import uuid
from collections.abc import Hashable
from contextlib import nullcontext
from typing import Generic, TypeVar

import dask.config
from distributed import Client, Future

from cluster.scheduler import in_background

K = TypeVar("K", bound=Hashable)

LARGE_PAYLOAD = 100_000  # bytes; far below the size at which Dask warns of a large graph


class Courier(Generic[K]):
    """Holds one future for each ticket in flight. Outcomes are fetched on the client's event loop."""

    def __init__(self, client: Client) -> None:
        self._client = client
        # Dask answers a reused key with the old result, and a killed driver's tasks can outlive it.
        self._prefix = f"bips-{uuid.uuid4().hex}"
        self._numbers = itertools.count()
        self._futures: dict[K, Future] = {}
        self._bait: Future | None = None
        self._arrivals: queue.SimpleQueue[tuple[K, Future, bytes | BaseException] | None] = (
            queue.SimpleQueue()
        )

    def send(self, ticket: K, payload: bytes, address: str) -> None:
        """Run a payload on one worker, in place of any earlier attempt with this ticket."""
        self.recall(ticket)
        no_warning = {"distributed.admin.large-graph-warning-threshold": "1 PB"}
        with dask.config.set(no_warning) if len(payload) > LARGE_PAYLOAD else nullcontext():
            future = self._client.submit(
                pickle.loads, payload, key=self._new_key(), workers=[address], fifo_timeout=0
            )
        self._futures[ticket] = future
        in_background(self._client, self._fetch(ticket, future))

    def ask_for_workers(self, wanted: bool) -> None:
        """Keep an empty task pending, which is what makes a user's adaptive cluster grow from nothing."""
        if wanted and self._bait is None:
            self._bait = self._client.submit(int, key=self._new_key())
        elif not wanted and self._bait is not None:
            self._bait.release()
            self._bait = None

    def collect(self, timeout: float) -> list[tuple[K, bytes | BaseException]]:
        """All that has arrived, waiting up to `timeout` for the first arrival or a `wake`."""
        try:
            arrivals = [self._arrivals.get(timeout=timeout)]
        except queue.Empty:
            return []
        arrivals += [self._arrivals.get() for _ in range(self._arrivals.qsize())]
        current = []
        for ticket, future, answer in filter(None, arrivals):
            if self._futures.get(ticket) is future:
                self.recall(ticket)
                current.append((ticket, answer))
        return current

    def wake(self) -> None:
        self._arrivals.put(None)

    def recall(self, ticket: K) -> None:
        """Drop a ticket's future, which cancels its task unless that has begun."""
        if (future := self._futures.pop(ticket, None)) is not None:
            future.release()

    def close(self) -> None:
        self.ask_for_workers(False)
        for ticket in list(self._futures):
            self.recall(ticket)

    def _new_key(self) -> tuple[str, int]:
        """Tuples with one prefix are one task group, of which the scheduler keeps a single record."""
        return self._prefix, next(self._numbers)

    async def _fetch(self, ticket: K, future: Future) -> None:
        try:
            answer = await self._client.gather(future, asynchronous=True)
        except (Exception, asyncio.CancelledError) as error:
            answer = error
        self._arrivals.put((ticket, future, answer))
