"""Run a few particles of a sweep in this process, to learn whether it can run at all."""

from dataclasses import replace

import numpy as np

from bips_core.interface.record import Record
from bips_core.numerics.rng import keyed_rng
from bips_core.simulation import simulate
from sweeps.spec.products import REPLICAS
from sweeps.spec.sweep import Sweep
from sweeps.work.dispatch import task_of
from sweeps.work.jobs import Job
from sweeps.work.worker import error_text, run_task

TRIAL_CELLS = 8
TRIAL_PARTICLES = 1000


def trial_error(sweep: Sweep) -> str:
    """The first error, if every cell that is tried has one: a sweep may mean some of its cells to fail."""
    try:
        record = first_record(sweep, sweep.records.of(0).record)
    except Exception as problem:
        return f"the simulation of a record: {error_text(problem)}"
    shape, errors = [len(axis.labels) for axis in sweep.axes], []
    for place in np.unique(np.linspace(0, np.prod(shape) - 1, TRIAL_CELLS, dtype=int)):
        cell = sweep.cell(sweep.axes, tuple(map(int, np.unravel_index(place, shape))))
        small = replace(cell, settings=cell.settings.replace(N=min(cell.settings.N, TRIAL_PARTICLES)))
        job = Job(REPLICAS.name, small, (), 0, range(1), 0.0)
        if not (error := run_task(task_of(sweep, {0: record}, [job]))[0].results[0].error):
            return ""
        errors.append(f"{cell}: {error}")
    return errors[0]


def first_record(sweep: Sweep, shape: Record) -> Record:
    """The given record, or one that is simulated to its shape."""
    if not sweep.records.simulated:
        return shape
    with np.errstate(all="ignore"):
        return replace(shape, values=simulate(sweep.model.build({}), keyed_rng(sweep.seed), 1, shape)[0][0])
