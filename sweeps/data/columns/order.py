"""Order each series' rows from earliest to latest, and warn where they seem to have no such order."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from sweeps.data.columns.calendar import dated
from sweeps.data.columns.choice import Choice, Columns
from sweeps.data.columns.clocks import Clock, joint_clock, ranks_of, spare_clock
from sweeps.data.columns.parts import joined_text
from sweeps.data.columns.table import Table, rows_by_name
from sweeps.data.indices import are_reordered
from sweeps.data.source import DataSource, first, quoted
from sweeps.data.spelling import canonical

_SERIES_NAME = re.compile(
    r"(?:site|station|location|region|country|city|subject|patient|animal|individual|plot|series|record|group"
    r"|ticker|symbol|id)(?: ?(?:id|name|code|no))?"
)
_MOST_TRIED = 50  # columns, as the one that tells series apart


def in_order(table: Table, columns: Columns, choice: Choice, source: DataSource) -> tuple[Table, np.ndarray]:
    """The table with its notices, and the order in which to take its rows."""
    named = rows_by_name(table.series, len(table.values))
    groups = list(named.values())
    if table.times is None:
        clock = spare_clock(columns, choice, source)
    else:
        ranks = ranks_of(table.times)
        clock = None if ranks is None else Clock("", ranks, None)
    _check_input_labels(clock.times if clock and table.times is None else table.times, source)
    turned = [bool(clock and clock.certain and _falls(clock.ranks[rows])) for rows in groups]
    groups = [rows[::-1] if turn else rows for rows, turn in zip(groups, turned, strict=True)]
    notices = _odd_names(list(named))
    if any(turned):
        by = f" (by column {quoted(clock.name)})" if clock and clock.name else ""
        notices.append(f"the rows run from latest to earliest{by}, so they are filtered in reverse order.")
    if table.times is not None:
        _check_times(dated(table.times), groups, columns, choice, source)
    elif doubt := _doubt(clock, groups, columns, choice, source):
        notices.append(doubt)
    unused = clock.times if clock and all(_rises(clock.ranks[rows]) for rows in groups) else None
    told = tuple(str(source.error(notice)) for notice in notices)
    return replace(table, unused_times=unused, turned=any(turned), notices=told), np.concatenate(groups)


def _check_input_labels(times: np.ndarray | None, source: DataSource) -> None:
    """An input goes with the rows as they were saved, so any times of its own must be theirs."""
    for name, labels in source.options.input_labels.items() if times is not None else ():
        own, rows = pd.Index(labels), pd.Index(times)
        if (own.dtype.kind == rows.dtype.kind == "M" and (own != rows).any()) or are_reordered(own, rows):
            raise source.error(
                f"the index of the input {quoted(name)} does not follow the times of the rows; reindex it by"
                " them, or give a plain array in their order"
            )


def _odd_names(names: list[str]) -> list[str]:
    """A slip in a name splits a series in two, and a series of totals counts the others twice."""
    seen: dict[str, str] = {}
    for name in names:
        if (other := seen.setdefault(canonical(name).rstrip("."), name)) != name:
            return [f"{quoted(other)} and {quoted(name)} are taken for two series; if one, spell them alike."]
    totals = [seen[name] for name in ("total", "all") if name in seen]
    return [
        f"{quoted(name)} is filtered as one more series; delete it if it adds up the others."
        for name in totals
    ]


def _rises(ranks: np.ndarray) -> bool:
    return bool((ranks[1:] > ranks[:-1]).all())


def _falls(ranks: np.ndarray) -> bool:
    return len(ranks) > 1 and _rises(ranks[::-1])


def _check_times(
    times: np.ndarray, groups: list[np.ndarray], columns: Columns, choice: Choice, source: DataSource
) -> None:
    def shown(row: int) -> str:
        given = joined_text(columns.parts(choice.time)) if choice.time else times
        return quoted(given[row])

    for rows in groups:
        own = times[rows]
        if own.dtype != object and (k := first(own[1:] < own[:-1])) is not None:
            row, fault = rows[k + 1], f"goes back from {shown(rows[k])}"
            fix = "sort the rows from earliest to latest"
        elif (k := first(pd.Index(own).duplicated())) is not None:
            row, fault = rows[k], f"repeats {source.place(rows[(own == own[k]).argmax()])}"
            fix = "keep one row for each time"
        else:
            continue
        ranks = pd.factorize(times)[0] if times.dtype == object else times
        fix = _fuller_time(groups, columns, choice, source) or _several(ranks, columns, choice) or fix
        raise source.error(f"the time {shown(row)} {fault}; {fix}", row)


def _fuller_time(groups: list[np.ndarray], columns: Columns, choice: Choice, source: DataSource) -> str:
    """Advice, if other columns complete the time, as a month does a year."""
    parts, times = joint_clock(columns, choice, source)
    if times is None or not choice.time or not set(choice.time) < set(parts):
        return ""
    advice = (
        f"the time is spelt over several columns, so set time_column = {columns.keys(parts)} under [data]"
    )
    if all(_rises(times[rows]) or _falls(times[rows]) for rows in groups):
        return advice
    several = _several(times, columns, replace(choice, time=tuple(parts)))
    return f"{advice}; {several or 'then sort the rows, and keep one for each time'}"


def _doubt(
    clock: Clock | None, groups: list[np.ndarray], columns: Columns, choice: Choice, source: DataSource
) -> str:
    """Why the rows may not be one series in order, or ""."""
    if clock and all(_rises(clock.ranks[rows]) for rows in groups):
        return ""
    if several := _several(clock.ranks if clock else None, columns, choice):
        return f"the rows are filtered as one series, but {several}."
    if clock is None or clock.cyclic:
        return ""
    for rows in groups:
        if (k := first(clock.ranks[rows[1:]] < clock.ranks[rows[:-1]])) is not None:
            return (
                f"column {quoted(clock.name)} goes back in time at {source.place(rows[k + 1])}, and the"
                " rows are filtered as they stand; sort them, or for several series set record_column."
            )
    return ""


def _several(ranks: np.ndarray | None, columns: Columns, choice: Choice) -> str:
    """Look for a column that cuts the rows into series: by their times, or failing those by its own name."""
    if choice.record is not None:
        return ""
    spare = sorted(
        set(range(len(columns.names))) - {*choice.positions, *choice.inputs.values(), *choice.time}
    )
    named = [j for j in spare if _SERIES_NAME.fullmatch(canonical(columns.names[j]))]
    for j in (named if ranks is None else named + spare)[:_MOST_TRIED]:
        cells = columns.cells(j)
        if not 1 < pd.Series(cells.astype(object)).nunique() <= 2 * len(cells) / 3:
            continue
        groups = rows_by_name(cells, len(cells)).values()
        if ranks is None or all(_rises(ranks[rows]) or _falls(ranks[rows]) for rows in groups):
            key = columns.key(j)
            return (
                f"they seem to hold {len(groups)} series, one for each value in column {key};"
                f" to filter each on its own, set record_column = {key} under [data]"
            )
    return ""
