"""Undo what `ds.where(ds.status == 1)` does to the variables that are not of single replicas."""

import json

import numpy as np
import xarray as xr

from analysis.data.arrays import Array, load
from analysis.data.declarations import attribute
from analysis.data.labelled import Labelled

# How the names begin of the data, the exact answers and the clouds, none of which has a `replica` dimension.
_NOT_OF_REPLICAS = (
    *("observations", "signal", "data_inputs", "cloud", "exact", "discretised", "reference"),
    *("asymptotic_", "variance_", "tail_rate", "start_distance", "stability_bound", "noise_log_likelihood"),
)
_MASKED = (
    "The selection masks {:,} replicas, which count as pending. If some of them died out or passed the cap,"
    " the rest are no fair sample; analyse the dataset without `.where`."
)


def unmasked(ds: xr.Dataset) -> xr.Dataset:
    """`.where` copies every variable along the dimensions of `status`, and turns statuses into NaN.

    The copies are removed, and a masked replica becomes pending.
    """
    if "status" not in ds or ds["status"].dtype.kind != "f":
        return ds
    status = load(ds.variables["status"])
    kept = status.notnull()
    restored = {
        name: _without_copies(load(ds.variables[name]), kept, ds[name].attrs)
        for name in map(str, ds.data_vars)
        if name.startswith(_NOT_OF_REPLICAS) or name.endswith("_status")
        if set(status.dims) <= set(ds[name].dims)
    }
    restored["status"] = Labelled(status.dims, status.fillna(0).values.astype("i1"), ds["status"].attrs)
    asked = ds["replica"].variable < ds.attrs.get("asked_replicas", np.inf) if "replica" in ds else True
    if masked := int((~kept & asked).sum()):
        ds = ds.assign_attrs(warnings=json.dumps([*attribute(ds, "warnings", []), _MASKED.format(masked)]))
    return ds.assign(restored)


def _without_copies(array: Array, kept: Array, attrs: dict[str, object]) -> Array:
    """Less each dimension of the cells and replicas along which it is the same wherever it was kept."""
    for dim in reversed([dim for dim in kept.dims if dim != "record"]):
        one = array.reduce(np.fmax.reduce, dim)
        if ((array == one) | one.isnull() | ~kept).all():
            array, kept = one, kept.any(dim)
    return Labelled(array.dims, array.values, attrs)
