"""What can still be known of an axis whose label a selection has dropped: one of the labels that it had."""

from typing import Any

import numpy as np
import xarray as xr

from analysis.data.declarations import attribute
from analysis.data.labels import number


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


def with_certain_labels(ds: xr.Dataset) -> xr.Dataset:
    """With the time and the statistic, if the store has only one, and with M, which marks continuous time."""
    identity, labels = attribute(ds, "identity", {}), {}
    time = "step" if identity.get("method") == "discrete" else "time"
    for name, stored in ((time, identity.get("output.times")), ("statistic", identity.get("statistics"))):
        if isinstance(stored, list) and len(stored) == 1 and not {name, "record_name"} & set(ds.variables):
            labels[name] = stored[0]
    if meshes := candidates(ds).get("M"):
        labels["M"] = meshes[0] if len(meshes) == 1 else " or ".join(map(str, meshes))
    return ds.assign_coords(labels) if labels else ds
