"""Run plans of work. Workers are started once there is enough work for them, and are then reused."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import lru_cache
from typing import Any

import cluster
from bips_core.interface.record import Record
from cluster.pool import SynchronousPool
from sweeps.spec.products import RECORDS
from sweeps.spec.sweep import Sweep
from sweeps.store.repeats import fill_repeats
from sweeps.store.store import PACKAGES, Store
from sweeps.store.writer import Writer
from sweeps.work.driver import Driver
from sweeps.work.plan import Plan, PlannedProduct
from sweeps.work.progress import Progress, progress_for

SOURCES = ("bips_core", "cluster", "sweeps")  # what workers run
# Workers take some seconds to start. A sweep that is guessed to be short begins without them, and since a
# user's model may take any time at all, they are started after all if it goes on for long.
SHORT_SECONDS, PATIENCE_SECONDS = 3.0, 5.0


class Execution(ExitStack):
    """On leaving it, whatever was started is stopped."""

    def __init__(self, where: dict[str, Any]) -> None:
        """`where` holds the arguments of `cluster.connect` that say where to run."""
        super().__init__()
        self._where, self._shown = where, Progress(0.0)
        self._pool: cluster.Pool | None = None
        self._seconds_elsewhere = 0.0

    @property
    def memory(self) -> int | None:
        """That one task may use."""
        return self._pool.memory if self._pool else cluster.planned_memory(**self._where)

    def cpu_clock(self) -> float:
        """The CPU time of this process, and of the jobs that workers have finished for it."""
        return time.process_time() + self._seconds_elsewhere

    def carry_out(
        self,
        sweep: Sweep,
        writer: Writer,
        parts: Callable[[], list[PlannedProduct]],
        progress: bool,
        deadline: float = math.inf,
    ) -> None:
        """Compute what `parts` lack. No task is started once `cpu_clock` has passed the deadline."""
        plans = _plans(parts())
        if not any(plans):
            return
        work = sum(plan.work for plan in plans)
        with progress_for(work, progress) as self._shown:
            is_free = self._pool is None and all(choice is None for choice in self._where.values())
            if is_free and work < SHORT_SECONDS:
                with cluster.connect(workers=0) as pool:
                    if self._drive(pool, sweep, writer, plans, deadline, PATIENCE_SECONDS):
                        return
                plans = _plans(parts())
            if any(plans) and self.cpu_clock() < deadline:
                self._drive(self._connected(), sweep, writer, plans, deadline)

    def _connected(self) -> cluster.Pool:
        if self._pool is None:
            connection = cluster.connect(
                **self._where,
                packages=PACKAGES,
                sources=SOURCES,
                preload=["sweeps.work.worker"],
                notify=lambda message: self._shown.say(message),
            )
            self._pool = self.enter_context(connection)
        return self._pool

    def _drive(
        self,
        pool: cluster.Pool,
        sweep: Sweep,
        writer: Writer,
        plans: list[Plan],
        deadline: float,
        patience: float = math.inf,
    ) -> bool:
        """Returns whether the jobs took less than `patience` seconds. No task is started after that."""

        def elsewhere() -> float:
            return 0.0 if isinstance(pool, SynchronousPool) else driver.cpu_seconds

        def is_over() -> bool:
            return driver.seconds > patience or self.cpu_clock() + elsewhere() > deadline

        driver, (simulation, rest) = Driver(sweep, pool, writer, self._shown, is_over), plans
        if simulation:
            driver.carry_out(simulation, lambda _: sweep.records.shape)
        driver.carry_out(rest, _record_reader(sweep, writer.store))
        fill_repeats(writer)
        self._seconds_elsewhere += elsewhere()
        return driver.seconds <= patience


def _plans(parts: list[PlannedProduct]) -> list[Plan]:
    """For the records that are yet to be simulated, and for the rest, which needs them."""
    return [Plan([part for part in parts if (part.product is RECORDS) == first]) for first in (True, False)]


def _record_reader(sweep: Sweep, store: Store) -> Callable[[int], Record]:
    if not sweep.records.simulated:
        return lambda record: sweep.records.of(record).record
    size = store.root.arrays["observations"].chunks[0]
    band = lru_cache(maxsize=4)(lambda chunk: store.read_written("observations", (chunk,)))
    return lambda record: replace(sweep.records.shape, values=band(record // size)[record % size])
