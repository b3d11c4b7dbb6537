"""Run a few particles of a sweep in this process, to learn whether it can run at all."""

from dataclasses import replace

import numpy as np

from bips_core.interface.binding import bound
from bips_core.interface.record import Record
from bips_core.methods.own import check_function
from bips_core.numerics.rng import keyed_rng
from bips_core.simulation import simulate
from sweeps.spec.products import REPLICAS
from sweeps.spec.sweep import Sweep
from sweeps.spec.trials import blamed
from sweeps.work.dispatch import task_of
from sweeps.work.jobs import Job
from sweeps.work.series import own_output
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


def check_own_methods(sweep: Sweep) -> None:
    """Try each of the user's functions in its first cell, and at every other value of each of its options."""
    if not any(method.source for method in sweep.run_methods):
        return
    series, axes = sweep.records.of(0), tuple(axis for axis in sweep.axes if not axis.is_parameter)
    output = sweep.output if series.name is None else own_output(sweep.output, sweep.steps[series.name])
    try:
        record = first_record(sweep, series.record)
    except Exception:  # which the run reports
        return
    model = bound(sweep.model.build(sweep.cell(sweep.axes, (0,) * len(sweep.axes)).changes), record)
    for m, method in enumerate(sweep.run_methods):
        first = [int(np.argmin(axes[0].values)), m, *[0] * (len(axes) - 2)]
        varied = [k for k, axis in enumerate(axes) if axis.key in method.options.keys() - {"N", "M"}]
        others = ([*first[:k], i, *first[k + 1 :]] for k in varied for i in range(1, len(axes[k].values)))
        for index in (first, *others) if method.source else ():
            with blamed(""):
                check_function(model, record, sweep.cell(axes, tuple(index)).settings, output)


def first_record(sweep: Sweep, shape: Record) -> Record:
    """The given record, or one that is simulated to its shape."""
    if not sweep.records.simulated:
        return shape
    with np.errstate(all="ignore"):
        return replace(shape, values=simulate(sweep.model.build({}), keyed_rng(sweep.seed), 1, shape)[0][0])
