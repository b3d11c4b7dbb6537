"""Look for times in the columns that a spec does not use, to warn of rows that are out of order."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sweeps.data.columns.choice import Choice, Columns
from sweeps.data.columns.numbers import parse_floats
from sweeps.data.columns.parts import joined_times
from sweeps.data.columns.times import date_readings, gaps, read_times
from sweeps.data.source import DataSource
from sweeps.data.spelling import DATE, canonical
from sweeps.errors import InputError

# From the longest unit down, as a row's time is spelt over several columns. Dates come before them all.
_UNITS = (
    "year|yr|jahr|année|año",
    "dates?|datum|fecha|time ?stamp|date ?time",
    "quarter",
    "month",
    "week",
    "day",
    "hour",
    "t|times?|zeit|(?:time ?)?step",
    "minute",
    "second",
)
_STARTS_AGAIN = ("quarter", "month", "week", "hour", "minute", "second")
_YEAR_FIRST = re.compile(r"\d{4}(?:\D+\d+)+")
_TIME_OF_DAY = re.compile(r"\d\d?(?::\d\d)+")


@dataclass(frozen=True)
class Clock:
    """One or more columns that give each row's time. `ranks` is ordered as the times are."""

    name: str
    ranks: np.ndarray
    times: np.ndarray | None  # if they can be told
    cyclic: bool = False  # as months are, so that going back need not be a fault
    certain: bool = True  # whether a fall in it can only mean that the latest row comes first


def ranks_of(times: np.ndarray, *, of_day: bool = False) -> np.ndarray | None:
    """Text has no order that we can know, unless it is like 2022Q4."""
    if times.dtype != object:
        return times
    pattern = _TIME_OF_DAY if of_day else _YEAR_FIRST
    if not all(map(pattern.fullmatch, times)):
        return None
    return _joint_ranks(
        list(pd.Series(times).str.split(r"\D+", expand=True).fillna("0").astype(float).T.values)
    )


def joint_clock(columns: Columns, choice: Choice, source: DataSource) -> tuple[list[int], np.ndarray | None]:
    """The columns that are not observed and together spell a time, and that time."""
    if parts := columns.time_parts({*choice.positions, choice.record}):
        with suppress(InputError):
            return parts, joined_times(columns.parts(parts), source, ".")
    return [], None


def spare_clock(columns: Columns, choice: Choice, source: DataSource) -> Clock | None:
    parts, joint = joint_clock(columns, choice, source)
    if joint is not None and pd.Index(joint).is_unique:
        return Clock(columns.label(parts[0]), joint, joint)
    found = []
    for position in sorted(set(range(len(columns.names))) - set(choice.positions) - {choice.record}):
        name, cells = canonical(columns.names[position]), columns.cells(position)
        unit = next((i for i, u in enumerate(_UNITS) if re.fullmatch(rf"(?:{u})(?: ?[(\[].*)?", name)), None)
        if cells.dtype.kind == "M" or (cells.dtype.kind == "T" and DATE.fullmatch(cells[0])):
            unit = -1
        elif unit is None and position == 0 and not name and are_years(cells):
            unit = 0
        if unit is not None and (times := _times(cells, source)) is not None:
            found.append((unit, position, times))
    found.sort(key=lambda entry: entry[:2])
    if not found or (lead := ranks_of(found[0][2])) is None:
        return None
    unit, position, times = found[0]
    rest = [ranks for *_, t in found[1:] if (ranks := ranks_of(t, of_day=True)) is not None]
    ranks = _joint_ranks([lead, *rest]) if rest else lead
    alone = not rest or len(np.unique(lead)) == len(np.unique(ranks))
    cyclic = unit > 0 and _UNITS[unit] in _STARTS_AGAIN
    return Clock(columns.label(position), ranks, times if alone else None, cyclic, unit < 2 or len(ranks) > 2)


def are_years(cells: np.ndarray) -> bool:
    numbers = parse_floats(cells, ".") if cells.dtype.kind == "T" else cells
    return numbers.dtype.kind in "iuf" and bool(
        ((numbers >= 1500) & (numbers <= 2200) & (numbers == numbers.round())).all()
    )


def _times(cells: np.ndarray, source: DataSource) -> np.ndarray | None:
    """Dates that can be read in two ways are taken in the way that puts them closest together."""
    for decimal in ".,":
        with suppress(InputError):
            return read_times(cells, source, decimal)
    readings = date_readings(cells) if cells.dtype.kind == "T" else []
    return min(readings, key=lambda times: np.abs(gaps(times)).sum(), default=None)


def _joint_ranks(keys: list[np.ndarray]) -> np.ndarray:
    frame = pd.DataFrame(dict(enumerate(keys)))
    return frame.groupby(list(frame.columns)).ngroup().to_numpy()
