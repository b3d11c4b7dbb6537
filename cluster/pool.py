"""The interface that every kind of cluster offers, and a pool that runs tasks in the calling process."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Protocol, TypeVar

from cluster.system import usable_memory

T = TypeVar("T")
R = TypeVar("R")

Notify = Callable[[str], None]


class ClusterError(Exception):
    """The cluster cannot go on. The message names the cause and what to do, so it needs no traceback."""


@dataclass(frozen=True)
class Failure:
    """The outcome of a task that raised, or that keeps killing its worker."""

    error: str
    killed_worker: bool


def failure_from(error: BaseException) -> Failure:
    """Keep an exception as text, since the exception itself may not survive pickling."""
    name = type(error).__name__
    return Failure(f"{name}: {error}" if str(error) else name, killed_worker=False)


class Pool(Protocol):
    """Somewhere to run tasks."""

    @property
    def slots(self) -> int:
        """How many tasks can run at once, on the workers present or asked for; at least 1."""

    @property
    def memory(self) -> int | None:
        """The bytes that one task may use on the smallest worker, if known."""

    def stream(
        self, function: Callable[[T], R], next_task: Callable[[], T | None]
    ) -> Generator[list[tuple[T, R | Failure]], None, None]:
        """Run `function` on tasks drawn from `next_task`, and yield (task, outcome) pairs as they finish.

        `next_task` is called only when there is room, so a task can be sized from the outcomes seen so far.
        It may return None now and a task later: the stream ends when it returns None with nothing in flight
        and every outcome handled. While workers are busy an empty list comes at least twice a second.
        Closing the generator cancels what is in flight.
        """


class SynchronousPool:
    """Runs tasks in the calling process, where a debugger or a profiler can see them."""

    slots = 1

    @property
    def memory(self) -> int:
        return usable_memory()

    def stream(
        self, function: Callable[[T], R], next_task: Callable[[], T | None]
    ) -> Generator[list[tuple[T, R | Failure]], None, None]:
        while (task := next_task()) is not None:
            outcome: R | Failure
            try:
                outcome = function(task)
            except (Exception, SystemExit) as error:
                outcome = failure_from(error)
            yield [(task, outcome)]


class ClusterManager:
    """Whoever starts and replaces the workers. This one is someone else; our own clusters refine it."""

    planned = 1  # threads that have been asked for
    memory: int | None = None  # bytes for each task, where that is known before a worker joins
    usual_wait = 1.0  # seconds without workers that are not worth a message
    waiting_for = "the scheduler has none; start some with `dask worker`, unless its cluster is adaptive"

    def news(self) -> list[str]:
        """Messages for the user since the last call. Raises ClusterError if no workers can be had."""
        return []
