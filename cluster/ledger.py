"""Decide which worker runs which task, and which task is to blame when a worker dies.

Dask blames every task that a dead worker held, and would hand any of them to a worker not yet checked. So
each task is pinned to a worker here. The tasks of a dead worker become suspects, and a suspect runs with a
worker to itself, so that a further death can be laid at one door while the other workers stay busy.
"""

from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic

from cluster.contract import T
from cluster.roster import Member

DEPTH = 2  # tasks for each thread: one running, and one at hand to hide the round trip to the driver
MOST_PATIENCE = 15


@dataclass(eq=False)
class Entry(Generic[T]):
    """A task from when it is drawn until it has an outcome."""

    task: T
    member: Member | None = None
    deaths: int = 0  # the first may be another task's doing; for the others it ran alone
    moved: bool = False


class Ledger(Generic[T]):
    """The tasks of one stream. A task has failed once it has killed `patience` workers, alone."""

    def __init__(self, next_task: Callable[[], T | None], patience: int) -> None:
        self.held: dict[Member, list[Entry[T]]] = {}
        self.dry = False  # whether the last call of `next_task` gave None
        self._next_task = next_task
        self._patience = patience
        self._waiting: deque[Entry[T]] = deque()
        self._suspects: deque[Entry[T]] = deque()

    @property
    def empty(self) -> bool:
        return not (self._waiting or self._suspects or any(self.held.values()))

    @property
    def backlog(self) -> bool:
        """Whether another worker would have something to do."""
        queued = any(len(entries) > member.threads for member, entries in self.held.items())
        return bool(not self.dry or self._waiting or self._suspects or queued)

    def muster(self, members: Sequence[Member]) -> list[Entry[T]]:
        """Follow the roster, and return the entries whose workers have gone."""
        before = self.held
        self.held = {member: before.pop(member, []) for member in members}
        return [entry for entries in before.values() for entry in entries]

    def place(self, paused: Collection[Member]) -> Iterator[Entry[T]]:
        """Yield each entry that should now be sent to its `member`; the caller may stop at any point."""
        self.dry = False
        free = [m for m, held in self.held.items() if m not in paused and not (held and held[0].deaths)]
        # Suspects get the emptiest workers, and of those the newest, which are furthest from a walltime.
        free.reverse()
        free.sort(key=lambda member: len(self.held[member]))
        reserved, free = free[: len(self._suspects)], free[len(self._suspects) :]
        for member in reserved:
            if not self.held[member]:
                yield self._assign(self._suspects.popleft(), member)

        openings = [(n // m.threads, m) for m in free for n in range(len(self.held[m]), DEPTH * m.threads)]
        for depth, member in sorted(openings, key=lambda opening: opening[0]):
            entry = self._draw() or (self._take_queued(paused) if depth == 0 else None)
            if entry is None:
                break
            yield self._assign(entry, member)

        # One task is drawn even with nowhere to put it, so that a finished stream never waits for workers.
        if self.empty and (entry := self._draw()):
            self._waiting.append(entry)

    def finish(self, entry: Entry[T]) -> None:
        self._unassign(entry)
        if entry.deaths > 1:
            # It died alone and yet can finish, so something outside is killing workers: ask for more proof.
            self._patience = min(MOST_PATIENCE, self._patience + 2 * (entry.deaths - 1))

    def retry(self, entry: Entry[T]) -> None:
        """Queue again an entry that was lost with no worker's death."""
        self._unassign(entry)
        (self._suspects if entry.deaths else self._waiting).append(entry)

    def blame(self, entry: Entry[T]) -> bool:
        """Count a death against an entry. Return True if it has failed; otherwise it will run again."""
        self._unassign(entry)
        entry.deaths += 1
        if entry.deaths > self._patience:
            return True
        self._suspects.append(entry)
        return False

    def _draw(self) -> Entry[T] | None:
        if self._waiting:
            return self._waiting.popleft()
        if not self.dry and (task := self._next_task()) is not None:
            return Entry(task)
        self.dry = True
        return None

    def _take_queued(self, paused: Collection[Member]) -> Entry[T] | None:
        """An entry that is stuck behind another, or on a paused worker, for a thread that would be idle."""
        for member, entries in self.held.items():
            if len(entries) > member.threads:
                return entries[-1]
            # Only once: it may be this very task whose memory makes workers pause.
            if member in paused and entries and not (entries[-1].moved or entries[-1].deaths):
                entries[-1].moved = True
                return entries[-1]
        return None

    def _assign(self, entry: Entry[T], member: Member) -> Entry[T]:
        self._unassign(entry)
        entry.member = member
        self.held[member].append(entry)
        return entry

    def _unassign(self, entry: Entry[T]) -> None:
        if entry.member in self.held:
            self.held[entry.member].remove(entry)
        entry.member = None
