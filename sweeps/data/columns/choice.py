"""Which columns are observations, which are inputs, and which give the time and the series."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

import numpy as np

from bips_core.errors import suggestion
from sweeps.data.columns.parts import Part, make_a_time, unit_of
from sweeps.data.source import DataSource, printable, quoted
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
    index: np.ndarray | None = None  # the times, where no column is chosen for them

    def label(self, position: int) -> str:
        return self.names[position] or str(position)

    def key(self, position: int) -> str:
        """As a spec would write it."""
        return quoted(self.names[position]) if self.names[position] else str(position)

    def keys(self, positions: Iterable[int]) -> str:
        return f"[{', '.join(map(self.key, positions))}]"

    def parts(self, positions: Iterable[int]) -> list[Part]:
        return [(self.names[j], self.cells(j)) for j in positions]

    def time_parts(self, but: Collection[int | None]) -> list[int]:
        """The columns that together spell a time, such as a year and a month; or none."""
        units = {j: unit_of(name, self.cells(j)) for j, name in enumerate(self.names) if j not in but}
        found = {j: unit for j, unit in units.items() if unit}
        return list(found) if make_a_time(list(found.values())) else []


@dataclass(frozen=True)
class Choice:
    positions: list[int]
    names: tuple[str, ...]
    time: tuple[int, ...]
    record: int | None
    inputs: dict[str, int]


def choose(columns: Columns, source: DataSource) -> Choice:
    options = source.options

    def name(key: str | int) -> str:
        return key if isinstance(key, str) else columns.label(key)

    time = tuple(_position(key, columns, source) for key in options.time_keys)
    record = None if options.record_column is None else _position(options.record_column, columns, source)
    inputs = [_position(key, columns, source) for key in options.inputs]
    keys = options.columns or _all_but(time, {record, *inputs}, columns, source)
    positions = [_position(key, columns, source) for key in keys]
    for position, count in Counter([*positions, *time, record]).items():
        if position is not None and count > 1:
            raise source.error(
                f"column {quoted(columns.label(position))} is asked for twice; "
                "give it once, in columns, time_column or record_column"
            )
    named_inputs = dict(zip(map(name, options.inputs), inputs, strict=True))
    return Choice(positions, tuple(map(name, keys)), time, record, named_inputs)


def _position(key: str | int, columns: Columns, source: DataSource) -> int:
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


def _all_but(
    time: tuple[int, ...], taken: set[int | None], columns: Columns, source: DataSource
) -> list[int]:
    def is_margin(position: int) -> bool:
        cells = columns.cells(position)
        return not columns.names[position] and cells.dtype.kind == "T" and bool((cells == "").all())

    used = [j for j in range(len(columns.names)) if len(columns.names) == 1 or not is_margin(j)]
    positions = [j for j in used if j not in taken and j not in time]
    if not positions:
        raise source.error("there is no column of observations; check time_column and delimiter under [data]")
    if source.options.timeless:  # pandas and R save the rows' labels in a first column without a name
        return positions[1:] if columns.named and len(used) > 1 and not columns.names[used[0]] else positions
    for j in positions:
        name = columns.names[j]
        unnamed_index = columns.named and not name and j == used[0] and len(used) > 1
        # Values with no other column beside them are data, however regular.
        evident = is_clock(name, columns.cells(j), j - used[0]) if len(used) > 1 else is_time_name(name)
        if unnamed_index or evident:
            fix = f"set time_column = {columns.key(j)}, or " * (not time)
            if {j, *time} <= set(parts := columns.time_parts(taken)):
                fix = f"set time_column = {columns.keys(parts)}, or "
            raise source.error(
                f"column {columns.key(j)} looks like time or a row number, not observations; "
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
