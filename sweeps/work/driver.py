"""Feed a plan to a pool, and its results to the store."""

from collections.abc import Callable
from contextlib import closing

import numpy as np

from bips_core.interface.record import Record
from bips_core.settings import Status
from cluster import Failure, Pool
from sweeps.spec.products import LIKELIHOOD_TEST, PRODUCTS, RECORDS, REPLICAS
from sweeps.spec.sweep import Sweep
from sweeps.store.provenance import mixed_cpus
from sweeps.store.writer import Piece, Writer
from sweeps.work.dispatch import Dispatcher
from sweeps.work.jobs import Job, Report, Result, Task
from sweeps.work.limits import check_memory
from sweeps.work.plan import Plan
from sweeps.work.progress import Progress
from sweeps.work.worker import run_task


class Driver:
    def __init__(
        self, sweep: Sweep, pool: Pool, writer: Writer, progress: Progress, is_over: Callable[[], bool]
    ) -> None:
        """No task is started once `is_over` says so."""
        self.is_over, self.seconds, self.cpu_seconds = is_over, 0.0, 0.0  # of the finished jobs
        self.sweep, self.pool, self.writer = sweep, pool, writer
        self.advance, self.say = progress.advance, progress.say
        self._killers: dict[tuple[str, tuple[int, ...]], str] = {}  # cells that kill workers, and the error
        self._fits = self._has_warned = False

    def carry_out(self, plan: Plan, record: Callable[[int], Record]) -> None:
        dispatcher = Dispatcher(self.sweep, plan, record, lambda: self.pool.slots, self._skips)

        def next_task() -> Task | None:
            if self.is_over():
                return None
            # Someone else's scheduler may have no worker, and so no known memory, until now.
            if not self._fits and (memory := self.pool.memory) is not None:
                check_memory(self.sweep, memory)
                self._fits = True
            return dispatcher.next_task()

        try:
            with closing(self.pool.stream(run_task, next_task)) as stream:
                for outcomes in stream:
                    for task, outcome in outcomes:
                        self._take(dispatcher, task, outcome)
                    self.writer.flush_if_due()
        finally:  # whatever ends the run, finished work is kept
            self.writer.flush()

    def _take(self, dispatcher: Dispatcher, task: Task, outcome: list[Report] | Failure) -> None:
        if not isinstance(outcome, Failure):
            for job, report in zip(task.jobs, outcome, strict=True):
                dispatcher.costs.learn(job, report.seconds)
                self.seconds += report.seconds
                self.cpu_seconds += report.cpu_seconds
                if self.writer.note_cpu(report.cpu) and (mixed := mixed_cpus(self.writer.store.root)):
                    self.say(mixed)
                self._keep(job, report.results)
        elif len(task.jobs) > 1:
            dispatcher.isolate(task.jobs)
        else:
            job = task.jobs[0]
            self._keep(job, [Result(job.rows, error=outcome.error)])
            if outcome.killed_worker:
                self._killers[job.product, job.place] = outcome.error

    def _skips(self, job: Job) -> bool:
        """What needs a record that could not be simulated stays pending."""
        records = self.writer.statuses.get(RECORDS.name)
        if job.product != RECORDS.name and records is not None and records[job.record] != Status.DONE:
            self.advance(job.work)
            return True
        return self._fail_if_killer(job)

    def _fail_if_killer(self, job: Job) -> bool:
        """The rest of a cell that keeps killing workers fails untried: each try would cost several more."""
        if error := self._killers.get((job.product, job.place)):
            self._keep(job, [Result(job.rows, error=error)])
        return bool(error)

    def _keep(self, job: Job, results: list[Result]) -> None:
        product = PRODUCTS[job.product]
        place = (*job.place, job.record) if product is REPLICAS else job.place
        for result in results:
            status = np.full(len(result.rows), Status.FAILED if result.error else Status.DONE, np.int8)
            clouds = {self.sweep.output.clouds.index(r): cloud for r, cloud in result.clouds.items()}
            if result.error:
                named = {} if product is REPLICAS else {"product": job.product}
                self.writer.note_failure(named | job.cell.labels, result.error)
            elif product.described and result.method:
                if product is LIKELIHOOD_TEST and not self._has_warned:
                    self.say(f"warning: {result.method}.")
                    self._has_warned = True
                self.writer.note_method(product, result.method, result.arrays)
            status = result.arrays.get("status", status)
            self.writer.add(Piece(job.product, place, result.rows.start, status, result.arrays, clouds))
        self.advance(job.work)
