"""What a pool needs from whoever provides its workers."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cluster.roster import Member


@dataclass(frozen=True)
class Demand:
    """A pool's workers at one moment, and whether another would have something to do."""

    members: tuple["Member", ...] = ()
    busy: frozenset["Member"] = frozenset()
    paused: frozenset["Member"] = frozenset()
    backlog: bool = False


class Supply:
    """Workers that someone else starts and replaces. The clusters that we start refine this."""

    least_slots = 1
    memory: int | None = None  # bytes for each task, where that is known before a worker joins
    usual_wait = 1.0  # seconds without workers that are not worth a message
    patience = 3  # lone deaths before a task has failed; few, as nobody may replace these workers

    def tend(self, demand: Demand) -> None:
        """Hear the demand, at every turn of a stream."""

    def news(self) -> list[str]:
        """Messages for the user since the last call. Raises ClusterError if no workers can be had."""
        return []

    def describe_wait(self) -> str:
        return "the scheduler has none; start some with `dask worker`"
