"""Turn a spec into a sweep, and refuse whatever would stop any of its cells from starting."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bips_core.engine.estimates import statistic_names
from bips_core.errors import ModelError, SettingsError, suggestion
from bips_core.interface.model import Signal, needs_data
from bips_core.interface.probe import sample_states
from bips_core.methods import refusals
from bips_core.numerics.arrays import Array
from bips_core.settings import OPTIONS, OUTPUTS, Output
from sweeps.errors import InputError
from sweeps.spec.axes import Axis, check_size, option_axes, parameter_axes
from sweeps.spec.laws import GivenLaw, read_law
from sweeps.spec.model import ModelRecipe, as_table, read_model
from sweeps.spec.points import read_points
from sweeps.spec.reading import Document
from sweeps.spec.records import Records, read_records
from sweeps.spec.schema import Spec, listed, validated
from sweeps.spec.sweep import Sweep, describe


def resolve(document: Document) -> Sweep:
    try:
        with np.errstate(all="ignore"), _blamed(""):
            return _resolve(document)
    except InputError as error:
        raise InputError(f"{document.name}: {error}") from error.__cause__


@contextmanager
def _blamed(where: str) -> Iterator[None]:
    """Give the core's errors the place in the spec that they come from."""
    try:
        yield
    except SettingsError as error:
        section = "grid" if error.key in OPTIONS else "output" if error.key in (*OUTPUTS, "times") else "data"
        place = {"method": "method", "y": "data", "mesh": "data"}.get(error.key, f"{section}.{error.key}")
        raise InputError(f"{place}: {error.reason}{where and f' (at {where})'}") from None
    except ModelError as error:
        raise InputError(f"model: {error}{where and f' (at {where})'}") from error.__cause__


def _resolve(document: Document) -> Sweep:
    content = {key: as_table(value) if key == "model" else value for key, value in document.content.items()}
    spec = validated(content)
    check_size(spec.grid)
    recipe = read_model(spec.model, document.folder)
    swept = _swept(spec, recipe, document.folder)
    simulates = spec.data.file is None and spec.data.values is None
    first = {key: value for axis in swept for key, value in axis.changes(0).items()}
    with _blamed(describe(first)):
        model = recipe.build(first)
    method = refusals.choose_method(model, spec.method)
    grid, laws = _with_own_laws(spec.grid, document.folder, model)
    axes = (*option_axes(grid, model, method, recipe.names), *swept)
    source = recipe.build({}) if simulates and needs_data(model) else model
    records = read_records(spec.data, source, document.folder)
    times, time_labels = records.output_times(spec.output.times)
    asked = spec.output.model_extra or {}
    output = refusals.checked_output(records.shape, method, spec.replicas, tuple(times.tolist()), asked)
    sweep = Sweep(
        document.stem and document.name,
        _as_json(content),
        spec.seed,
        spec.replicas,
        method,
        recipe,
        laws,
        records,
        axes,
        output,
        spec.output.theory,
        spec.reference,
        {"time": time_labels},
        sample_states(model)[0].size,
    )
    _check_cells(sweep)
    return replace(sweep, labels=_labels(model, records, output) | sweep.labels)


def _swept(spec: Spec, recipe: ModelRecipe, folder: Path) -> list[Axis]:
    axes = parameter_axes(spec.grid, recipe.names)
    if spec.points is None:
        return axes
    if "point" in recipe.names:
        raise InputError('points: their dimension is called "point", so give that parameter another name')
    points = read_points(spec.points, recipe, folder, spec.seed)
    check_size(spec.grid, len(points.values))
    for key in points.changes(0).keys() & {axis.key for axis in axes}:
        raise InputError(f"points: {key} is swept under [grid.model] too; keep it in one of the two")
    return [*axes, points]


def _with_own_laws(grid: dict[str, Any], folder: Path, model: Signal) -> tuple[dict, tuple[GivenLaw, ...]]:
    if "law" not in grid:
        return grid, ()
    entries = [(entry, read_law(entry, folder, model)) for entry in listed(grid["law"])]
    laws = [own.law if own else entry for entry, own in entries]
    return grid | {"law": laws}, tuple(own for _, own in entries if own)


def _labels(model: Signal, records: Records, output: Output) -> dict[str, Array]:
    x = sample_states(model)
    names = {
        "statistic": statistic_names(model, output, x),
        "coordinate": ("x",) if x.ndim == 1 else tuple(f"x[{i}]" for i in range(x.shape[1])),
        "column": records.columns,
    }
    names["other_statistic"] = names["statistic"]
    if len(set(names["statistic"])) < len(names["statistic"]) or "log_likelihood" in names["statistic"]:
        raise ModelError(
            f"statistics need names of their own, not log_likelihood: {', '.join(names['statistic'])}"
        )
    for key in output.chosen():
        if more := OUTPUTS[key].labels:
            names |= more(model, output)
    labels = {dim: np.array(v, int if v and isinstance(v[0], int) else object) for dim, v in names.items()}
    return labels | {"data_time": records.labels}


def _check_cells(sweep: Sweep) -> None:
    option_axes = tuple(axis for axis in sweep.axes if not axis.is_parameter)
    cells = [sweep.cell(option_axes, index) for index in np.ndindex(*(len(a.labels) for a in option_axes))]
    for key in sweep.output.chosen():
        if (needs := OUTPUTS[key].needs) and not any(
            getattr(c.settings, needs[0]) in needs[1] for c in cells
        ):
            raise SettingsError(key, f"needs one of the {needs[0]}s {', '.join(needs[1])} in the grid")
    if sweep.reference and (sweep.reference.M is None) == any(axis.name == "M" for axis in option_axes):
        raise InputError("reference.M: must be given if the grid has an M, and only then")
    starts = next((axis.values for axis in option_axes if axis.key == "start"), ())
    swept = tuple(axis for axis in sweep.axes if axis.is_parameter)
    for changes, model in _models(sweep.model, swept):
        with _blamed(describe(changes)):
            refusals.check_record(model, sweep.records.shape)
            for start in filter(None, starts):
                _check_start(sweep.model, changes, start, model)
        for cell in cells:
            try:
                refusals.check_cell(model, sweep.records.shape, cell.settings, sweep.output)
            except (SettingsError, ModelError):
                with _blamed(describe(cell.labels | changes)):
                    raise
        if sweep.reference:
            with _blamed("[reference]"):
                settings = sweep.reference_cell(cells[0]).settings
                refusals.check_cell(model, sweep.records.shape, settings, Output(sweep.output.times))


def _models(recipe: ModelRecipe, swept: tuple[Axis, ...]) -> Iterator[tuple[dict[str, Any], Signal]]:
    for index in np.ndindex(*(len(axis.values) for axis in swept)):
        changes = {k: v for axis, i in zip(swept, index, strict=True) for k, v in axis.changes(i).items()}
        with _blamed(describe(changes)):
            model = recipe.build(changes)
        yield changes, model


def _check_start(recipe: ModelRecipe, changes: dict[str, Any], start: dict[str, Any], model: Signal) -> None:
    for key in start.keys() - set(recipe.names):
        raise SettingsError("start", f'the model has no parameter "{key}"; {suggestion(key, recipe.names)}')
    own, other = (sample_states(each, 4096) for each in (model, recipe.build(changes | start)))
    if own.shape != other.shape:
        raise SettingsError("start", "must give states of the same size as the model's")
    if np.array_equal(own, other) and recipe.parameters(changes) != recipe.parameters(changes | start):
        raise SettingsError(
            "start", f"{describe(start)} leaves the initial law as it is, and so does nothing"
        )


def _as_json(content: dict[str, Any]) -> str:
    """Inline data are left to the store's `observations`, unless they are short."""

    def shown(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic | range) or hasattr(value, "to_numpy"):
            return np.asarray(value).tolist()
        return getattr(value, "__name__", None) or str(value)

    data = dict(content["data"])
    values = data.get("values")
    if values is not None and (not isinstance(values, list | tuple | np.ndarray) or len(values) > 10_000):
        data["values"] = "(see observations)"
    return json.dumps(content | {"data": data}, default=shown)
