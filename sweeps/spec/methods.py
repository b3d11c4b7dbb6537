"""The methods of a sweep, ours and the user's own, and the options that each has."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bips_core.interface.model import Signal
from bips_core.laws.own import law_name
from bips_core.methods import METHODS, refusals
from bips_core.methods.own import OwnMethod
from bips_core.numerics.arrays import Array
from sweeps.errors import InputError
from sweeps.spec.code.source import Source, function_source, live_source
from sweeps.spec.schema import Spec, listed

_TABLE = 'a table must be as in { name = "mine.py:ensemble", label = "ensemble" }'


@dataclass(frozen=True)
class Method:
    value: str | OwnMethod  # as `Settings` has it
    options: dict[str, Any]  # the keys of [grid] that it has, with their defaults
    source: Source | None = None  # of the user's own

    @property
    def label(self) -> str:
        return str(self.value)

    @property
    def mesh(self) -> str | None:
        """The option that sets the length of its steps, if they are not the rows."""
        return next((key for key in ("M", "substeps") if key in self.options), None)

    @classmethod
    def of(cls, model: Signal, value: str | OwnMethod, source: Source | None = None) -> "Method":
        return cls(value, refusals.options_of(model, value), source)


def read_methods(spec: Spec, folder: Path, model: Signal) -> tuple[list[Method], bool]:
    """The methods that the spec asks for, and whether they are an axis. A user's own always is."""
    is_swept = "method" in spec.grid
    if is_swept and spec.method is not None:
        raise InputError("method: is given under [grid] too; keep it in one of the two")
    if isinstance(spec.method, list | tuple):
        raise InputError("method: a list of methods belongs under [grid]")
    if not (entries := listed(spec.grid["method"] if is_swept else spec.method)):
        raise InputError("grid.method: has no values")
    methods = [_read(entry, folder, model) for entry in entries]
    return methods, is_swept or methods[0].source is not None


def _read(entry: Any, folder: Path, model: Signal) -> Method:
    if isinstance(entry, str) and ".py" in entry:
        entry = {"name": entry}
    if isinstance(entry, Mapping):
        is_text = all(isinstance(value, str) and value for value in entry.values())
        if not (is_text and {"name"} <= entry.keys() <= {"name", "label"}):
            raise InputError(f"grid.method: {_TABLE}")
        source = function_source("grid.method", folder, entry["name"])
        label = entry.get("label", entry["name"].strip())
    elif callable(entry):
        source = live_source("grid.method", label := law_name(entry), entry)
    else:
        return Method.of(model, refusals.choose_method(model, entry))
    if label.lower() in (*METHODS, "model"):
        raise InputError(
            f'grid.method: the name "{label}" is taken; give your function another name or label'
        )
    return Method.of(model, OwnMethod.of(label, source.load), source)


def first_alike(
    labels: Mapping[str, Sequence[Any]], options: Mapping[str, Any], parameters: Sequence[str]
) -> Array:
    """For each cell of a grid, the flat position of the first cell that is the same filter.

    Cells are the same filter if they differ only in options that their method does not have. `labels` are
    those of the grid's axes, `options` those of each method, and `parameters` the model's axes.
    """
    dims, shape = list(labels), [len(values) for values in labels.values()]
    first = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    for m, method in enumerate(labels["method"] if "method" in dims and "method" not in parameters else ()):
        used = (*options[method], *parameters)
        cells = tuple(m if dim == "method" else slice(None) for dim in dims)
        firsts = tuple(m if dim == "method" else slice(None if dim in used else 1) for dim in dims)
        first[cells] = first[firsts].copy()
    return first


def are_distinct(first: Array) -> Array:
    """From `first_alike`: true at the one cell that stands for each filter."""
    return np.asarray(first == np.arange(first.size).reshape(first.shape))
