"""How fast a diffusion's drift acts, which limits the length of a step that can follow it."""

import math
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from bips_core.errors import ModelError
from bips_core.interface.checked_model import read_only
from bips_core.interface.model import Diffusion, Signal, coefficient
from bips_core.interface.probe import sample_states
from bips_core.interface.record import ROWS, ContinuousRecord, Record
from bips_core.interface.times import shown_days

_STATES, _NUDGE = 15, 1e-5


@np.errstate(all="ignore")
def drift_rate(model: Signal, times: Iterable[float]) -> float:
    """The largest modulus of an eigenvalue of the drift's Jacobian, at a typical initial state.

    It is the most at any of the `times`, and 0 where the drift cannot be called.
    """
    rates = [0.0]
    for when in times if isinstance(model, Diffusion) else ():
        with suppress(ModelError, ValueError, TypeError, LookupError):  # which the run itself reports
            rates.append(_rate(model, when))
    return max(rates)


def _rate(model: Signal, when: float) -> float:
    """By four power iterations, of which the last two are measured, since eigenvalues may be complex."""
    x, drift = sample_states(model, _STATES).astype(float), coefficient(model, "drift")
    size, growth = _NUDGE * (np.abs(x).max() or 1.0), []
    direction = np.random.default_rng(0).normal(size=(len(x), x[0].size))
    for _ in range(4):
        unit = np.nan_to_num(direction / np.linalg.norm(direction, axis=1, keepdims=True))
        # Both are off the state itself, which may be the very point at which the drift jumps.
        near, far = (np.array(drift(read_only(x + k * size * unit.reshape(x.shape)), when)) for k in (1, 2))
        direction = np.broadcast_to((far - near) / size, x.shape).reshape(len(x), -1)
        growth.append(np.linalg.norm(direction, axis=1))
    return float(np.median(np.nan_to_num(np.sqrt(growth[2] * growth[3]), posinf=0.0)))


def long_move(model: Signal, record: Record, substeps: int) -> str:
    """A warning, if a move between two rows is so long that Euler's scheme overshoots."""
    if not isinstance(record, ContinuousRecord) or record.form != ROWS:
        return ""
    lengths = np.diff(record.mesh)
    k = int(lengths.argmax())
    rate = drift_rate(model, record.mesh[k : k + 1].tolist())
    if not (needed := 0.999 * rate * lengths[k]) > substeps:
        return ""
    time = shown_days(record.origin + record.mesh[k + 1], record.has_dates)
    return (
        f"With substeps = {substeps}, each move to the row at {time} takes a time of"
        f" {lengths[k] / substeps:.3g}, and the drift acts within {1 / rate:.3g}. Such moves overshoot, so"
        f" the estimates may be far off. Raise substeps to well over {math.ceil(needed)}, or fill a long"
        " interval with rows of NA."
    )
