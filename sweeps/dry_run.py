"""What a run would cost, found without writing anything or starting a worker."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bips_core.settings import Status
from sweeps.destination import destination
from sweeps.running import explained
from sweeps.spec.products import REPLICAS
from sweeps.spec.records import Series
from sweeps.spec.sweep import Sweep
from sweeps.store.repeats import declared_alike
from sweeps.store.store import Store, declarations
from sweeps.work import limits
from sweeps.work.available_answers import cost_warning, found_for
from sweeps.work.costs import guessed_seconds
from sweeps.work.dispatch import Dispatcher, cut
from sweeps.work.jobs import Job
from sweeps.work.plan import Plan, PlannedProduct
from sweeps.work.shares import Share
from sweeps.work.trial import first_record
from sweeps.work.worker import error_text, run_task

SAMPLED_CELLS = 12
TRIAL_SECONDS = 0.1  # a longer block is timed at a smaller N, or on fewer steps


@dataclass(frozen=True)
class Cost:
    cells: int
    replicas: int  # in all cells and records, or in the part
    pending: int
    cpu_seconds: float  # of the pending replicas
    task_bytes: int
    store_bytes: int
    error: str  # from a trial block, or ""
    exact_answers: str  # which there will be, and from what
    exact_cost: str  # a warning, or ""


def estimate_cost(
    sweep: Sweep, path: Path, where: dict[str, Any], *, retry_failed: bool, overwrite: bool = False
) -> Cost:
    with explained(path):
        into = destination(sweep, path, where, overwrite)
    sweep, layout, old = into.sweep, into.layout, into.old
    statuses = {p.name: np.zeros(layout.arrays[p.status].shape, np.int8) for p in sweep.products}
    status = statuses[REPLICAS.name]
    if old:
        held, shape = Store(path, old.committed or old).read("status"), old.arrays["status"].shape
        status[tuple(map(slice, shape))] = held.reshape(shape)
        first = declared_alike(layout.axes, declarations(sweep, old))
        status[...] = status.reshape(first.size, *status.shape[-2:])[first]  # as the run would copy them
    if retry_failed:
        status[status == Status.FAILED] = Status.PENDING
    share = Share(
        sweep, {p.name: PlannedProduct(sweep, p, layout.axes, statuses[p.name]) for p in sweep.products}
    )
    part = share.of(REPLICAS.name)
    plan, cells = Plan([part]), int(part.distinct.sum())
    ratio, error = _measured_ratio(sweep, plan) if plan else (0.0, "")
    return Cost(
        cells,
        share.replicas,
        part.count_pending(),
        ratio * plan.work,
        limits.largest_task(sweep)[0],
        limits.store_bytes(layout.arrays, layout.axes),
        error,
        found_for(sweep)[0],
        cost_warning(sweep, lambda: ratio * plan.work),
    )


def _measured_ratio(sweep: Sweep, plan: Plan) -> tuple[float, str]:
    """Measured over guessed seconds, from one short block in each of a few cells."""
    record = sweep.records.shape.shortened(200)
    try:
        record = first_record(sweep, record)
    except Exception as problem:
        return 1.0, f"the simulation of a record: {error_text(problem)}"
    times = tuple(t for t in sweep.output.times if t <= record.span[1])
    output = sweep.output.replace(times=times or (0,), paths=min(sweep.output.paths, record.steps))
    if record.steps < sweep.records.shape.steps:  # its times and inputs are for the end of the whole record
        output = output.replace(forecast=())
    series = (Series(record, sweep.records.labels),)
    alike = replace(sweep.records, series=series, simulated=sweep.records.count)
    short = replace(sweep, records=alike, output=output)
    dispatcher = Dispatcher(short, plan, lambda _: record, lambda: 1)
    seconds = work = 0.0
    for stretch, weight in plan.samples(SAMPLED_CELLS):
        job = _shortened(short, cut(stretch, 1)[0])
        report = run_task(dispatcher.task([job]))[0]
        if error := report.results[0].error:
            return 1.0, f"{stretch.job.cell}: {error}"
        seconds, work = seconds + weight * report.cpu_seconds / job.work, work + weight
    return seconds / work, ""


def _shortened(sweep: Sweep, job: Job) -> Job:
    settings = job.cell.settings
    if guessed_seconds(sweep, job.product, settings) > TRIAL_SECONDS:
        settings = settings.replace(N=min(settings.N, 50_000), M=settings.M and min(settings.M, 128))
        job = replace(job, rows=range(1))
    work = guessed_seconds(sweep, job.product, settings)
    return replace(job, cell=replace(job.cell, settings=settings), work=work)
