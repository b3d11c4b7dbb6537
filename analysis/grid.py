"""The cells of a sweep, numbered in one row, and what has become of their replicas."""

import json
import math
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from analysis.labels import number, plain

PENDING, DONE, DIED, CAPPED, FAILED = range(5)
LOSSES = {"died": DIED, "capped": CAPPED, "failed": FAILED, "pending": PENDING}  # by their columns' names
FATES = {DONE: "done", DIED: "died out", CAPPED: "passed the cap", FAILED: "failed", PENDING: "pending"}
_NOT_CELL_LABELS = {
    *("record", "replica", "time", "step", "statistic", "other_statistic", "path_statistic", "estimator"),
    *("data_time", "column", "coordinate", "cloud_replica", "particle"),
    *("M_value", "period_value", "bandwidth_value"),
}
_DEFAULTS = {
    "law": "systematic",
    "period": 1,
    "ess_threshold": 1.0,
    "mutation": "plain",
    "bandwidth": 0.0,
    "schedule": "constant",
    "start": "model",
}


def load(variable: xr.Variable) -> xr.Variable:
    """Read here, one chunk at a time, even if a distributed client is the default."""
    return variable.compute(scheduler="synchronous")


def lost(counts: np.ndarray) -> dict[str, int]:
    """From each cell's number of replicas of each status, the totals of those that are not done."""
    totals = counts.reshape(-1, len(FATES)).sum(axis=0)
    return {name: int(totals[status]) for name, status in LOSSES.items()}


def losses(counts: np.ndarray) -> str:
    """The same in words; empty if all are done."""
    parts = [f"{count:,} {FATES[LOSSES[name]]}" for name, count in lost(counts).items() if count]
    return f"of {counts.sum():,} replicas {', '.join(parts)}" if parts else ""


class Grid:
    """A label that `.sel` has left as a scalar counts as an axis of length one."""

    def __init__(self, ds: xr.Dataset) -> None:
        if not isinstance(ds, xr.Dataset):
            raise TypeError(
                f"expected a sweep's Dataset, as sweeps.open(store) gives, not {type(ds).__name__}"
            )
        for needed in ("status", "N"):
            if needed not in ds.variables:
                raise ValueError(f"the dataset has no `{needed}`; keep it when you select from a sweep")
        if 0 in ds["status"].shape or 0 in (ds.sizes.get("time"), ds.sizes.get("statistic")):
            raise ValueError("the dataset is empty: a selection has left a dimension without labels")
        self.ds = ds
        scalars = [name for name, label in ds.coords.items() if not label.ndim]
        self.dims = [str(d) for d in (*ds["status"].dims, *scalars) if d not in _NOT_CELL_LABELS]
        self.labels = {dim: plain(ds[dim].values) for dim in self.dims}
        self.shape = tuple(map(len, self.labels.values()))
        self.size = math.prod(self.shape)
        self.records, self.replicas = ds.sizes.get("record", 1), ds.sizes.get("replica", 1)
        # Read once, and before any value: a run may be writing, and it writes the status last.
        status = load(ds["status"].variable).set_dims([*self.dims, "record", "replica"]).values
        self.status = status.reshape(self.size, self.records, self.replicas)
        self.counts = np.stack([(self.status == code).sum(axis=(1, 2)) for code in range(5)], axis=1)
        self.method = str(ds.attrs.get("method", "kushner" if "M" in self.dims else "discrete"))
        self.N = self.numbers("N")

    @cached_property
    def spec(self) -> dict[str, Any]:
        spec = self.ds.attrs.get("spec", {})
        return json.loads(spec) if isinstance(spec, str) else spec

    @cached_property
    def span(self) -> tuple[float, float]:
        """The ends of the mesh in continuous time; equal if the dataset does not tell."""
        if self.ds.sizes.get("data_time", 0) > 1 and self.ds["data_time"].dtype.kind in "iuf":
            return float(self.ds["data_time"].values[0]), float(self.ds["data_time"].values[-1])
        return 0.0, float(self.spec.get("data", {}).get("horizon") or 0.0)

    @cached_property
    def _cells(self) -> list[tuple[Any, ...]]:
        return list(product(*self.labels.values()))

    def where(self, cell: int, without: str | None = None, **more: Any) -> dict[str, Any]:
        labels = zip(self.dims, self._cells[cell], strict=True)
        return {dim: label for dim, label in labels if dim != without} | more

    def option(self, name: str) -> np.ndarray:
        """Each cell's label on an axis, or the option's default where it is no axis."""
        if name not in self.dims:
            return np.full(self.size, _DEFAULTS.get(name, np.nan), object)
        return self._spread(xr.Variable(name, np.array(self.labels[name], object)))

    def numbers(self, name: str) -> np.ndarray:
        """Each cell's value of a numeric option, with any rule worked out."""
        if f"{name}_value" in self.ds.variables:
            return self._spread(load(self.ds[f"{name}_value"].variable)).astype(float)
        return np.array([number(label) for label in self.option(name)])

    def follows_rule(self, name: str) -> np.ndarray:
        return np.array([name in self.dims and math.isnan(number(label)) for label in self.option(name)])

    def lines(self, dim: str) -> np.ndarray:
        """(line, point): the cells that differ only along `dim`, in increasing order if it is N."""
        axis = self.dims.index(dim)
        lines = np.moveaxis(np.arange(self.size).reshape(self.shape), axis, -1).reshape(-1, self.shape[axis])
        return lines[:, np.argsort(self.labels["N"])] if dim == "N" else lines

    def largest(self) -> np.ndarray:
        """On each line in N, the last of the cells that are at least half as far on as any other."""
        lines = self.lines("N")
        finished = self.counts[lines, DONE]
        ready = 2 * finished >= finished.max(axis=1, keepdims=True)
        return lines[np.arange(len(lines)), -1 - ready[:, ::-1].argmax(axis=1)]

    def baselines(self, dim: str, is_baseline: np.ndarray) -> np.ndarray:
        """For each cell, the baseline among those that differ from it only along `dim`; -1 if none."""
        found, lines = np.full(self.size, -1), self.lines(dim)
        lines = lines[is_baseline[lines].any(axis=1)]
        found[lines] = lines[np.arange(len(lines)), is_baseline[lines].argmax(axis=1)][:, None]
        return found

    def _spread(self, variable: xr.Variable) -> np.ndarray:
        return variable.set_dims(dict(zip(self.dims, self.shape, strict=True))).values.ravel()
