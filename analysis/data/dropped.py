"""After `sel(..., drop=True)`, recover the labels that the dropped axis may have had."""

import re
from typing import Any

import numpy as np
import xarray as xr

from analysis.data.declarations import attribute
from analysis.data.labels import number

# A store's account of how the limits were found has a line for each way, until it is full.
_MOST_LINES = 6
_NO_FILTER = re.compile("^none: |no filter from the start|from the start: .*NaN where", re.MULTILINE)


def candidates(ds: xr.Dataset) -> dict[str, list[Any]]:
    """For each axis of the store that this selection lacks, the labels that it may have had."""
    found = {name: labels for name, labels in attribute(ds, "axes", {}).items() if name not in ds.variables}
    if "start" not in ds.variables and "exact_from_start" in ds.variables:
        found.setdefault("start", ["model", "another"])
    for name, labels in found.items():
        if f"{name}_value" in ds.variables:  # the numbers that were used tell a rule from a constant
            used = np.unique(ds[f"{name}_value"].values)
            constant = [label for label in labels if len(used) == 1 and number(label) == used[0]]
            found[name] = constant or [label for label in labels if np.isnan(number(label))] or labels
    return found


def has_wrong_start(ds: xr.Dataset) -> bool:
    """Only a wrong start has a filter of its own. To have none tells as much only if every wrong one has."""
    own = [ds[name] for name in ("exact_from_start_log_likelihood", "exact_from_start") if name in ds]
    if any(filter_.notnull().any() for filter_ in own):
        return True
    methods = ds["asymptotic_variance"].attrs.get("method", "") if "asymptotic_variance" in ds else ""
    is_finished = "asymptotic_status" in ds and (ds["asymptotic_status"] == 1).all()
    is_whole = is_finished and 0 < len(methods.splitlines()) < _MOST_LINES
    if not own or not is_whole or _NO_FILTER.search(methods):
        raise ValueError("this selection does not tell which `start` it has; select it without drop=True")
    return False


def with_certain_labels(ds: xr.Dataset) -> xr.Dataset:
    """With the time and the statistic, if the store has only one, and the option that sets the mesh."""
    identity, labels = attribute(ds, "identity", {}), {}
    times = identity.get("output.times")
    time = "step" if isinstance(times, list) and isinstance(times[0], int) else "time"
    for name, stored in ((time, times), ("statistic", identity.get("statistics"))):
        if isinstance(stored, list) and len(stored) == 1 and not {name, "record_name"} & set(ds.variables):
            labels[name] = stored[0]
    mesh = attribute(ds, "declarations", {}).get("mesh", "M")
    if meshes := candidates(ds).get(mesh):
        labels[mesh] = meshes[0] if len(meshes) == 1 else " or ".join(map(str, meshes))
    return ds.assign_coords(labels) if labels else ds
