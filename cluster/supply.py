"""What a pool needs from whoever provides its workers."""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cluster.roster import Member


class Supply:
    """Workers that someone else starts and replaces. The clusters that we start refine this."""

    least_slots = 1
    memory: int | None = None  # bytes for each task, where that is known before a worker joins
    usual_wait = 1.0  # seconds without workers that are not worth a message
    patience = 3  # lone deaths before a task has failed; few, as nobody may replace these workers

    def tend(self, members: Sequence["Member"], busy: Collection["Member"], backlog: bool) -> None:
        """Hear, at every turn of a stream, who is working and whether more workers could be."""

    def news(self) -> list[str]:
        """Messages for the user since the last call. Raises ClusterError if no workers can be had."""
        return []

    def describe_wait(self) -> str:
        return "the scheduler has none; start some with `dask worker`"
