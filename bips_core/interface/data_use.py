"""Try a model along its record, to find before any work what it would ask of `data` in vain."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from bips_core.errors import DataError, ModelError
from bips_core.interface.binding import bound, sees_record
from bips_core.interface.checked_model import CheckedModel
from bips_core.interface.data import Data
from bips_core.interface.model import (
    COEFFICIENTS,
    MeanFieldModel,
    Signal,
    coefficient,
    hook,
    is_continuous,
    needs_data,
    timed,
)
from bips_core.interface.probe import sample_states
from bips_core.interface.record import Record
from bips_core.numerics.arrays import Array

_LAGS = np.arange(-2, 60)  # the steps, after a missing input, that may be those to use it
_OWN_MOVES = {"guided": ("propose",), "auxiliary": ("propose", "look_ahead")}


def try_data_use(model: Signal, record: Record, mutations: tuple[str, ...] = ()) -> bool:
    """Returns whether the model reads the times. Any other error is left for the run to report.

    At the steps of a forecast, a table of the model's own that ends too soon is found as well.
    """
    if is_continuous(model):
        if sees_record(model):
            try_times(bound(model, record), _times(record))
        return True
    if not sees_record(model) and not record.future:
        return False
    data = Data(record)
    calls = CheckedModel(bound(model, record, data))
    x = sample_states(calls.model)
    own = {name for mutation in mutations for name in _OWN_MOVES.get(mutation, ())}
    for t in _steps(record):
        for name, call in _step(calls.model, record, t, x, own):
            try:
                calls.run(name, t, call)
            except ModelError as error:
                if isinstance(error.__cause__, LookupError if record.future else DataError):
                    raise
    return data.times_were_read


def try_times(model: Signal, times: Array) -> None:
    """Call a bound model's coefficients at these times since the start, and raise only for want of data."""
    calls, x, rng = CheckedModel(model), sample_states(model), np.random.default_rng(0)
    for when, name in product(times.tolist(), sorted(timed(model))):
        given = [rng if argument == "rng" else x.copy() for argument in COEFFICIENTS[name]]
        try:
            calls.run(name, None, coefficient(model, name), *given, when)
        except ModelError as error:
            if isinstance(error.__cause__, DataError):
                raise


def _times(record: Record) -> Array:
    """Since a continuous record's start: its two ends, and where an input is missing."""
    (origin, last), context = record.span, record.context
    tables = [(context.time, context.inputs)] if context else []
    if context and context.input_table:
        tables.append((context.input_table.time, context.input_table.columns))
    absent = [time[np.isnan(c)][:10_000] - origin for time, own in tables for c in own.values()]  # type: ignore[index]
    times = np.concatenate([record.named_times("last"), [0.0], *absent])
    return np.unique(times[(times >= 0) & (times <= last)])


def moves_by_gap(model: Signal, record: Record) -> bool:
    """Whether the move into the last row needs `data.dt`, or the times of both its ends.

    One that reads a single time, for a season or an input, goes no further over a longer gap.
    """
    context, t = record.context, record.steps - 1
    assert context is not None
    x = sample_states(bound(model, record))

    def moved(own: Record) -> Any:
        try:
            return next(_step(bound(model, own), own, t, x, set()))[1]()
        except Exception:
            return np.nan

    def needs(name: str, row: int) -> bool:
        column = np.where(np.arange(record.steps) == row, np.nan, getattr(context, name))
        hidden = replace(record, context=replace(context, **{name: column}))  # type: ignore[arg-type]
        return not np.array_equal(moved(hidden), moved(record))

    return needs("dt", t) or (needs("time", t) and needs("time", t - 1))


def _steps(record: Record) -> list[int]:
    """The two ends, and those near a missing input. Of a record with a forecast, only that is tried."""
    context, first = record.context, record.steps - record.future if record.future else 0
    absent = [np.flatnonzero(np.isnan(column)) for column in (context.inputs.values() if context else ())]
    if context and context.time is not None and (table := context.input_table):
        absent += [
            np.unique(context.time.searchsorted(table.time[np.isnan(c)])) for c in table.columns.values()
        ]
    near = [rows[:10_000, None] + _LAGS for rows in absent]
    ends = [first + np.arange(len(_LAGS) if record.future else 3), record.steps - 1]
    steps = np.unique(np.concatenate([*ends, *near], axis=None))
    return steps[(steps >= first) & (steps < record.steps)].tolist()


def _step(
    model: Any, record: Record, t: int, x: Any, own: set[str]
) -> Iterator[tuple[str, Callable[[], Any]]]:
    rng, y = np.random.default_rng(0), record.observation(t)
    if t and isinstance(model, MeanFieldModel):
        move, before = model.mean_field_transition, record.observation(t - 1)
        yield "mean_field_transition", lambda: move(rng, t, x.copy(), model.features(x), before)
    elif t:
        yield "transition", partial(model.transition, rng, t, x.copy())
    if record.future and (observe := hook(model, "observe")):
        yield "observe", partial(observe, rng, t, x.copy())
    if record.is_missing(t):
        return
    weighing = "log_likelihood" if needs_data(model) else "log_potential"
    yield weighing, partial(model.log_likelihood, t, x.copy(), y)
    for name in sorted(own) if t else ():
        if method := hook(model, name):
            yield name, partial(method, *[rng][: name == "propose"], t, x.copy(), y)
