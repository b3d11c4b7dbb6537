"""The steps that a forecast takes after a record's last row, and the record with rows for them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bips_core.errors import SettingsError
from bips_core.interface.context import Context, context_of
from bips_core.interface.record import ROWS, ContinuousRecord, Record
from bips_core.interface.times import as_dates, as_numbers, as_times, shown_days
from bips_core.numerics.arrays import Array

MOST_STEPS = 100_000
_LONGER = 1.5  # a step may be this many times the longest between uneven rows, and pass for one of them
_EVEN = 0.02  # the share by which even gaps may differ, as those of years with three decimals do

Asked = int | tuple[Any, ...]  # a number of steps; or times, as numbers or as dates in ISO text


@dataclass(frozen=True)
class Future:
    """In discrete time. `leads` counts the steps from the last row to each forecast."""

    record: Record  # with a row for each further step
    leads: Array
    is_irregular: bool = False  # the further steps are unlike those between the rows

    @property
    def steps(self) -> Array:
        return self.record.steps - self.record.future - 1 + self.leads

    @property
    def times(self) -> Array | None:
        """Those of the forecasts, as numbers or dates, if they are known."""
        context = self.record.context
        if context is None or context.time is None or np.isnan(times := context.time[self.steps]).any():
            return None
        return as_dates(times) if context.dates else times


def future_of(record: Record, asked: Asked, is_even: bool = True, longest: float = 0.0) -> Future:
    """After evenly spaced rows the steps keep that spacing, if it leads to the times that are asked for.

    Otherwise each of those times is one step. `is_even` and `longest` are of the gaps between any rows
    that came before the record's.
    """
    context = record.context or context_of(record.steps, None, {})
    is_even = is_even and following(context, 1) is not None
    if isinstance(asked, int):
        times, leads = following(context, asked) if is_even else None, np.arange(1, asked + 1)
        return Future(_longer(record, context, np.full(asked, np.nan) if times is None else times), leads)
    times = _later_times(context, asked)
    if is_even and (found := _among_even_steps(context, times)):
        return Future(_longer(record, context, found[0]), found[1])
    longer = _longer(record, context, times)
    longest = longer.rows.dt[1 : record.steps].max(initial=longest)
    is_irregular = is_even or 0 < _LONGER * longest < longer.rows.dt[record.steps :].max()
    return Future(longer, np.arange(1, len(times) + 1), bool(is_irregular))


def following(context: Context, count: int) -> Array | None:
    """The times of so many more rows, if the rows are evenly spaced in their unit or in calendar months."""
    time, ahead = context.time, np.arange(1, count + 1)
    if time is None or len(time) < 2:
        return ahead.astype(float) if time is not None and not context.dates and time[0] == 0 else None
    for shift in (0, 1) if context.dates else ():  # the last day of a month is the eve of a first
        dates = as_dates(time + shift)
        months = dates.astype("datetime64[M]")
        within, gaps = dates - months, np.diff(months)
        if (within == within[0]).all() and (gaps == gaps[0]).all() and within[0] < np.timedelta64(28, "D"):
            return as_numbers(months[-1] + gaps[0] * ahead + within[0]) - shift
    gap = (time[-1] - time[0]) / (len(time) - 1)
    return time[-1] + gap * ahead if np.allclose(np.diff(time), gap, _EVEN, 0) else None


def _later_times(context: Context, asked: tuple[Any, ...]) -> Array:
    if context.time is None:
        raise SettingsError("forecast", "the times of the rows are text, so give a number of steps")
    given, last = as_times("forecast", asked), shown_days(context.time[-1], context.dates)
    if (given.dtype.kind == "M") != context.dates:
        kind = "dates" if context.dates else "numbers"
        raise SettingsError("forecast", f"must be a number of steps, or list {kind} after {last}")
    if (times := as_numbers(given))[0] <= context.time[-1]:
        raise SettingsError(
            "forecast", f"a list holds times after the last row's, {last}, and {asked[0]} is not one"
        )
    return times


def _among_even_steps(context: Context, times: Array) -> tuple[Array, Array] | None:
    """The times of all steps up to the last of `times`, and how many lead to each; None if one is missed."""
    first = following(context, 1)
    assert context.time is not None and first is not None
    gap = first[0] - context.time[-1]
    if (count := (times[-1] - context.time[-1]) / gap) > MOST_STEPS:
        raise SettingsError("forecast", f"would take {count:,.0f} steps, and the limit is {MOST_STEPS:,}")
    steps = following(context, int(1.2 * count) + 2)  # months differ in length
    assert steps is not None
    places = steps.searchsorted(times - gap / 2)
    if not np.allclose(steps[places], times, 0, _EVEN * gap) or not np.diff(places).all():
        return None
    steps[places] = times
    return steps[: places[-1] + 1], places + 1


def _longer(record: Record, context: Context, times: Array) -> Record:
    """Nothing is observed at the new rows. An input is NaN there, unless it was given for them."""
    count, time, dt = len(times), context.time, context.dt
    if time is not None and dt is not None:
        time, dt = np.append(time, times), np.append(dt, np.diff(times, prepend=time[-1]))
    _check_later_inputs(context.later, count)
    unknown = np.full(count, np.nan)
    inputs = {name: np.append(own, context.later.get(name, unknown)) for name, own in context.inputs.items()}
    values = np.vstack([record.values, np.full((count, record.columns), np.nan)])
    return Record(values, context=replace(context, time=time, dt=dt, inputs=inputs, later={}), future=count)


def _check_later_inputs(later: Mapping[str, Array], count: int) -> None:
    for name, values in later.items():
        if len(values) != count:
            found = f'"{name}" has {len(values)} value(s) after the last row'
            raise SettingsError("inputs", f"{found}, where the forecast takes {count} step(s)")


def elapsed_times(record: ContinuousRecord, asked: Asked, M: int | None) -> Array:
    """In continuous time: those of the forecasts, since the first row. A step is one of the M, or a row."""
    if isinstance(asked, int) and record.form == ROWS:
        if (times := following(record.context, asked) if record.context else None) is None:
            raise SettingsError("forecast", "the rows are not evenly spaced, so list the times")
        return times - record.origin
    if isinstance(asked, int):
        if M is None:
            raise SettingsError("forecast", "without one value of M a step has no length; list the times")
        return record.horizon * (1 + np.arange(1, asked + 1) / M)
    times, last = record.as_numbers("forecast", asked), record.origin + record.horizon
    if times[0] <= last:
        found = f"the last row's, {shown_days(last, record.has_dates)}, and {asked[0]} is not one"
        raise SettingsError("forecast", f"a list holds times after {found}")
    if M and (count := M * (times[-1] - last) / record.horizon) > 100 * MOST_STEPS:
        raise SettingsError("forecast", f"would take {count:,.0f} steps; the limit is {100 * MOST_STEPS:,}")
    return times - record.origin
