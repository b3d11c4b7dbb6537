"""Which columns are observations, and which is time."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bips_core.errors import suggestion
from sweeps.data.source import Source, printable, quoted
from sweeps.data.spelling import DATE, NUMBER, canonical

TIME_NAME = re.compile(
    r"(?:t|time|times|time ?stamp|date ?time|dates?|year|yr|quarter|month|week|day|hour|step|time ?step"
    r"|index|idx|id|row|#|unnamed: 0|jahr|datum|zeit|année|año|fecha)(?: ?[(\[].*)?"
)


@dataclass(frozen=True)
class Columns:
    """`cells` gives the column at a position on demand, as numbers, datetimes or text."""

    names: list[str]
    cells: Callable[[int], np.ndarray]
    named: bool = True

    def label(self, position: int) -> str:
        return self.names[position] or str(position)


@dataclass(frozen=True)
class Choice:
    positions: list[int]
    names: tuple[str, ...]
    time: int | None


def choose(columns: Columns, source: Source) -> Choice:
    options = source.options
    time = None if options.time_column is None else _position(options.time_column, columns, source)
    if options.columns is None:
        positions = _all_but_time(columns, time, source)
        return Choice(positions, tuple(map(columns.label, positions)), time)
    positions = [_position(key, columns, source) for key in options.columns]
    for index, position in enumerate(positions):
        if position == time or position in positions[:index]:
            raise source.error(
                f"column {quoted(columns.label(position))} is asked for twice; "
                "give it once, in either columns or time_column"
            )
    pairs = zip(options.columns, positions, strict=True)
    return Choice(
        positions, tuple(key if isinstance(key, str) else columns.label(j) for key, j in pairs), time
    )


def _position(key: str | int, columns: Columns, source: Source) -> int:
    names = columns.names
    if not isinstance(key, str):
        if not 0 <= key < len(names):
            raise source.error(f"there is no column {key}; positions run from 0 to {len(names) - 1}")
        return key
    if not columns.named:
        raise source.error(
            f"no header names a column {quoted(key)}; give its position instead, counted from 0"
        )
    matches = [j for j, name in enumerate(names) if name == key]
    matches = matches or [j for j, name in enumerate(names) if canonical(name) == canonical(key)]
    if len(matches) > 1:
        raise source.error(
            f"columns {matches[0]} and {matches[1]} are both called {quoted(key)}; give the position instead"
        )
    if not matches:
        hint = printable(suggestion(key[:100], (printable(name) for name in names if name)), 300)
        if source.is_file and not (key + "".join(names)).isascii():
            hint += ' (if a name is garbled, set one such as encoding = "cp1250" under [data])'
        raise source.error(f"unknown column {quoted(key)}; {hint}")
    return matches[0]


def _all_but_time(columns: Columns, time: int | None, source: Source) -> list[int]:
    def is_margin(position: int) -> bool:
        cells = columns.cells(position)
        return not columns.names[position] and cells.dtype.kind == "T" and bool((cells == "").all())

    used = [j for j in range(len(columns.names)) if len(columns.names) == 1 or not is_margin(j)]
    positions = [j for j in used if j != time]
    if not positions:
        raise source.error("there is no column of observations; check time_column and delimiter under [data]")
    for j in positions:
        name = columns.names[j]
        unnamed_index = columns.named and not name and j == used[0] and len(used) > 1
        # Values with no other column beside them are data, however regular.
        evident = is_clock(name, columns.cells(j), j - used[0]) if len(used) > 1 else is_time_name(name)
        if unnamed_index or evident:
            fix = f"set time_column = {quoted(name) if name else j}, or " if time is None else ""
            raise source.error(
                f"column {quoted(name) if name else j} looks like time or a row number, not observations; "
                f"under [data] {fix}list the observations in columns"
            )
    return positions


def is_time_name(name: str) -> bool:
    return bool(TIME_NAME.fullmatch(canonical(name)))


def is_clock(name: str, cells: np.ndarray, position: int) -> bool:
    """Whether a column is evidently time or a row number, by its name or its first values."""
    if is_time_name(name) or cells.dtype.kind in "Mm":
        return True
    head = cells[:100]
    if head.dtype.kind == "T":
        texts = head.tolist()
        if any(map(DATE.fullmatch, texts)):
            return True
        try:
            head = np.array([float(text.replace(",", ".")) for text in texts if NUMBER.fullmatch(text)])
        except ValueError:
            return False
    if head.dtype.kind not in "iuf" or len(head) < 3 or not np.isfinite(head).all():
        return False
    with np.errstate(over="ignore"):
        steps = np.diff(head.astype(float))
    if (steps == 1).all() or (steps == -1).all():
        return position == 0 or len(head) >= 5
    # Ten unrelated observations rise all the way once in 10! records.
    return position == 0 and len(head) >= 10 and bool((steps > 0).all())
