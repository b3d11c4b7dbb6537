"""Check that a chunk holds the results that its status calls done.

A power cut, or a copy made during a run, can leave a chunk that is valid but older than its status. It then
has rows of the fill value where the status says that there are results. A true result may also be NaN
throughout, as where theory has no answer, so such a row is written as NaN with the sign bit set.
"""

import json
from typing import Any

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.outputs.clouds import cloud_capacity
from bips_core.settings import OPTIONS, Settings, Status
from sweeps.spec.products import CLOUDS, PRODUCTS, REPLICAS
from sweeps.store.metadata import ArrayLayout, Root

SIGNED_NANS = "signed_nans"  # a run that writes such rows has this in its entry of `runs`
NO_VALUE = np.copysign(np.nan, -1)
# Runs without it wrote the fill value there. In their stores only these are known never to be all NaN.
_NEVER_BLANK = {"estimate", "log_likelihood", "population", "ess", "seconds", "mass", "signal"}
_NEVER_BLANK |= {"smoothed", "path_estimate"}


def signed(layout: ArrayLayout, rows: Array, lead: int) -> Array:
    """Rows of results as they are stored. `lead` is the number of dimensions of their status."""
    if layout.dtype != "float64" or not (missing := np.isnan(rows)).any():
        return rows
    if _has_whole_rows(layout, lead):
        missing &= missing.all(axis=tuple(range(1, rows.ndim)), keepdims=True)
    return np.where(missing, NO_VALUE, rows)


def _has_whole_rows(layout: ArrayLayout, lead: int) -> bool:
    return layout.chunks[lead:] == layout.shape[lead:]


class ChunkStatuses:
    """Which status vouches for each chunk of a store."""

    def __init__(self, root: Root) -> None:
        self.root = root
        self.statuses = {name: p.status for p in PRODUCTS.values() for name in p.variables}
        self.statuses |= dict.fromkeys(CLOUDS, REPLICAS.status)
        self._is_signed = all(SIGNED_NANS in run for run in root.decoded("runs"))
        self._clouds = root.decoded("identity")["output.clouds"]
        self._axes = root.decoded("axes") if self._clouds else {}
        self._methods = json.loads(root.attrs.get("declarations", "{}")).get("methods", {})

    def region(self, name: str, index: tuple[int, ...]) -> tuple[Any, ...]:
        """The part of its status that vouches for a chunk. A cloud's has one cell, record and replica."""
        lead = len(self.root.arrays[self.statuses[name]].dims)
        if name in CLOUDS:
            return (*index[: lead - 1], self._clouds[index[lead - 1]])
        return self.root.arrays[name].region(index[:lead])

    def is_written(self, name: str, index: tuple[int, ...], status: Array) -> bool:
        """According to `status`, which is that part. A cloud has no chunks past its cell's capacity."""
        if name not in CLOUDS:
            return bool(status.any())
        layout = self.root.arrays[name]
        at = dict(zip(layout.dims, index, strict=True))
        labels = {dim: values[at[dim]] for dim, values in self._axes.items()}
        method = labels["method"] if self._methods else self.root.attrs["method"]
        if self._methods:
            if self._methods[method]["own"]:
                return False
            labels = {dim: label for dim, label in labels.items() if dim in self._methods[method]["options"]}
        text, law = labels.get("schedule", "constant"), labels.get("law", OPTIONS["law"].default)
        schedule = None if text == "constant" else tuple(json.loads(text))
        capacity = cloud_capacity(Settings(labels["N"], method, law=law, schedule=schedule))
        return bool(_has_run(status)) and layout.region(index)[layout.dims.index("particle")].start < capacity

    def can_be_stale(self, name: str) -> bool:
        """A cloud's chunk is written once. Whole numbers have no NaN, so part of a row may be all −1."""
        layout, lead = self.root.arrays[name], len(self.root.arrays[self.statuses[name]].dims)
        if name in CLOUDS:
            return False
        if self._is_signed and layout.dtype == "float64":
            return True
        simulated = name == "observations" and "signal" in self.root.arrays
        return _has_whole_rows(layout, lead) and (self._is_signed or simulated or name in _NEVER_BLANK)

    def blank_rows(self, name: str, values: Array, lead: int) -> Array:
        """Along the first `lead` dimensions of `values`: where they hold nothing but the fill value."""
        rows = values.reshape(*values.shape[:lead], -1)
        blank = _is_fill(rows[..., 0]) & self.can_be_stale(name)
        if blank.any():
            blank[blank] = _is_fill(rows[blank]).all(axis=-1)
        return blank

    def lacks_rows(self, name: str, values: Array, status: Array) -> bool:
        is_marked = self._is_signed and values.dtype.kind == "f"
        vouched = _has_run(status) if is_marked else status == Status.DONE
        return bool((self.blank_rows(name, values, status.ndim) & vouched).any())


def _is_fill(values: Array) -> Array:
    return np.isnan(values) & ~np.signbit(values) if values.dtype.kind == "f" else values == -1


def _has_run(status: Array) -> Array:
    return (status != Status.PENDING) & (status != Status.FAILED)
