"""How many replicas have each status: done, died out, passed the cap, failed or pending."""

from dataclasses import dataclass

import numpy as np

from analysis.data.arrays import Array, Arrays

_MEANINGS = ("done", "died_out", "passed_cap", "failed", "pending")  # as `status` declares them
STATUS_COLUMNS = ("done", "died", "capped", "failed", "pending")  # as tables name them
LOSSES = STATUS_COLUMNS[1:]
MOST_LOST = 0.01  # beyond this share, the replicas that are left are no fair sample
IN_WORDS = {fate: fate for fate in STATUS_COLUMNS} | {"died": "died out", "capped": "passed the cap"}


@dataclass(frozen=True)
class StatusCounts(Arrays):
    """Numbers of replicas. The shares are of those that have run, in the worst of the cells concerned.

    Records weigh equally, as in every estimate. A real series is no draw among others, so there the worst one
    counts, if it has lost too many even with one spared for chance.
    """

    done: Array = 0
    died: Array = 0
    capped: Array = 0
    failed: Array = 0
    pending: Array = 0
    capped_share: Array = 0.0
    stopped_share: Array = 0.0  # capped or dead

    @classmethod
    def count(
        cls, status: Array, codes: dict[str, int], asked: Array, of_series: bool, left: Array = 0
    ) -> "StatusCounts":
        """A replica that has not run is pending only if it was `asked` for.

        At an earlier time, the shares spare as many of each record's as are still `left`.
        """
        done, died, capped, failed = ((status == codes[meaning]).sum("replica") for meaning in _MEANINGS[:-1])
        pending = ((status == codes["pending"]) & asked).sum("replica")
        run, gone = done + died + capped + failed, done + died + capped - left

        def share(lost: Array) -> Array:
            lost, each = np.minimum(lost, gone), np.maximum(run, 1)
            mean = (lost / each).sum("record") / np.maximum((run > 0).sum("record"), 1)
            worst = (lost / each).where(lost - 1 > MOST_LOST * run, 0.0).max("record")
            return np.maximum(mean, worst) if of_series else mean

        counts = (count.sum("record") for count in (done, died, capped, failed, pending))
        return cls(*counts, *map(share, (capped, capped + died)))

    def over(self, dim: str, where: Array = True) -> "StatusCounts":
        """Of all the cells along a dimension together, or of the chosen ones."""
        chosen = self.map(lambda array: array * where)
        counts = (getattr(chosen, fate).sum(dim) for fate in STATUS_COLUMNS)
        return StatusCounts(
            *counts, *(share.max(dim) for share in (chosen.capped_share, chosen.stopped_share))
        )

    @property
    def totals(self) -> dict[str, int]:
        counts = {fate: getattr(self, fate) for fate in STATUS_COLUMNS}
        return {fate: n if isinstance(n, int) else int(np.asarray(n).sum()) for fate, n in counts.items()}

    @property
    def lost(self) -> dict[str, int]:
        """The totals of those that are not done."""
        return {fate: count for fate, count in self.totals.items() if fate in LOSSES}

    @property
    def losses(self) -> str:
        """The same in words; empty if all are done."""
        parts = [f"{count:,} {IN_WORDS[fate]}" for fate, count in self.lost.items() if count]
        return f"of {sum(self.totals.values()):,} replicas {', '.join(parts)}" if parts else ""
