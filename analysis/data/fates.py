"""What has become of the replicas."""

from dataclasses import dataclass

import numpy as np

from analysis.data.arrays import Array, Arrays

_MEANINGS = ("done", "died_out", "passed_cap", "failed", "pending")  # as `status` declares them
FATES = ("done", "died", "capped", "failed", "pending")  # as tables name them
LOSSES = FATES[1:]
MOST_LOST = 0.01  # beyond this share, the replicas that are left are no fair sample
IN_WORDS = {fate: fate for fate in FATES} | {"died": "died out", "capped": "passed the cap"}


@dataclass(frozen=True)
class Fates(Arrays):
    """Numbers of replicas. The shares are of those that have run, in the worst of the cells concerned."""

    done: Array = 0
    died: Array = 0
    capped: Array = 0
    failed: Array = 0
    pending: Array = 0
    capped_share: Array = 0.0
    stopped_share: Array = 0.0  # capped or dead

    @classmethod
    def count(cls, status: Array, codes: dict[str, int], asked: Array = True) -> "Fates":
        """A replica that has not run is pending only if it was `asked` for."""
        counts = ((status == codes[meaning]).sum(["record", "replica"]) for meaning in _MEANINGS[:-1])
        done, died, capped, failed = counts
        pending = ((status == codes["pending"]) & asked).sum(["record", "replica"])
        run = np.maximum(done + died + capped + failed, 1)
        return cls(done, died, capped, failed, pending, capped / run, (capped + died) / run)

    def over(self, dim: str, where: Array = True) -> "Fates":
        """Of all the cells along a dimension together, or of the chosen ones."""
        chosen = self.map(lambda array: array * where)
        counts = (getattr(chosen, fate).sum(dim) for fate in FATES)
        return Fates(*counts, *(share.max(dim) for share in (chosen.capped_share, chosen.stopped_share)))

    @property
    def totals(self) -> dict[str, int]:
        counts = {fate: getattr(self, fate) for fate in FATES}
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
