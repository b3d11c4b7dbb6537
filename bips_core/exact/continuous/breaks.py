"""The times at which a model's coefficients jump or bend, where an exact filter must end a step.

Steps of two lengths may both straddle such a time, and then agree on a wrong answer.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bips_core.interface.binding import sees_record
from bips_core.interface.checked_model import CheckedModel, read_only
from bips_core.interface.model import COEFFICIENTS, coefficient, timed
from bips_core.interface.probe import sample_states
from bips_core.interface.record import ContinuousRecord
from bips_core.numerics.arrays import Array

_SCANNED = 4096  # intervals; a pulse that fits within one, and is no input's, may be missed
_HALVINGS = 24  # which leave a jump's two sides further apart than times that count as equal
_NEGLIGIBLE = 1e-7  # of a coefficient's size


def breaks(model: Any, record: ContinuousRecord, end: float) -> Array:
    """Since the start and before `end`: the times of the inputs, and the two sides of each jump."""
    if not (names := sorted(timed(model) - {"jump"})) or not end:
        return np.empty(0)
    calls, x = CheckedModel(model), read_only(sample_states(model))
    functions = [(name, coefficient(model, name), [x] * len(COEFFICIENTS[name])) for name in names]

    def values(when: float) -> Array:
        return np.concatenate(
            [np.ravel(calls.run(name, None, f, *given, when)) for name, f, given in functions]
        )

    found = [_jumps(values, end)]
    if (context := record.context) and sees_record(model):
        if context.input_table:
            found.append(context.input_table.time - record.origin)
        if context.inputs:
            found.append(record.mesh)
    times = np.unique(np.concatenate(found))
    return times[(times > 0) & (times < end)]


def _jumps(values: Callable[[float], Array], end: float) -> Array:
    """A change that its neighbours do not explain is a jump, if it stays as its interval is halved."""
    times = np.linspace(0, end, _SCANNED + 1).tolist()
    table = np.nan_to_num(np.array([values(when) for when in times], float), posinf=0.0, neginf=0.0)
    sizes = np.abs(table).max(axis=0) + 1e-300
    changes = np.diff(table / sizes, axis=0)
    padded = np.pad(changes, ((1, 1), (0, 0)), "reflect")
    excess, sides = np.abs(changes - np.median([padded[:-2], changes, padded[2:]], axis=0)), []
    for k in np.flatnonzero(excess.max(axis=1) > _NEGLIGIBLE):
        j = excess[k].argmax()
        ends = [(times[k], table[k, j]), (times[k + 1], table[k + 1, j])]
        for _ in range(_HALVINGS):
            value = values(middle := (ends[0][0] + ends[1][0]) / 2)[j]
            ends[int(abs(value - ends[0][1]) > abs(value - ends[1][1]))] = middle, value
            if not abs(ends[1][1] - ends[0][1]) > excess[k, j] * sizes[j] / 4:
                break
        else:
            sides += [when for when, _ in ends]
    return np.array(sides)
