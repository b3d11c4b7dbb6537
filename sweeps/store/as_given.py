"""The attribute `as_given`: details of a spec that an export needs and the store's arrays lose.

These are the types of parameters (3 or 3.0, a list or an array), which rows belong to each series, and the
inputs that have no array: those of a model without data, and those on their own times.
"""

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from bips_core.interface.input_table import InputTable
from bips_core.interface.times import as_dates, shown_time
from bips_core.numerics.arrays import Array
from bips_core.settings import OPTIONS
from sweeps.spec.axes import Label, parameter_label
from sweeps.spec.records import Records, Series
from sweeps.spec.sweep import Sweep
from sweeps.spec.values import canonical, for_toml, plain, types_beyond_toml
from sweeps.store.metadata import Root


def as_given(root: Root | None) -> dict[str, Any]:
    held = json.loads(root.attrs.get("as_given", "{}")) if root else {}
    return {"values": {}, "types": {}, "rows": {}, "data": {}} | held


def united_as_given(sweep: Sweep, old: Root | None) -> dict[str, Any]:
    found, records = as_given(old), sweep.records
    for key, value in _values(sweep):
        if not isinstance(value, float) or value.is_integer():
            found["values"].setdefault(key, {})[_text(value)] = for_toml(value)
        found["types"] |= dict.fromkeys([key] * bool(kinds := types_beyond_toml(value)), ", ".join(kinds))
    for series in records.series if records.are_named else ():
        if rows := _unusual_rows(records, series):
            found["rows"][series.name] = rows
    if not records.shape.columns and (context := records.shape.context):
        found["data"] = inline_rows(records.labels, dict(context.inputs))
    if records.input_tables:
        found["input_tables"] = {name or "": _as_lists(table) for name, table in records.input_tables.items()}
    return found


def _as_lists(table: InputTable) -> dict[str, Any]:
    columns = {name: np.where(np.isnan(own), None, own).tolist() for name, own in table.columns.items()}  # type: ignore[call-overload]
    time = np.datetime_as_string(as_dates(table.time)) if table.dates else table.time
    return {"time": time.tolist(), "columns": columns}


def inline_rows(labels: Array, inputs: dict[str, Array]) -> dict[str, Any]:
    """The keys `times` and `inputs` of `[data]`, where they are needed."""
    found: dict[str, Any] = {} if are_row_numbers(labels) else {"times": time_list(labels)}
    return found | ({"inputs": {name: column.tolist() for name, column in inputs.items()}} if inputs else {})


def are_row_numbers(labels: Array) -> bool:
    return labels.dtype.kind == "i" and np.array_equal(labels, np.arange(len(labels)))


def time_list(labels: Array) -> list[Any]:
    return [shown_time(label) for label in labels] if labels.dtype.kind == "M" else labels.tolist()


def _values(sweep: Sweep) -> Iterator[tuple[str, Any]]:
    yield from sweep.model.parameters({}).items()
    for axis in (
        axis
        for axis in sweep.axes
        if axis.is_parameter or axis.key not in (*OPTIONS.keys() - {"start"}, "method")
    ):
        yield from (pair for i in range(len(axis.values)) for pair in axis.changes(i).items())


def _unusual_rows(records: Records, series: Series) -> list[list[int]]:
    """As [first, last] for each run of rows, unless they are just the rows at which it has a value."""
    places = records.places(series)
    if not np.isnan(series.record.values).all(axis=1).any() and (np.diff(places) > 0).all():
        return []
    return [[int(run[0]), int(run[-1])] for run in np.split(places, np.flatnonzero(np.diff(places) != 1) + 1)]


def _text(value: Any) -> str:
    return canonical(parameter_label(value))


class GivenValues:
    """Parameters' values for a TOML file, from their labels."""

    def __init__(self, root: Root) -> None:
        """Of runs that kept no `as_given`, the latest spec is all that there is to go by."""
        spec, self._values = root.decoded("spec"), dict[str, dict[str, Any]]()
        for table in (spec["model"], spec["grid"].get("model"), (spec.get("points") or {}).get("values")):
            for key, entry in table.items() if isinstance(table, dict) else ():
                for value in entry if isinstance(entry, list) and table is not spec["model"] else [entry]:
                    self._values.setdefault(key, {})[_text(plain(value, key))] = for_toml(plain(value, key))
        for key, values in as_given(root)["values"].items():
            self._values[key] = self._values.get(key, {}) | values
        self._whole = {
            key for key, each in self._values.items() if all(type(v) is int for v in each.values())
        }

    def of_label(self, key: str, label: Label) -> Any:
        if (text := canonical(label)) in self._values.get(key, ()):
            return self._values[key][text]
        if isinstance(label, str):
            with suppress(ValueError):
                return for_toml(json.loads(label))
        return int(label) if key in self._whole and isinstance(label, float) and label.is_integer() else label

    def of_value(self, key: str, value: Any) -> Any:
        return self.of_label(key, parameter_label(plain(value, key)))
