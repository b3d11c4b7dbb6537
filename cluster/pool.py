"""Stream tasks through a Dask client."""

import asyncio
import concurrent.futures
import pickle
import time
from collections.abc import Callable, Generator
from typing import Any

from distributed import Client, KilledWorker

from cluster.contract import ClusterError, Failure, Notify, R, T
from cluster.courier import Courier
from cluster.ledger import Entry, Ledger
from cluster.payload import pack
from cluster.roster import Roster
from cluster.supply import Demand, Supply

TICK_SECONDS = 0.2
REMINDER_SECONDS = 30.0
LONGEST_SILENCE = 600.0
LOST_IN_TRANSIT = (OSError, asyncio.CancelledError, concurrent.futures.CancelledError)


class DaskPool:
    """A `Pool` over any Dask client; `supply` stands for whoever provides the workers."""

    def __init__(self, client: Client, supply: Supply, probe: str, notify: Notify) -> None:
        self.roster = Roster(client, probe)
        self._client = client
        self._supply = supply
        self._notify = notify
        self._stalled_since: float | None = None
        self._remind_at = 0.0

    def close(self) -> None:
        self.roster.close()

    @property
    def slots(self) -> int:
        return max(self._supply.least_slots, sum(member.threads for member in self.roster.members))

    @property
    def memory(self) -> int | None:
        shares = [member.memory // member.threads for member in self.roster.members if member.memory]
        return min(shares, default=self._supply.memory)

    def stream(
        self, function: Callable[[T], R], next_task: Callable[[], T | None]
    ) -> Generator[list[tuple[T, R | Failure]], None, None]:
        ledger = Ledger(next_task, self._supply.patience)
        courier: Courier[Entry[T]] = Courier(self._client)
        self.roster.on_change = courier.wake
        self._stalled_since = None
        try:
            while True:
                self.roster.raise_if_broken()
                outcomes: list[tuple[T, R | Failure]] = []
                for entry in ledger.muster(self.roster.members):
                    courier.recall(entry)
                    outcomes += _blame(ledger, entry)
                tick = time.monotonic() + TICK_SECONDS
                self._dispatch(function, ledger, courier, until=tick)
                if ledger.empty and not outcomes:
                    return
                self._tend(ledger)
                for entry, answer in courier.collect(0 if outcomes else max(0, tick - time.monotonic())):
                    outcomes += _settle(ledger, entry, answer)
                yield outcomes
        finally:
            courier.close()
            self._supply.tend(Demand(self.roster.members))

    def _dispatch(
        self, function: Callable[[T], Any], ledger: Ledger[T], courier: Courier[Entry[T]], until: float
    ) -> None:
        """Fill the workers, but stop at `until` so that large tasks do not hold up the caller's ticks."""
        try:
            for entry in ledger.place(self.roster.paused):
                assert entry.member is not None
                courier.send(entry, pack(function, entry.task), entry.member.address)
                if time.monotonic() > until:
                    break
            courier.ask_for_workers(not ledger.held and not ledger.empty)
        except Exception:
            self.roster.raise_if_broken()  # says it better than Dask, if the scheduler has just gone
            raise

    def _tend(self, ledger: Ledger[T]) -> None:
        busy = frozenset(member for member, entries in ledger.held.items() if entries)
        self._supply.tend(Demand(tuple(ledger.held), busy, self.roster.paused, ledger.backlog))
        for message in self._supply.news():
            self._notify(message)

        now = time.monotonic()
        if now - self.roster.answered_at > REMINDER_SECONDS:
            reason = f"Waiting for the scheduler at {self.roster.address} to answer"
        elif not ledger.held and self.roster.unchecked:
            reason = f"Waiting for workers: {self.roster.unchecked} joined and have yet to answer"
        elif not ledger.held:
            reason = f"Waiting for workers: {self._supply.describe_wait()}"
        elif self.roster.paused.issuperset(ledger.held):
            reason = "Waiting for workers: all are paused, short of memory or about to retire"
        else:
            self._stalled_since = None
            return
        if self._stalled_since is None:
            self._stalled_since, self._remind_at = now, now + self._supply.usual_wait
        if now >= self._remind_at:
            waited = now - self._stalled_since
            self._notify(f"{reason} ({waited:.0f} s so far)")
            # Ever rarer, so that a night in the queue does not fill the log.
            self._remind_at = now + min(max(REMINDER_SECONDS, waited / 2), LONGEST_SILENCE)


def _settle(ledger: Ledger[T], entry: Entry[T], answer: bytes | BaseException) -> list[tuple[T, Any]]:
    """The entry's outcome, or nothing if it is to run again."""
    if isinstance(answer, KilledWorker):
        return _blame(ledger, entry)
    if isinstance(answer, LOST_IN_TRANSIT):
        ledger.retry(entry)
        return []
    if isinstance(answer, BaseException):
        assert entry.member is not None
        raise ClusterError(
            f"the worker at {entry.member.address} could not load a task ({type(answer).__name__}: {answer});"
            " install there the same packages as here, and start it in a folder with no Python file"
            " named like one of them"
        )
    ledger.finish(entry)
    return [(entry.task, pickle.loads(answer))]


def _blame(ledger: Ledger[T], entry: Entry[T]) -> list[tuple[T, Any]]:
    if not ledger.blame(entry):
        return []
    error = (
        f"its worker died {entry.deaths} times while running it:"
        " it crashes, runs out of memory, or outlasts the worker's walltime"
    )
    return [(entry.task, Failure(error, killed_worker=True))]
