"""Gather a run's results: the optional outputs, and always the estimates, likelihood, population and ESS."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from bips_core.engine.block import Block, BlockResults
from bips_core.engine.estimates import Estimates
from bips_core.engine.swarm import Swarm
from bips_core.numerics.arrays import Array
from bips_core.settings import OUTPUTS, Status


@dataclass(frozen=True)
class CollectorSetup:
    """What a `Collector` is made from, before the first step."""

    block: Block
    swarm: Swarm
    estimates: Estimates
    rows: dict[int, int]  # the steps at which estimates will be taken, numbered
    stage: str  # of a step, at which they are
    density: Callable[[int, Array, Array], Array] | None = None  # the filter's `backward_density`

    @property
    def times(self) -> int:
        return len(self.rows)


class Collector:
    """Gathers one optional output as the filter runs. It overrides what it needs."""

    def __init__(self, setup: CollectorSetup) -> None:
        self.keep = setup.block.keep
        self.by_time: dict[str, Array] = {}  # variables that `take` fills: (time, replica, ...)

    def see(self, stage: str, t: int, swarm: Swarm) -> None:
        """Called at every stage of every step."""

    def take(self, k: int, t: int, swarm: Swarm, estimates: Array) -> None:
        """Called when the k-th estimates, (replicas, statistics), have been taken."""

    def finish(self, recorded: BlockResults, swarm: Swarm, order: Array) -> None:
        """Add the results. Output time j is the `order[j]`-th at which estimates were taken."""
        kept = {name: array[:, : self.keep] for name, array in self.by_time.items()}
        recorded.arrays |= by_replica(kept, order)


class Collectors:
    """Records the replicas that a block keeps, at the given steps, which may repeat."""

    def __init__(
        self, block: Block, swarm: Swarm, estimates: Estimates, steps: Array, density: Any = None
    ) -> None:
        self.estimates, self.keep, self.stage = estimates, block.keep, block.output.measure
        distinct = steps if (steps[1:] > steps[:-1]).all() else np.unique(steps)
        self.rows, self.order = dict(zip(distinct.tolist(), count())), distinct.searchsorted(steps)
        setup = CollectorSetup(block, swarm, estimates, self.rows, self.stage, density)
        makers = (OUTPUTS[name].collector for name in block.output.chosen())
        self.optional: list[Collector] = [collector for make in makers if make and (collector := make(setup))]
        shape = (len(self.rows), block.replicas)
        self.estimate = np.full((*shape, len(estimates.names)), np.nan)
        self.table = np.zeros((4, *shape))
        self.totals, self.log_units, self.ess, self.population = self.table

    @property
    def takes_only_means(self) -> bool:
        return self.estimates.columns.only_means

    def wants(self, t: int) -> bool:
        return t in self.rows

    def __call__(self, stage: str, t: int, swarm: Swarm) -> None:
        for collector in self.optional:
            collector.see(stage, t, swarm)
        if (stage != self.stage and stage != "weighted") or (k := self.rows.get(t)) is None:
            return
        if stage == "weighted":
            self.totals[k], self.log_units[k] = swarm.totals, swarm.log_units
        if stage == self.stage:
            self.ess[k], self.population[k], estimates = swarm.ess, swarm.population, self.estimate[k]
            self.estimates.take(t, swarm, estimates)
            for collector in self.optional:
                collector.take(k, t, swarm, estimates)

    def finish(self, swarm: Swarm) -> BlockResults:
        status = swarm.status[: self.keep]
        estimate = self.estimate[:, : self.keep]
        totals, log_units, ess, population = self.table[..., : self.keep]
        undefined = np.isnan(estimate)
        if undefined.any() and (undefined := undefined & (population > 0)[:, :, None]).any():
            t = list(self.rows)[np.argmax(undefined.any(axis=(1, 2)))]
            raise self.estimates.calls.error("statistics", t, "is NaN for a particle: is its state NaN?")
        log_likelihood = log_units + np.log(totals)
        if Status.PASSED_CAP in status.tolist():
            capped = (totals == 0) & (status == Status.PASSED_CAP)
            log_likelihood[capped], population[capped], ess[capped] = np.nan, -1, np.nan
        arrays = {
            "estimate": estimate,
            "log_likelihood": log_likelihood,
            "population": population.astype(np.int64),
            "ess": ess,
        }
        recorded = BlockResults(
            self.estimates.names, by_replica(arrays, self.order) | {"status": status}, tracing=swarm.tracing
        )
        for collector in self.optional:
            collector.finish(recorded, swarm, self.order)
        return recorded


def by_replica(arrays: dict[str, Array], order: Array) -> dict[str, Array]:
    """Turn arrays that were filled time by time into (replica, output time, ...)."""
    return {name: array.swapaxes(0, 1).take(order, axis=1) for name, array in arrays.items()}
