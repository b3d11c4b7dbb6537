"""Give a sweep and a store the same axes and the same `[reference]`, where that changes no result.

An option that is not yet an axis has one known value, so it can become an axis of length one. Its chunks then
hold the same bytes, and only their file names change. Likewise the limits in N are the same at every N, until
a rule ties M to it.
"""

import itertools
import json
import os
import shutil
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from sweeps.spec.axes import (
    POINTS,
    Axis,
    Label,
    coordinate_name,
    default_label,
    in_order,
    method_axis,
    parameter_axis,
    parameter_label,
    point_axis,
)
from sweeps.spec.products import CLOUDS, IF_ORDERED, LIMITS, PRODUCTS, REFERENCE, REPLICAS
from sweeps.spec.sweep import Sweep
from sweeps.spec.values import canonical
from sweeps.store.identity import AnotherSweep, united_identity
from sweeps.store.metadata import ArrayLayout, Root


def aligned(sweep: Sweep, held: Root) -> tuple[Sweep, Root]:
    """The sweep with the store's axes too, and the root as it will be with the sweep's."""
    identity, axes = held.decoded("identity"), held.decoded("axes")
    declared = json.loads(held.attrs.get("declarations", "{}"))
    if ("methods" in declared or sweep.method_axis) and identity["method"] in sweep.methods:
        swept = () if sweep.method_axis else (method_axis(sweep.run_methods),)
        sweep = replace(sweep, method=identity["method"], axes=in_order([*sweep.axes, *swept]))
    if (identity["method"], identity["model.name"]) != (sweep.method, sweep.model.source.name):
        united_identity(sweep, held)  # which says so
    # The options, with their defaults, of each method whose results the store holds.
    methods = declared_methods(sweep, declared)
    ran = [
        methods[label]["options"] for label in (axes["method"] if "methods" in declared else [sweep.method])
    ]
    options = {*["method"] * ("methods" in declared), *(key for each in ran for key in each)}
    options -= set(declared.get("parameters", ()))
    sweep = _with_larger_reference(_with_axes(sweep, axes, options), identity)
    if sweep.records.are_named and "data.series" in identity:
        sweep = _with_series_first(sweep, identity["data.series"])
        whole = sweep.identity()
        now = {key: value for key, value in whole.items() if key.startswith("data.series")}
        identity = now | identity | {"data.series": now["data.series"]}
        # Series that all end at one time are labelled by that time, until a shorter one joins them.
        if identity["output.times"] == list(sweep.output.times):
            identity["output.times"] = whole["output.times"]
    if IF_ORDERED.status in held.arrays:  # or the new cells would stay pending there
        sweep = replace(sweep, other_orders=True)
    if LIMITS.status in held.arrays and "N" in held.arrays[LIMITS.status].dims:
        sweep = replace(sweep, has_limits_by_N=True)
    # For each axis, what each label in the store becomes; a new axis has the one label, under None.
    renamed = {axis.name: _labels_in_store(axis, axes.get(axis.name), identity, ran) for axis in sweep.axes}
    if not sweep.records.simulated:
        for key in sweep.swept_parameters:
            identity.pop(f"model.{key}", None)
    if sweep.reference:
        identity |= {f"reference.{key}": value for key, value in sweep.reference.model_dump().items()}
    failures = [f | {"where": _relabelled(f["where"], sweep, renamed)} for f in held.decoded("failures")]
    axes = {name: list(labels.values()) for name, labels in renamed.items()}
    changed = {"axes": axes, "identity": identity, "failures": failures}
    attrs = held.attrs | {name: json.dumps(value) for name, value in changed.items()}
    root = Root(attrs, held.arrays | dict(_widened_arrays(sweep, held, axes)), committed=held)
    if _reference_has_grown(root):
        described = root.arrays[REFERENCE.described]
        meaning = {"long_name": described.attrs["long_name"]}
        root.arrays[REFERENCE.described] = replace(described, attrs=meaning)
    united_identity(sweep, root)
    return sweep, root


def declared_methods(sweep: Sweep, declared: dict[str, Any]) -> dict[str, Any]:
    """For a store's `declarations`, given those that it holds."""
    return declared.get("methods", {}) | {
        label: {
            "own": bool(method.source),
            "options": {key: default_label(method, key) for key in method.options},
        }
        for label, method in sweep.methods.items()
    }


def before_commit(path: Path, root: Root) -> None:
    """Nothing that a reader of the committed root sees changes, except that old references become pending."""
    for name, narrow, wide in _widened(root):
        _remove_other_chunks(path / name, narrow)  # of an extension that was interrupted
        for chunk in narrow.chunk_indices():
            if (file := path / name / narrow.key(chunk)).exists():
                at = dict(zip(narrow.dims, chunk, strict=True))
                sizes = zip(wide.dims, wide.shape, strict=True)
                for index in itertools.product(*([at[d]] if d in at else range(size) for d, size in sizes)):
                    _link(file, path / name / wide.key(index))
    if _reference_has_grown(root):
        for name in (REFERENCE.status, *REFERENCE.variables):  # the status first
            for file in (path / name).glob("c.*"):
                file.unlink()


def after_commit(path: Path, root: Root) -> None:
    for name, _, wide in _widened(root):
        _remove_other_chunks(path / name, wide)


def _with_axes(sweep: Sweep, held: dict[str, list[Label]], options: set[str]) -> Sweep:
    """`options` tell the store's axes of options from those of the model's parameters."""
    own, values = {axis.name: axis for axis in sweep.axes}, sweep.model.parameters({})
    parameters = {coordinate_name(key): key for key in sweep.model.names}
    has_points = "point" in held and "point" not in parameters

    def value_of(key: str) -> Any:
        if key not in values or key in sweep.swept_parameters:
            raise AnotherSweep(f"it sweeps {key} in another way than the spec does")
        return values[key]

    for name in held.keys() & own.keys():
        if own[name].is_parameter == (name in options):
            raise AnotherSweep(f"its axis {name} has another meaning than the spec's")
    for name in held.keys() - own.keys() - {"point" if has_points else None}:
        having = [method for method in sweep.run_methods if name in method.options]
        if name in parameters and name not in options:
            own[name] = parameter_axis(parameters[name], [value_of(parameters[name])])
        elif name in options and not having:
            own[name] = Axis(name, name, False, (held[name][0],), (None,))
        elif (label := _only({default_label(method, name) for method in having})) is not None:
            own[name] = Axis(name, name, False, (label,), (having[0].options[name],))
        else:
            raise AnotherSweep(f"it has the axis {name}, and the spec has not")
    if has_points:
        points = own["point"].values if "point" in own else ({},)
        lacking = {key: value_of(key) for key in json.loads(str(held["point"][0])).keys() - points[0].keys()}
        own["point"] = point_axis([point | lacking for point in points])
    return replace(sweep, axes=in_order(own.values()))


def _only(labels: set[Label | None]) -> Label | None:
    return labels.pop() if len(labels) == 1 else None


def _with_series_first(sweep: Sweep, held: list[str]) -> Sweep:
    """New series go at the end, so that nothing already written has to move."""
    given = {series.name: series for series in sweep.records.series}
    if lacking := [name for name in held if name not in given]:
        raise AnotherSweep(f'it has the series "{lacking[0]}", and the spec has not')
    ordered = {name: given[name] for name in held} | given
    return replace(sweep, records=replace(sweep.records, series=tuple(ordered.values())))


def _with_larger_reference(sweep: Sweep, identity: dict[str, Any]) -> Sweep:
    if sweep.reference is None:
        return sweep
    sizes = sweep.reference.model_dump().items()
    larger = {key: max(size or 0, identity.get(f"reference.{key}") or 0) or None for key, size in sizes}
    return replace(sweep, reference=sweep.reference.model_copy(update=larger))


def _reference_has_grown(root: Root) -> bool:
    if root.committed is None or REFERENCE.status not in root.arrays:
        return False
    was, now = root.committed.decoded("identity"), root.decoded("identity")
    return any(was[key] != now[key] for key in was if key.startswith("reference."))


def _labels_in_store(
    axis: Axis, held: list[Label] | None, identity: dict[str, Any], ran: list[dict[str, Any]]
) -> dict[Any, Label]:
    def old_value(key: str) -> Any:
        if f"model.{key}" not in identity:
            raise AnotherSweep(f"it does not say what {key} was, so that cannot become an axis")
        return identity[f"model.{key}"]

    if axis.key == POINTS:
        points: dict[Any, Any] = {label: json.loads(str(label)) for label in held or ()} or {None: {}}
        added = {key: old_value(key) for key in axis.changes(0).keys() - next(iter(points.values())).keys()}
        return {label: canonical(point | added) for label, point in points.items()}
    if held:
        return {label: label for label in held}
    if axis.is_parameter or axis.key == "method":
        return {None: parameter_label(old_value(axis.key)) if axis.is_parameter else identity["method"]}
    defaults = {options[axis.key] for options in ran if axis.key in options}
    if (label := _only(defaults) if defaults else axis.labels[0]) is None:
        raise AnotherSweep(f"{axis.key} was no one value in it, so it cannot become an axis")
    return {None: label}


def _relabelled(where: dict[str, Any], sweep: Sweep, renamed: dict[str, dict[Any, Label]]) -> dict[str, Any]:
    axes = sweep.axes_of(PRODUCTS[where.get("product", REPLICAS.name)])
    named = {"product": where["product"]} if "product" in where else {}
    return named | {axis.name: renamed[axis.name][where.get(axis.name)] for axis in axes}


def _widened_arrays(
    sweep: Sweep, held: Root, axes: dict[str, list[Label]]
) -> Iterator[tuple[str, ArrayLayout]]:
    for product in PRODUCTS.values():
        cell = [axis.name for axis in sweep.axes_of(product)]
        names = {product.status, *product.variables, *(CLOUDS if product is REPLICAS else ())}
        for name in names & held.arrays.keys():
            old = held.arrays[name]
            dims = (*cell, *old.dims[old.dims.index("record") :])
            shape = tuple(old.shape[old.dims.index(d)] if d in old.dims else len(axes[d]) for d in dims)
            chunks = tuple(old.chunks[old.dims.index(d)] if d in old.dims else 1 for d in dims)
            yield name, replace(old, dims=dims, shape=shape, chunks=chunks)


def _widened(root: Root) -> Iterator[tuple[str, ArrayLayout, ArrayLayout]]:
    for name, narrow in root.committed.arrays.items() if root.committed else ():
        if root.arrays[name].dims != narrow.dims:
            yield name, narrow, root.arrays[name]


def _remove_other_chunks(folder: Path, layout: ArrayLayout) -> None:
    for file in folder.glob("c.*"):
        if file.name.count(".") != len(layout.dims):
            file.unlink()


def _link(file: Path, name: Path) -> None:
    try:
        os.link(file, name)
    except OSError:  # a file system without hard links
        shutil.copyfile(file, name)
