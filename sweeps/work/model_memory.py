"""How much memory a model's own calls take for each particle, measured on a few particles."""

import tracemalloc
from contextlib import suppress
from typing import Any

import numpy as np

from bips_core.interface.binding import bound
from bips_core.interface.model import Model, hook
from bips_core.interface.record import Record
from sweeps.spec.sweep import Sweep

_FEW, _MOST = 13, 4099  # particles in a trial
_TRIAL_BYTES = 16e6


def call_bytes(sweep: Sweep, sampling: str) -> int:
    """Under SQMC, at the first and last values of the swept parameters, which may set the number of draws.

    Otherwise only the unswept model is run, as in the driver's other trials, since a swept one may crash.
    """
    swept = tuple(axis for axis in sweep.axes if axis.is_parameter and sampling == "sqmc")
    record, most = sweep.records.shape, 0
    for index in {(0,) * len(swept), tuple(len(axis.labels) - 1 for axis in swept)}:
        with suppress(Exception), np.errstate(all="ignore"):  # the run reports a model's errors
            model = bound(sweep.model.build(sweep.cell(swept, index).changes), record)
            if isinstance(model, Model):
                _call(model, record, sampling, _FEW)  # so that imports and compiling are not counted
                few = _peak(model, record, sampling, _FEW)
                # What a call takes whatever the number of particles cancels between the two trials.
                n = max(int(min(max(sweep.values_of("N")) / 8, _MOST, _TRIAL_BYTES * _FEW / few)), 3 * _FEW)
                most = max(most, (_peak(model, record, sampling, n) - few) // (n - _FEW))
    return most


def _peak(*arguments: Any) -> int:
    was_tracing = tracemalloc.is_tracing()
    tracemalloc.start()
    try:
        tracemalloc.reset_peak()
        before = tracemalloc.get_traced_memory()[0]
        _call(*arguments)
        return tracemalloc.get_traced_memory()[1] - before
    finally:
        if not was_tracing:
            tracemalloc.stop()


def _call(model: Model, record: Record, sampling: str, n: int) -> None:
    """Start, then move and weigh as at step 1."""
    x, t = model.initial(_generator(sampling, n), n), min(1, record.steps - 1)
    y = None if record.is_missing(t) else record.observation(t)
    if t:
        model.transition(_generator(sampling, n), t, x.copy())
    if t and y is not None and (propose := hook(model, "propose")):
        propose(_generator(sampling, n), t, x.copy(), y)
    if y is not None:
        model.log_likelihood(t, x, y)


def _generator(sampling: str, n: int) -> np.random.Generator:
    rng = np.random.default_rng(0)
    if sampling == "random":
        return rng
    from bips_core.numerics.quasi.generator import QuasiRng
    from bips_core.numerics.quasi.sobol import SobolPoints

    quasi = QuasiRng(rng)
    quasi.points = SobolPoints(rng, n, 1)
    return quasi
