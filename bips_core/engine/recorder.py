"""What every run records: estimates, likelihood, population and effective sample size."""

from dataclasses import dataclass

import numpy as np

from bips_core.engine.block import Block, Recorded
from bips_core.engine.estimates import Estimates
from bips_core.engine.swarm import Swarm
from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel
from bips_core.settings import Status


@dataclass(frozen=True)
class Recording:
    """What an `Extra` is made from, before the first step."""

    block: Block
    swarm: Swarm
    estimates: Estimates
    times: int  # how many times estimates will be taken
    stage: str  # of a step, at which they are


class Extra:
    """The recorder of an output that is asked for. It overrides what it needs."""

    def __init__(self, recording: Recording) -> None:
        self.keep = recording.block.keep
        self.by_time: dict[str, Array] = {}  # variables that `take` fills: (time, replica, ...)

    def see(self, stage: str, t: int, swarm: Swarm) -> None:
        """Called at every stage of every step."""

    def take(self, k: int, t: int, swarm: Swarm, estimates: Array) -> None:
        """Called when the k-th estimates, (replicas, statistics), have been taken."""

    def finish(self, recorded: Recorded, swarm: Swarm, order: Array) -> None:
        """Add the results. Output time j is the `order[j]`-th at which estimates were taken."""
        kept = {name: array[:, : self.keep] for name, array in self.by_time.items()}
        recorded.arrays |= by_replica(kept, order)


class Recorder:
    """Records the first `keep` replicas at the given steps, which may repeat."""

    def __init__(
        self, estimates: Estimates, steps: Array, stages: tuple[str, str], keep: int, extras: list[Extra]
    ) -> None:
        self.estimates, self.keep, self.extras = estimates, keep, extras
        self.estimate_stage, self.likelihood_stage = stages
        self.steps, self.order = np.unique(steps, return_inverse=True)
        shape = (len(self.steps), keep)
        self.estimate = np.full((*shape, len(estimates.names)), np.nan)
        self.population = np.zeros(shape, np.int64)
        self.ess, self.totals, self.log_units = np.zeros(shape), np.zeros(shape), np.zeros(shape)
        self._estimates_due = dict(zip(self.steps.tolist(), range(len(self.steps)), strict=True))

    def __call__(self, stage: str, t: int, swarm: Swarm) -> None:
        for extra in self.extras:
            extra.see(stage, t, swarm)
        k = self._estimates_due.get(t)
        if k is None:
            return
        if stage == self.likelihood_stage:
            _copy_rows(k, swarm.totals, self.totals, swarm.log_units, self.log_units)
        if stage == self.estimate_stage:
            _copy_rows(k, swarm.ess, self.ess, swarm.sizes, self.population)
            if self.keep == len(swarm.sizes):
                estimates = self.estimate[k]
                self.estimates.take(t, swarm, estimates)
            else:
                estimates = np.full((len(swarm.sizes), self.estimate.shape[2]), np.nan)
                self.estimates.take(t, swarm, estimates)
                self.estimate[k] = estimates[: self.keep]
            for extra in self.extras:
                extra.take(k, t, swarm, estimates)

    def finish(self, swarm: Swarm) -> Recorded:
        undefined = np.isnan(self.estimate).any(axis=2) & (self.population > 0)
        if undefined.any():
            t = int(self.steps[np.argmax(undefined.any(axis=1))])
            raise self.estimates.calls.error("statistics", t, "is NaN for a particle: is its state NaN?")
        status = swarm.status[: self.keep]
        capped = (self.totals == 0) & (status == Status.PASSED_CAP)
        arrays = {
            "estimate": self.estimate,
            "log_likelihood": np.where(capped, np.nan, self.log_units + np.log(self.totals)),
            "population": np.where(capped, -1, self.population),
            "ess": np.where(capped, np.nan, self.ess),
        }
        recorded = Recorded(self.estimates.names, by_replica(arrays, self.order) | {"status": status})
        for extra in self.extras:
            extra.finish(recorded, swarm, self.order)
        return recorded


@kernel
def _copy_rows(k: int, first: Array, first_rows: Array, second: Array, second_rows: Array) -> None:
    for r in range(first_rows.shape[1]):
        first_rows[k, r], second_rows[k, r] = first[r], second[r]


def by_replica(arrays: dict[str, Array], order: Array) -> dict[str, Array]:
    """Turn arrays that were filled time by time into (replica, output time, ...)."""
    return {name: array.swapaxes(0, 1).take(order, axis=1) for name, array in arrays.items()}
