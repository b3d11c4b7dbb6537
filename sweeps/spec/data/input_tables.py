"""`inputs = { file = ..., time_column = ... }`: inputs on their own times, for all series or for each."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from bips_core.errors import SettingsError, suggestion
from bips_core.interface.context import checked_table
from bips_core.interface.input_table import InputTable
from sweeps.data import Table, read_values
from sweeps.data.columns.calendar import dated
from sweeps.errors import InputError
from sweeps.spec.data.tables import from_files
from sweeps.spec.schema import Data

_OF_OBJECTS = ("columns", "time_column", "record_column", "missing", "date_format")
_OF_FILES = (*_OF_OBJECTS, "delimiter", "decimal", "encoding", "header", "sheet")


@dataclass(frozen=True)
class InputTables:
    by_series: dict[str | None, InputTable]  # under None, one for all

    def of(self, series: str | None) -> InputTable:
        if table := self.by_series.get(None) or self.by_series.get(series):
            return table
        if series is None:
            raise SettingsError("inputs", "has a record_column, but the data are not several series")
        hint = suggestion(series, map(str, self.by_series))
        raise SettingsError("inputs", f'has no rows for "{series}"; {hint}')


def has_own_times(inputs: Any) -> bool:
    """Otherwise the keys are names of inputs, and each holds numbers."""
    if not isinstance(inputs, Mapping):
        return False
    return isinstance(inputs.get("file"), str | os.PathLike) or "time_column" in inputs


def read_input_tables(data: Data, folder: Path) -> InputTables:
    source = "file" if "file" in data.inputs else "values"
    keys = _OF_FILES if source == "file" else _OF_OBJECTS
    for key in sorted(data.inputs.keys() - {source, *keys}):
        raise InputError(f"data.inputs.{key}: unknown key; {suggestion(str(key), [source, *keys])}")
    try:
        own = Data.model_validate(dict(data.inputs))
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(
            f"data.inputs.{first['loc'][0]}: {first['msg'].replace('Input should', 'must')}"
        ) from None
    if (
        getattr(own, source) is None
        or own.time_column is None
        or (source == "file" and not isinstance(own.file, str | os.PathLike))
    ):
        raise InputError(
            "data.inputs: a table on its own times needs one file and its time_column, as in"
            ' inputs = { file = "rain.csv", time_column = "day" }'
        )
    options = {key: getattr(own, key) for key in keys}
    if source == "file":
        tables = from_files(own.file, folder, options)
    else:
        table = read_values(own.values, "data.inputs.values", **options)
        tables = {None: table} if table.series is None else dict(table.split().items())
    return InputTables({name: _checked(table, name) for name, table in tables.items()})


def _checked(table: Table, series: str | None) -> InputTable:
    assert table.times is not None
    try:
        return checked_table(dict(zip(table.columns, table.values.T.copy(), strict=True)), dated(table.times))
    except SettingsError as error:
        where = f" (in the series {series})" * bool(series)
        raise InputError(f"data.inputs.time_column: {error.reason}{where}") from None
