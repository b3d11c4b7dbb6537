"""Find simulated records that release 0.1 stored more than once.

It simulated records in blocks. A task that began at the last record of a block, and went on into the next,
stored that record in place of all the others. The copies are therefore neighbours.
"""

import numpy as np
import xarray as xr

from analysis.data.arrays import load
from analysis.data.declarations import attribute
from analysis.text import counted, listed


def repeated_records(ds: xr.Dataset) -> str:
    """A warning that names the copies; empty if there are none, or release 0.1 never ran on the store."""
    releases = (run.get("versions", {}).get("bips-sweeps", "") for run in attribute(ds, "runs", []))
    is_simulated = "observations" in ds and "signal" in ds and "record" in ds["signal"].dims
    if not is_simulated or not any(release.startswith("0.1.") for release in releases):
        return ""
    copies, before = [], None
    for k, label in enumerate(ds["record"].values):
        parts = (load(ds.variables[name].isel(record=k)).values for name in ("observations", "signal"))
        values = np.concatenate([part.ravel() for part in parts])
        if before is not None and (values == before).all():  # a pending record is NaN, and equals none
            copies.append(str(label))
            may_be_chance = (values == np.round(values)).all()
        before = values
    if not copies:
        return ""
    named = listed(copies) if len(copies) <= 4 else f"the first is {copies[0]}, the last {copies[-1]}"
    return (
        f"In {counted(len(copies), 'simulated record')} of {ds.sizes['record']:,} ({named}), the"
        " data are a copy of the record before. Release 0.1 had that fault"
        + (", though short records of whole numbers can also match by chance" if may_be_chance else "")
        + ". Averages over records count the copies as independent, so their intervals are too narrow."
        " Run the spec into a new store, or leave those records out."
    )
