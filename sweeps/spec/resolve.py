"""Turn a spec into a sweep: every name resolved, and every check passed."""

import json
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bips_core.engine.estimates import statistic_names
from bips_core.errors import ModelError
from bips_core.interface.binding import bound
from bips_core.interface.model import Diffusion, Signal, needs_data
from bips_core.interface.parts import coordinate_names
from bips_core.interface.probe import sample_states
from bips_core.methods import refusals
from bips_core.numerics.arrays import Array
from bips_core.outputs.exact_only import DENSITY_POINTS, REFERENCE_ORDERS
from bips_core.settings import OUTPUTS, Output
from sweeps.errors import InputError
from sweeps.spec.axes import Axis, check_size, in_order, method_axis, option_axes, parameter_axes
from sweeps.spec.counts import read_counts
from sweeps.spec.data.continuous import may_vary_noise, move_notices, path_notices
from sweeps.spec.data.gaps import time_notices
from sweeps.spec.data.keys import read_records
from sweeps.spec.data.output_times import output_times, steps_of_series, whole_span
from sweeps.spec.forecasts import at_common_times, check_names, forecast_labels
from sweeps.spec.laws import GivenLaw, read_law
from sweeps.spec.methods import Method, read_methods
from sweeps.spec.model import ModelRecipe, as_table, read_model
from sweeps.spec.points import read_points
from sweeps.spec.reading import Document
from sweeps.spec.records import Records
from sweeps.spec.schema import Spec, listed, validated
from sweeps.spec.sweep import Sweep, describe
from sweeps.spec.trials import blamed, check_cells, check_series

_MOST_DENSITY_TIMES = 513  # since the store has room for the quantiles at each


def resolve(document: Document, fitted: Collection[str] = ()) -> Sweep:
    """`fitted` are the parameters that a fit will vary."""
    try:
        with np.errstate(all="ignore"), blamed(""):
            return _resolve(document, fitted)
    except InputError as error:
        raise InputError(f"{document.name}: {error}") from error.__cause__


def _resolve(document: Document, fitted: Collection[str]) -> Sweep:
    content = {key: as_table(value) if key == "model" else value for key, value in document.content.items()}
    spec = validated(content)
    check_size(spec.grid, (spec.points and spec.points.sobol) or 1)
    recipe = read_model(spec.model, document.folder)
    swept = _swept(spec, recipe, document.folder)
    simulates = spec.data.file is None and spec.data.values is None
    first = {key: value for axis in swept for key, value in axis.changes(0).items()}
    with blamed(describe(first)):
        model = recipe.build(first)
    methods, sweeps_methods = read_methods(spec, document.folder, model)
    source = recipe.build({}) if simulates and needs_data(model) else model
    records = read_records(spec.data, source, document.folder)
    model = bound(model, records.shape)
    grid, laws = _with_own_laws(spec.grid, document.folder, model)
    axes = in_order(
        [*option_axes(grid, model, methods, recipe.names), *swept, *[method_axis(methods)] * sweeps_methods]
    )
    for label in {method.label for method in methods if method.source} & {own.law.name for own in laws}:
        raise InputError(
            f'grid.method: a law is called "{label}" too; give one of them another name or label'
        )
    ours = {name: Method.of(model, name) for name in refusals.methods_for(model)}
    # The reference is run by the first of ours in the spec that takes an M, if there is one to take.
    given = sorted((m for m in methods if m.source is None), key=lambda m: "M" not in m.options)
    fitting = [m.label for m in (*given, *ours.values()) if ("M" in m.options) == ("M" in grid)]
    mutations = next((axis.values for axis in axes if axis.name == "mutation"), ())
    reads_times = check_series(model, records, mutations)
    records = replace(records, notices=records.notices + time_notices(records, model, reads_times))
    times, time_labels = output_times(records, spec.output.times)
    asked = spec.output.model_extra or {}
    output = refusals.checked_output(
        whole_span(records), [*given, *methods][0].value, spec.replicas, tuple(times.tolist()), asked
    )
    check_names(output, axes)
    output = at_common_times(output, model, records, axes)
    sweep = Sweep(
        document.stem and document.name,
        _as_json(content),
        spec.seed,
        spec.replicas,
        fitting[0],
        ours | {method.label: method for method in methods},
        recipe,
        laws,
        records,
        axes,
        output,
        spec.output.theory,
        spec.reference,
        {"time": time_labels},
        sample_states(model)[0].size,
        steps_of_series(records, times, time_labels, spec.output.times),
        spec.trace,
    )
    if spec.replica_counts is not None:
        counts = read_counts(document.folder / spec.replica_counts, axes, records.count, spec.replicas)
        sweep = replace(sweep, counts=counts)
    check_cells(sweep)
    meshes = [cell.settings for cell in sweep.cells(sweep.axes_among(("N", "M", "substeps")))]
    sizes = {settings.M for settings in meshes} - {None}
    varies = may_vary_noise(model, recipe.names, [*sweep.swept_parameters, *fitted])
    notices = records.notices + path_notices(records, model, () if fitted else sizes, varies)
    notices += move_notices(records, model, max(settings.substeps for settings in meshes))
    sweep = replace(sweep, records=replace(records, notices=notices), sweeps_noise=varies and not fitted)
    sweep = replace(sweep, labels=_labels(model, records, output) | sweep.labels)
    for code in sweep.sources.values():
        code.close()
    return sweep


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
        "coordinate": coordinate_names(model, x),
        "column": records.columns,
        "data_input": records.inputs,
        "reference_order": REFERENCE_ORDERS,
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
    if isinstance(model, Diffusion) and len(output.times) <= _MOST_DENSITY_TIMES:
        labels["density_point"] = np.arange(DENSITY_POINTS)
    return labels | forecast_labels(output, model, records) | {"data_time": records.labels}


def _as_json(content: dict[str, Any]) -> str:
    """Inline data are left to the store's `observations`, unless they are short."""

    def shown(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic | range) or hasattr(value, "to_numpy"):
            return np.asarray(value).tolist()
        return getattr(value, "__name__", None) or str(value)

    data = dict(content["data"])
    for key, stored in {"values": "observations", "times": "data_time", "inputs": "data_inputs"}.items():
        if data.get(key) is not None and not _is_short(data[key], key == "inputs"):
            data[key] = f"(see {stored})"
    return json.dumps(_with_text_keys(content | {"data": data}), default=shown)


def _with_text_keys(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _with_text_keys(entry) for key, entry in value.items()}
    return [*map(_with_text_keys, value)] if isinstance(value, list | tuple) else value


def _is_short(values: Any, named: bool = False) -> bool:
    if named and isinstance(values, dict):
        return all(isinstance(name, str) and _is_short(column) for name, column in values.items())
    plain = isinstance(values, str | list | tuple | np.ndarray) and len(values) <= 10_000
    return plain and not any(hasattr(entry, "items") or hasattr(entry, "dims") for entry in values[:1])
