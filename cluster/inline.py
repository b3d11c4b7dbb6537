"""Run tasks in the calling process, where a debugger or a profiler can see them."""

from collections.abc import Callable, Generator

from cluster.contract import Failure, R, T, failure_from
from cluster.machine import usable_memory


class InlinePool:
    """A pool of one slot, with no Dask behind it."""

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
