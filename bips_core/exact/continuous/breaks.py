"""The times at which a model's coefficients jump or bend, where an exact filter must end a step.

Steps of two lengths may both straddle such a time, and then agree on a wrong answer.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bips_core.errors import NoExactAnswer
from bips_core.interface.binding import sees_record
from bips_core.interface.checked_model import CheckedModel, read_only
from bips_core.interface.model import COEFFICIENTS, coefficient, timed
from bips_core.interface.probe import sample_states
from bips_core.interface.record import ContinuousRecord
from bips_core.numerics.arrays import Array

_SCANNED = 4096  # intervals; a pulse that fits within one, and is no input's, may be missed
_HALVINGS = 24  # which leave a jump's two sides further apart than times that count as equal
_NEGLIGIBLE = 1e-7  # of a coefficient's size
_TRIED, _BEND = 64, 0.01  # steps; and a share of a coefficient's range, which gives a cycle 12 or more


def _values(model: Any) -> Callable[[float], Array] | None:
    """All the coefficients that depend on time, at a few states."""
    if not (names := sorted(timed(model) - {"jump"})):
        return None
    calls, x = CheckedModel(model), read_only(sample_states(model))
    functions = [(name, coefficient(model, name), [x] * len(COEFFICIENTS[name])) for name in names]

    def values(when: float) -> Array:
        found = {name: calls.run(name, None, f, *given, when) for name, f, given in functions}
        for name, shape in (("drift", x.shape), ("jump_rate", len(x))):  # each may be a number at some times
            if name in found and not np.ndim(found[name]):
                found[name] = np.full(shape, found[name])
        return np.concatenate([np.ravel(each) for each in found.values()])

    return values


def steps_to_follow(model: Any, horizon: float, end: float, ends: Array, steps: int, most: int) -> int:
    """`steps` over the horizon, doubled until the coefficients are nearly linear in time along most of them.

    The steps tried have random places and lengths, since a cycle can hide from even ones. They lie before
    `end`, and pass none of the `ends`.
    """
    if not (values := _values(model)):
        return steps
    places, shares = np.random.default_rng(0).random((2, _TRIED))
    starts, limits = end * places, np.append(ends, end)
    room = limits[limits.searchsorted(starts)] - starts
    while True:
        lengths = np.minimum(room, horizon / steps * (1 + shares) / 2)
        times = starts + np.outer([0, 0.5, 1], lengths)
        table = np.nan_to_num([[values(when) for when in row] for row in times.tolist()], posinf=0, neginf=0)
        bends = np.quantile(np.abs(table[1] - (table[0] + table[2]) / 2), 0.75, axis=0)
        if (bends <= _BEND * np.ptp(table, axis=(0, 1)) + _NEGLIGIBLE * np.abs(table).max(axis=(0, 1))).all():
            return steps
        if (steps := 2 * steps) > most:
            raise NoExactAnswer(f"the coefficients change too fast in time for {most:,} steps to follow them")


def breaks(model: Any, record: ContinuousRecord, end: float) -> Array:
    """Since the start and before `end`: the times of the inputs, and the two sides of each jump."""
    if not end or not (values := _values(model)):
        return np.empty(0)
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
