"""The labels of a store's dimensions, once a sweep has been added to what it holds."""

import json
from typing import Any

import numpy as np

from bips_core.errors import SettingsError
from bips_core.numerics.arrays import Array
from bips_core.outputs.clouds import cloud_capacity
from bips_core.settings import OPTIONS
from sweeps.spec.axes import POINTS, Label, coordinate_name, parameter_label
from sweeps.spec.forecasts import forecast_times
from sweeps.spec.rules import parse_rule
from sweeps.spec.sweep import Sweep
from sweeps.spec.values import canonical
from sweeps.store.metadata import ArrayLayout, Root
from sweeps.store.netcdf import longest_unit

COUNTED = ("record", "replica", "particle")  # the dimensions that are labelled 0, 1, ...
Labelled = dict[str, tuple[tuple[str, ...], Array]]  # each coordinate's dimensions and values


def united_axes(sweep: Sweep, old: Root | None) -> dict[str, list[Label]]:
    """New values go at the end, so that nothing already written has to move."""
    held = old.decoded("axes") if old else {}
    return {axis.name: list(dict.fromkeys([*held.get(axis.name, ()), *axis.labels])) for axis in sweep.axes}


def coordinates(sweep: Sweep, axes: dict[str, list[Label]], old: Root | None) -> Labelled:
    counts = {"record": sweep.records.count, "replica": sweep.replicas, "particle": _particles(sweep)}
    for dim in COUNTED:
        if old and dim in old.arrays:
            counts[dim] = max(counts[dim], old.arrays[dim].shape[0])
    labels = {name: _as_array(values) for name, values in axes.items()}
    labels |= sweep.labels | {dim: np.arange(count) for dim, count in counts.items()}
    found: Labelled = {name: ((name,), values) for name, values in labels.items()}
    if any(axis.key == POINTS for axis in sweep.axes):
        points = [json.loads(str(label)) for label in axes["point"]]
        found["point"] = (("point",), np.arange(len(points)))
        for key in points[0]:
            found[coordinate_name(key)] = (("point",), _as_array([parameter_label(p[key]) for p in points]))
    if sweep.records.are_named:
        names = [str(series.name) for series in sweep.records.series]
        found["record_name"] = (("record",), np.array(names, object))
        times = zip(sweep.records.series, map(sweep.steps.__getitem__, names), strict=True)
        steps = [np.where(own < 0, -1, series.record.rows_at(own)) for series, own in times]
        found["step"] = (("record", "time"), np.array(steps))
    elif (rows := np.array(sweep.output.times)).dtype.kind == "i":
        found["step"] = (("time",), rows)
    if (ahead := forecast_times(sweep.output, sweep.records)) is not None:
        found["forecast_time"] = (
            (("record", "lead"), ahead) if sweep.records.are_named else (("lead",), ahead[0])
        )
    for key, option in OPTIONS.items():
        if (
            option.rule
            and key in axes
            and (key in ("M", sweep.methods[sweep.method].mesh) or labels[key].dtype == object)
        ):
            dims = tuple(dict.fromkeys(dim for dim in ("N", "M", key) if dim in axes))
            found[f"{key}_value"] = (dims, _rule_values(key, dims, axes))
    return found


def coordinate_layout(
    name: str, dims: tuple[str, ...], values: Array, grows: bool
) -> tuple[ArrayLayout, Array]:
    """A coordinate that may grow has chunks of a fixed size, so a longer one starts as the old one did."""
    attrs: dict[str, Any] = {}
    if values.dtype.kind == "M":
        unit, length = longest_unit(values := values.astype("datetime64[ns]").view(np.int64))
        attrs = {"units": f"{unit} since 1970-01-01", "calendar": "proleptic_gregorian"}
        values = values // length
    dtype = {"O": "string", "f": "float64"}.get(values.dtype.kind, "int64")
    edge = 2**16 if name in COUNTED else 1024 if len(dims) == 1 else 16
    chunks = (edge,) * len(dims) if grows else (min(len(values), 2**20),)
    if dims in (("record", "time"), ("record", "lead")):
        chunks = (16, min(values.shape[1], 2**14))
    return ArrayLayout(dims, values.shape, chunks, dtype, attrs), values


def _particles(sweep: Sweep) -> int:
    if not sweep.output.clouds:
        return 0
    axes = sweep.axes_among(("N", "law", "schedule"))
    return max(cloud_capacity(cell.settings) for cell in sweep.cells(axes))


def _as_array(labels: list[Label]) -> Array:
    if any(isinstance(label, str) for label in labels):
        return np.array([label if isinstance(label, str) else canonical(label) for label in labels], object)
    return np.array(labels)


def _rule_values(key: str, dims: tuple[str, ...], axes: dict[str, list[Label]]) -> Array:
    values = np.empty([len(axes[dim]) for dim in dims], OPTIONS[key].rule)
    rules = {
        (dim, text): parse_rule(dim, text) for dim in dims for text in axes[dim] if isinstance(text, str)
    }
    for index in np.ndindex(values.shape):
        sizes: dict[str, Any] = {}
        try:
            for dim, i in zip(dims, index, strict=True):
                label = axes[dim][i]
                sizes[dim] = rules[dim, label].value(dim, sizes) if isinstance(label, str) else label
        except SettingsError:  # one run's rule at another run's N: a cell that no spec may ask for
            sizes[key] = -1
        values[index] = sizes[key]
    return values
