"""A sweep at chosen times and statistics, as numpy arrays of one shape: (cell, time, statistic, record)."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from functools import wraps
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from analysis.grid import Grid, load
from analysis.labels import chosen_statistics, plain, time_positions

LIKELIHOODS = ("log_likelihood", "mass")
KEPT_BYTES = 2**25  # a variable up to this size is read once and kept

T = TypeVar("T")


class View:
    """`log_likelihood` and Zakai's `mass` count as statistics, and come last."""

    def __init__(self, grid: Grid, statistic: str | Sequence[str] | None = None, time: Any = None) -> None:
        self.grid, ds = grid, grid.ds
        self.all_times = np.atleast_1d(ds["time"].values) if "time" in ds.variables else np.zeros(1, int)
        self.positions = time_positions(self.all_times, time)
        self.times = plain(self.all_times[self.positions])
        self.estimated: list[str] = []
        if "estimate" in ds:
            self.estimated = plain(ds["statistic"].values) if "statistic" in ds.variables else ["estimate"]
        known = [*self.estimated, *(name for name in LIKELIHOODS if name in ds)]
        if not known:
            raise ValueError("the dataset has neither `estimate` nor `log_likelihood`")
        self.known = known
        self.statistics = chosen_statistics(known, statistic)
        self._kept: dict[str, xr.Variable] = {}
        self.memory: dict[Any, Any] = {}

    def only(self, statistics: Sequence[str]) -> "View":
        """The same times, without reading anything again."""
        key = ("only", *statistics)
        if key not in self.memory:
            self.memory[key] = view = copy(self)
            view.statistics, view.memory = chosen_statistics(self.known, statistics), {}
        return self.memory[key]

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return self.grid.size, len(self.times), len(self.statistics), self.grid.records

    @property
    def estimates(self) -> list[str]:
        return [name for name in self.statistics if name not in LIKELIHOODS]

    @property
    def means(self) -> list[str]:
        """The statistics that are neither points of the distribution function nor quantiles."""
        return [name for name in self.statistics if not name.startswith(("cdf(", "quantile("))]

    @property
    def steps(self) -> np.ndarray | None:
        """The step of each time, if the dataset tells."""
        ds = self.grid.ds
        if "step" in ds.variables:
            return np.atleast_1d(load(ds["step"].variable).values)[self.positions]
        if self.grid.method == "discrete" and "data_time" in ds.indexes and ds.indexes["data_time"].is_unique:
            steps = ds.indexes["data_time"].get_indexer(self.all_times[self.positions])
            return steps if (steps >= 0).all() else None
        return None

    def at(self, positions: Sequence[int], statistics: Sequence[str]) -> "View":
        """The same sweep at other output times, given by position."""
        view = View(self.grid, statistics)
        view.positions = list(positions)
        view.times = plain(self.all_times[view.positions])
        return view

    def places(self, cells: Iterable[int]) -> Iterator[tuple[tuple[int, int, int], dict[str, Any]]]:
        """The index and labels of each statistic in each of these cells, at the first time."""
        for cell in cells:
            for s, statistic in enumerate(self.statistics):
                yield (cell, 0, s), self.grid.where(cell, statistic=statistic)

    def has(self, *names: str) -> bool:
        return all(name in self.grid.ds.variables for name in names)

    def variable(self, name: str) -> xr.Variable:
        """At the chosen times and statistics; still unread if it is large."""
        if name not in self._kept:
            variable = self.grid.ds[name].variable
            variable = variable.isel(time=_indexer(self.positions), missing_dims="ignore")
            self._kept[name] = load(variable) if variable.nbytes <= KEPT_BYTES else variable
        columns = _indexer([self.estimated.index(name) for name in self.estimates])
        return self._kept[name].isel(statistic=columns, other_statistic=columns, missing_dims="ignore")

    def get(self, name: str, along: str = "statistic", **index: int) -> np.ndarray:
        """A variable that has no replicas, or NaN if it is absent. `along` is put third."""
        cells, times, _, records = self.shape
        if not self.has(name):
            return np.broadcast_to(np.nan, (cells, times, 1, records))
        variable = load(self.variable(name).isel(index, missing_dims="ignore"))
        array = variable.set_dims([*self.grid.dims, "time", along, "record"]).values.astype(float, copy=False)
        shape = (times, array.shape[-2], records)
        return np.broadcast_to(array, (*self.grid.shape, *shape)).reshape(cells, *shape)

    def joined(self, name: str, log_likelihood: str, mass: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """One array over all the chosen statistics. `mass` makes its entry from the log-likelihood's."""
        cells, times, _, records = self.shape
        parts = []
        if self.estimates:
            parts.append(np.broadcast_to(self.get(name), (cells, times, len(self.estimates), records)))
        if "log_likelihood" in self.statistics:
            parts.append(self.get(log_likelihood))
        if "mass" in self.statistics:
            parts.append(mass(self.get(log_likelihood)))
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)


def remembered(function: Callable[..., T]) -> Callable[..., T]:
    """Work a function of a view out once, however many checks ask for it."""

    @wraps(function)
    def lookup(view: View, *arguments: Any) -> T:
        key = (function, *arguments)
        if key not in view.memory:
            view.memory[key] = function(view, *arguments)
        return view.memory[key]

    return lookup


def _indexer(positions: list[int]) -> slice | list[int]:
    """A slice where one will do, since dask reads those far more cheaply than lists."""
    strides = set(np.diff(positions).tolist()) or {1}
    if positions and len(strides) == 1 and min(strides) > 0:
        return slice(positions[0], positions[-1] + 1, min(strides))
    return positions
