"""Cut a plan into tasks as workers ask for them, each sized from what has been measured so far."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace

from bips_core.interface.record import Record
from sweeps.spec.sweep import Sweep
from sweeps.work.costs import Costs, row_bytes
from sweeps.work.jobs import Job, Task
from sweeps.work.plan import Plan, SplittableJob

TASK_SECONDS = 1.0  # long enough to hide Dask's few milliseconds, short enough to lose
SHORTEST_SECONDS = 0.05  # for the first exact answers, and the last tasks, which should end together
DRIVER_SECONDS = 0.01  # of the driver's CPU for each task, at most
DRIVER_SHARE = 0.25  # of a core; with many workers, tasks grow longer to keep within it
TASK_BYTES = 2**24  # of results, and of records
ALL_TASKS_BYTES = 2**31  # for a task on each worker, since the driver may have to hold them all
TASK_JOBS = 500


class Dispatcher:
    def __init__(
        self,
        sweep: Sweep,
        plan: Plan,
        record: Callable[[int], Record],
        slots: Callable[[], int],
        skip: Callable[[Job], bool] = lambda job: False,
    ) -> None:
        self.sweep, self.costs, self._record, self._slots, self._skip = sweep, Costs(), record, slots, skip
        self._stretches, self._work_left = plan.stretches(), plan.work
        self._next: SplittableJob | None = None
        self._suspects: deque[Job] = deque()
        self._row_bytes = {product.name: row_bytes(sweep, product.name) for product in sweep.products}

    def isolate(self, jobs: list[Job]) -> None:
        """Run each of these alone, to find which of them killed its worker."""
        self._suspects.extend(jobs)

    def next_task(self) -> Task | None:
        while self._suspects:
            if not self._skip(job := self._suspects.popleft()):
                return self.task([job])
        self._workers = self._slots()
        self._bytes = min(TASK_BYTES, ALL_TASKS_BYTES // self._workers)
        jobs: list[Job] = []
        share, records = 0.0, set()  # the share of a task that has been filled
        while share < 1 and len(jobs) < TASK_JOBS and (stretch := self._next or next(self._stretches, None)):
            self._next, job = None, stretch.job
            if self._skip(job):
                self._work_left -= job.work
                continue
            each = self._share_of_block(stretch)
            blocks = min(stretch.blocks, int((1 - share) / each) or int(not jobs))
            if blocks < stretch.blocks:
                job, self._next = cut(stretch, blocks)
            if not blocks:
                break
            jobs.append(job)
            share += blocks * each
            if job.record not in records:
                share += self.sweep.records.shape.values.nbytes / self._bytes
            records.add(job.record)
            self._work_left -= job.work
            if self._next:
                break
        return self.task(jobs) if jobs else None

    def task(self, jobs: list[Job]) -> Task:
        return task_of(self.sweep, {r: self._record(r) for r in {job.record for job in jobs}}, jobs)

    def _share_of_block(self, stretch: SplittableJob) -> float:
        job, ratio = stretch.job, self.costs.ratio(stretch.job)
        if ratio is None and job.product == "replicas":
            return 1.0  # one block, since a user's model may take any time at all
        shortest = max(SHORTEST_SECONDS, self._workers * DRIVER_SECONDS)
        longest = max(TASK_SECONDS, self._workers * DRIVER_SECONDS / DRIVER_SHARE)
        if ratio is None:
            ratio, seconds = 1.0, shortest
        else:
            seconds = min(max(ratio * self._work_left / (4 * self._workers), shortest), longest)
        size = min(stretch.block, len(job.rows)) * self._row_bytes[job.product]
        return max(ratio * job.work / stretch.blocks / seconds, size / self._bytes)


def task_of(sweep: Sweep, records: dict[int, Record], jobs: list[Job]) -> Task:
    replicas = sweep.reference.replicas if sweep.reference else 0
    names = {record: sweep.records.of(record).name for record in records}
    series = {record: (name, sweep.steps[name]) for record, name in names.items() if name is not None}
    statistics = tuple(sweep.labels["statistic"])
    has_density = "density_point" in sweep.labels
    return Task(
        sweep.seed, sweep.model, sweep.output, statistics, replicas, records, jobs, series, has_density
    )


def cut(stretch: SplittableJob, blocks: int) -> tuple[Job, SplittableJob]:
    """The first so many blocks, and the rest."""
    job = stretch.job
    edge = (job.rows.start // stretch.block + blocks) * stretch.block
    middle = max(job.rows.start, min(job.rows.stop, edge))
    work = job.work * blocks / stretch.blocks
    rest = replace(job, rows=range(middle, job.rows.stop), work=job.work - work)
    return replace(job, rows=range(job.rows.start, middle), work=work), SplittableJob(rest, stretch.block)
