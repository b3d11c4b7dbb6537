"""The given data as one table for each series: from files or Python objects, one or a list, long or not."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from sweeps.data import MAX_OBSERVATIONS, Table, read_file, read_values
from sweeps.errors import InputError

Tables = dict[str | None, Table]  # by the name of the series; a sole series has none

_LABELLED = (pd.Series, pd.DataFrame, xr.DataArray, xr.Dataset, Mapping)
_TABLES = (pd.DataFrame, xr.Dataset, Mapping)


def check_length(observations: int) -> None:
    if observations > MAX_OBSERVATIONS:
        raise InputError(f"data: {observations:,} observations are over the limit of {MAX_OBSERVATIONS:,}")


def from_files(given: Any, folder: Path, options: dict[str, Any]) -> Tables:
    """A list of files is named by their stems, and a table of them by its keys."""
    named: list[tuple[Any, Any]]
    if isinstance(given, list | tuple):
        named = [(_stem(file), file) for file in given]
    else:
        named = list(given.items()) if isinstance(given, Mapping) else [(None, given)]
    tables: Tables = {}
    for name, file in named:
        _add(tables, name, read_file(folder / _path(file), **options), "file")
    return _checked(tables, "file", options)


def from_objects(given: Any, options: dict[str, Any]) -> Tables:
    """A list of labelled objects is several series, as is a dict of tables. A dict of arrays is columns."""
    named: list[tuple[Any, Any]] = [(None, given)]
    if isinstance(given, list | tuple) and given and all(isinstance(v, _LABELLED) for v in given):
        own = [getattr(v, "name", None) if not isinstance(v, _TABLES) else None for v in given]
        named = list(zip(own if len(set(own) - {None}) == len(own) else range(len(own)), given, strict=True))
    elif isinstance(given, Mapping) and given and all(isinstance(v, _TABLES) for v in given.values()):
        named = list(given.items())
    tables: Tables = {}
    for name, values in named:
        place = "data.values" if name is None else f"data.values[{name!r}]"
        _add(tables, name, read_values(values, place, **options), "values")
    return _checked(tables, "values", options)


def _path(file: Any) -> Path:
    return Path(str(file).replace("\\", "/")).expanduser()


def _stem(file: Any) -> str:
    path = _path(file)
    return Path(path.stem).stem if path.suffix.lower() in (".gz", ".bz2", ".xz", ".zip") else path.stem


def _add(tables: Tables, name: Any, table: Table, key: str) -> None:
    parts = {name if name is None else str(name): table} if table.series is None else table.split()
    for twice in sorted(map(str, parts.keys() & tables.keys())):
        raise InputError(
            f'data.{key}: two series are called "{twice}"; give each a name of its own'
            + (', as in file = { north = "n/y.csv", south = "s/y.csv" }' if table.series is None else "")
        )
    tables.update(parts.items())
    check_length(sum(each.values.size for each in tables.values()))


def _checked(tables: Tables, key: str, options: dict[str, Any]) -> Tables:
    if not tables:
        raise InputError(f"data.{key}: the list is empty; give at least one series")
    (name, first), *rest = tables.items()
    for other, table in rest:
        ours, theirs = ([c.casefold() for c in (*t.columns, *t.inputs)] for t in (first, table))
        if (ours != theirs and sorted(ours) == sorted(theirs)) or table.inputs.keys() != first.inputs.keys():
            raise InputError(
                f'data.{key}: "{name}" has {", ".join((*first.columns, *first.inputs))} where "{other}" has'
                f" {', '.join((*table.columns, *table.inputs))}; list those to use in columns and inputs,"
                " by name"
            )
        same = [c.casefold() for c in table.columns] == [c.casefold() for c in first.columns]
        if not same and options["columns"] is None and len(table.columns) + len(first.columns) > 2:
            raise InputError(
                f'data.{key}: "{name}" has the columns {", ".join(first.columns)}, and "{other}" has'
                f" {', '.join(table.columns)}; list those to use in columns"
            )
    return tables
