"""Which kind of data a spec's keys describe, and which other keys go with that kind."""

from dataclasses import fields
from pathlib import Path
from typing import Any

from bips_core.arguments import checked_form
from bips_core.interface.model import Signal, needs_data, weighing_method
from bips_core.interface.record import FORMS
from sweeps.data import Options, own_labels, read_input, read_labels
from sweeps.data.indices import disagree, index_of
from sweeps.errors import InputError
from sweeps.spec.data.input_tables import InputTables, has_own_times, read_input_tables
from sweeps.spec.data.series import given_records
from sweeps.spec.data.simulated import records_to_simulate, records_without_data
from sweeps.spec.data.tables import from_files, from_objects
from sweeps.spec.records import Records
from sweeps.spec.schema import Data

_OF_FILES = tuple(field.name for field in fields(Options) if field.name in Data.model_fields)
_OF_OBJECTS = ("columns", "time_column", "record_column", "missing", "date_format")


def read_records(data: Data, model: Signal, folder: Path) -> Records:
    if data.increments and data.form not in (None, "increments"):
        raise InputError(f'data.increments: contradicts form = "{data.form}"; leave it out')
    if data.increments and weighing_method(model) != "h":
        raise InputError(
            f"data.increments: has no meaning with {type(model).__name__}, which has no h; leave it out"
        )
    form = checked_form(model, "increments" if data.increments else data.form)
    if has_own_times(data.inputs):
        data = data.model_copy(update={"inputs": read_input_tables(data, folder)})
    of_rows = ("times", "inputs", "t0", "form", "increments")
    if (data.file is not None or data.values is not None) and needs_data(model):
        of_rows += ("horizon",) if form else ()  # type: ignore[assignment]
        if data.file is not None:
            _allow(data, "a data file", "file", *_OF_FILES, *of_rows)
            tables = from_files(data.file, folder, _options(data))
        else:
            _allow(data, "values", "values", *_OF_OBJECTS, *of_rows)
            tables = from_objects(data.values, _options(data))
        return given_records(tables, data, model, form)
    extent, by_row = "horizon" if form in FORMS else "steps", not isinstance(data.inputs, InputTables)
    counting = (extent, "times", *["inputs"] * (by_row and extent == "steps"))
    if all(getattr(data, key) is None for key in counting):
        choices = f"a file, values, or {extent} to simulate" if needs_data(model) else f"only {extent}"
        raise InputError(f"data: {type(model).__name__} needs {choices}")
    keys = ["steps", *of_rows]
    if data.horizon is not None and extent == "horizon":
        keys = ["horizon", "form", *["inputs"] * (not by_row), *["resolution"] * needs_data(model)]
    if not needs_data(model):
        _allow(data, "a model that takes no data", *keys)
        return records_without_data(data, _options(data), form)
    _allow(data, "simulated records", *keys, "records")
    return records_to_simulate(data, _options(data), model, form)


def _allow(data: Data, case: str, *keys: str) -> None:
    for key in sorted(data.model_fields_set - set(keys)):
        if getattr(data, key) is not None and (key != "records" or data.records > 1):
            raise InputError(f"data.{key}: has no meaning with {case} here; leave it out")


def _options(data: Data) -> dict[str, Any]:
    """The keys for a reader. `inputs` names columns, or else holds them."""
    options = {key: getattr(data, key) for key in _OF_FILES} | {"inputs": ()}
    if hasattr(data.inputs, "items") and not hasattr(data.inputs, "to_frame"):
        given = {str(name): column for name, column in data.inputs.items()}
        options["given_inputs"] = {name: read_input(v, name, options["missing"]) for name, v in given.items()}
        labels = {name: own_labels(column) for name, column in given.items()}
        options["input_labels"] = {name: own for name, own in labels.items() if own is not None}
        for name, column in given.items():
            _check_aligned(f"inputs.{name}", column, data)
    elif data.inputs is not None and not isinstance(data.inputs, InputTables):
        options["inputs"] = names = data.inputs if isinstance(data.inputs, list | tuple) else [data.inputs]
        if not all(type(name) in (str, int) for name in names) or (data.file is data.values is None):
            raise InputError(
                'data.inputs: name columns of the data, as in inputs = ["rain"], or give the values, as in'
                " inputs = { rain = [...] }"
            )
    if data.times is not None:
        if data.time_column is not None:
            raise InputError("data.times: time_column gives the times already; keep one of the two")
        options["given_times"] = read_labels(data.times, "data.times", data.date_format)
        _check_aligned("times", data.times, data)
    return options


def _check_aligned(key: str, column: Any, data: Data) -> None:
    if disagree(index_of(column), index_of(data.values)):
        raise InputError(
            f"data.{key}: its index is not that of values; reindex it by theirs, or give a plain array in"
            " their order"
        )
