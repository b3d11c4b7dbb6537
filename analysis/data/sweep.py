"""A sweep at chosen times and statistics, whose variables are read as labelled arrays."""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
import xarray as xr

from analysis.data.arrays import Array, Arrays, Index, at, broadcast, concat, load
from analysis.data.cells import Cells
from analysis.data.declarations import attribute
from analysis.data.labelled import Labelled
from analysis.data.labels import chosen_statistics, is_last, plain, time_positions
from analysis.data.statistic_labels import grouped, parsed

LIKELIHOODS = ("log_likelihood", "mass")
KEPT_BYTES = 2**25  # a variable up to this size is read once and kept

T = TypeVar("T")


class Sweep(Cells):
    """`log_likelihood` and Zakai's `mass` count as statistics, and come last.

    Where series end at different times, the time "last" is each one's own.
    """

    def __init__(self, ds: xr.Dataset, statistic: str | Sequence[str] | None = None, time: Any = None):
        super().__init__(ds)
        ds = self.ds
        self.estimated: list[str] = []
        if "estimate" in ds:
            self.estimated = plain(ds["statistic"].values) if self.has("statistic") else ["estimate"]
        # The store's own statistics, which tell what an unnamed one may be.
        self.stored: list[str] = attribute(ds, "identity", {}).get("statistics", self.estimated)
        self.known = [*self.estimated, *(name for name in LIKELIHOODS if name in ds)]
        if not self.known:
            raise ValueError("the dataset has neither `estimate` nor `log_likelihood`")
        self.statistics = chosen_statistics(self.known, statistic)
        self.all_times = np.atleast_1d(ds["time"].values) if self.has("time") else np.zeros(1, int)
        ends = self._ends() if is_last(time) else None
        if ends is None:
            self._choose(time_positions(self.all_times, time))
        else:
            positions, own = np.unique(ends, return_inverse=True)
            self._choose(positions.tolist(), own if len(positions) > 1 else None)

    @classmethod
    def for_errors(cls, ds: xr.Dataset, statistic: str | Sequence[str] | None, time: Any) -> "Sweep":
        """The time may also be "sup". The sweep is then at all times, and its errors are the largest."""
        is_supremum = isinstance(time, str) and time == "sup"
        sweep = cls(ds, statistic, "all" if is_supremum else time)
        sweep.is_supremum = is_supremum
        return sweep

    @property
    def as_reported(self) -> "Sweep":
        """A supremum is reported at one time, "sup", with the replicas that were lost by the last."""
        if not self.is_supremum:
            return self
        last = self.at_times(self.in_order[-1:])
        last.times = ["sup"]
        return last

    def only(self, statistics: Sequence[str]) -> "Sweep":
        """Other statistics at the same times, without reading anything again."""
        sweep = copy(self)
        sweep.statistics = chosen_statistics(self.known, statistics)
        return sweep

    def at_times(self, positions: Iterable[int]) -> "Sweep":
        """The same statistics at other output times, given by position."""
        sweep = copy(self)
        sweep._choose(list(positions))
        return sweep

    @property
    def in_order(self) -> list[int]:
        """The positions of all the output times, from the earliest."""
        ordered = self.all_times.dtype.kind in "iufM"
        return np.argsort(self.all_times).tolist() if ordered else list(range(len(self.all_times)))

    @property
    def estimates(self) -> list[str]:
        return [name for name in self.statistics if name not in LIKELIHOODS]

    @property
    def means(self) -> list[str]:
        """The statistics that are neither points of the distribution function nor quantiles."""
        return [name for name in self.statistics if not self._may_be(name, "cdf", "quantile")]

    @property
    def statistic(self) -> Array:
        return Labelled("statistic", self.statistics)

    @property
    def is_likelihood(self) -> Array:
        return Labelled("statistic", np.isin(self.statistics, LIKELIHOODS))

    def is_kind(self, kind: str) -> Array:
        """For each statistic, whether it may be a "cdf" or a "quantile"."""
        return Labelled("statistic", [self._may_be(name, kind) for name in self.statistics])

    def quantiles_of(self, statistic: str) -> dict[float, str]:
        """The labels of the quantiles of one of the model's statistics, by level."""
        groups = grouped(self.estimated, "quantile")
        return groups.get(statistic, groups.get(None, {}) if statistic == self.stored[0] else {})

    @property
    def time(self) -> Array:
        return Labelled("time", self.times)

    @property
    def elapsed_share(self) -> Array:
        """In continuous time, the share of its record that has passed at each time; NaN if unknown."""
        (start, end), rows = self.span, self.ds.indexes.get("data_time")
        ends = ["last", *(plain(rows.values[-1:]) if rows is not None and not self.records_are_given else ())]

        def share(time: Any) -> float:
            if self.declared_span and self.all_times.dtype.kind == "M" and time != "last":
                time = float((np.datetime64(time) - np.datetime64("1970-01-01")) / np.timedelta64(1, "D"))
            if isinstance(time, str) or (self.records_are_given and not self.declared_span):
                return 1.0 if time in ends else np.nan
            return (time - start) / (end - start) if end > start else 0.0

        return Labelled("time", [*map(share, self.times)])

    @property
    def steps(self) -> Array:
        """The step of each time in each record; NaN if it has no such row, or the dataset does not tell."""
        steps, labels = self.read("step"), self.ds.indexes.get("data_time")
        by_label = self.rows_are_steps and self.has("time") and not self.has("step")
        if by_label and labels is not None and labels.is_unique:
            steps = steps.fillna(Labelled("time", labels.get_indexer(self.all_times[self.positions])))
        return steps.where(steps >= 0)

    @property
    def steps_taken(self) -> Array:
        """The number of steps up to each time, or failing that of output times."""
        positions = self.positions if self.has("time") else [self.ds.sizes.get("data_time", 1) - 1]
        return 1 + self.steps.fillna(Labelled("time", positions[-len(self.times) :]))

    def read(self, name: str, piece: Index | None = None) -> Array:
        """A variable, or a piece of it, with `time` and `record` among its dimensions; NaN if absent."""
        records = np.arange(self.records)[(piece or {}).get("record", slice(None))]
        sizes = {"time": len(self.times), "record": len(records)}
        if not self.has(name):
            return Labelled((), np.nan).set_dims(sizes)
        if name not in self._kept:
            variable = at(self.ds.variables[name], {"time": _indexer(self.positions)})
            self._kept[name] = load(variable) if variable.nbytes <= KEPT_BYTES else variable
        columns = _indexer([self.estimated.index(statistic) for statistic in self.estimates])
        array = load(at(self._kept[name], {"statistic": columns, **(piece or {})})).astype(float, copy=False)
        if self._own_ends is not None and "time" in array.dims:
            each = Labelled("record", range(len(records)))
            array = at(array, {"record": each, "time": Labelled("record", self._own_ends[records])})
        return broadcast(array, sizes)

    def observation(self, record: int, step: int) -> str:
        """That of one of a record's steps, in words."""
        here = {"record": record, "data_time": step}
        if self.records_are_given and "data_time" in self.ds.indexes:  # whose rows are among all the series'
            times = self.all_times[at(self.at_times(range(len(self.all_times))).steps, here).values == step]
            here["data_time"] = self.ds.indexes["data_time"].get_indexer(times[:1]).max(initial=-1)
        if not self.has("observations") or not 0 <= here["data_time"] < self.ds.sizes.get("data_time", 0):
            return "the observation"
        row = np.atleast_1d(load(at(self.ds.variables["observations"], here)).values)
        return f"y = {', '.join(f'{value:g}' for value in row)}"

    def joined(self, of_estimates: str, of_log_likelihood: str, mass: Callable[[Array], Array]) -> Array:
        """Two variables as one over the chosen statistics. `mass` makes its entry from the second."""
        log = self.read(of_log_likelihood)
        return self._join(lambda: self.read(of_estimates), lambda name: mass(log) if name == "mass" else log)

    def values(self, piece: Index) -> Array:
        """A piece of the replicas' estimates of the chosen statistics."""
        return self._join(lambda: self.read("estimate", piece), lambda name: self.read(name, piece))

    def _may_be(self, name: str, *kinds: str) -> bool:
        unnamed = name == "estimate" and not self.has("statistic")
        return any(parsed(other).kind in kinds for other in (self.stored if unnamed else [name]))

    def _join(self, estimates: Callable[[], Array], likelihood: Callable[[str], Array]) -> Array:
        parts = [broadcast(estimates(), {"statistic": len(self.estimates)})] if self.estimates else []
        parts += [likelihood(name) for name in self.statistics if name in LIKELIHOODS]
        return concat(parts, "statistic")

    def _choose(self, positions: list[int], own_ends: np.ndarray | None = None) -> None:
        """`own_ends` says which of the positions is each record's."""
        self.positions, self._own_ends, self.is_supremum = positions, own_ends, False
        self.times = plain(self.all_times[positions]) if own_ends is None else ["last"]
        self._kept: dict[str, Array] = {}
        self.memory: dict[Any, Any] = {}

    def _ends(self) -> np.ndarray | None:
        """The position of each record's last time, if the steps tell."""
        if not self.has("step") or "time" not in self.ds.variables["step"].dims:
            return None
        steps = broadcast(load(self.ds.variables["step"]), {"record": self.records})
        ends, has_rows = steps.argmax("time").values, (steps >= 0).any("time").values
        return np.where(has_rows, ends, ends[has_rows.argmax()])


def remembered(function: Callable[..., T]) -> Callable[..., T]:
    """Work a function of a sweep out once, however many checks ask for it."""

    @wraps(function)
    def lookup(sweep: Sweep, *arguments: Any) -> T:
        key = (function, tuple(sweep.statistics), *arguments)
        if key not in sweep.memory:
            sweep.memory[key] = function(sweep, *arguments)
        return sweep.memory[key]

    return lookup


def remembered_by_statistic(function: Callable[..., T]) -> Callable[..., T]:
    """The same, where no statistic bears on the result for another: one for several serves any of them."""
    whole = remembered(function)

    @wraps(function)
    def lookup(sweep: Sweep, *arguments: Any) -> T:
        for (other, names, *given), found in sweep.memory.items():
            if other is function and tuple(given) == arguments and set(sweep.statistics) < set(names):
                index = {"statistic": [names.index(name) for name in sweep.statistics]}
                return cast(T, found.at(index) if isinstance(found, Arrays) else at(found, index))
        return whole(sweep, *arguments)

    return lookup


def _indexer(positions: list[int]) -> slice | list[int]:
    """A slice where one will do, since dask reads those far more cheaply than lists."""
    strides = set(np.diff(positions).tolist()) or {1}
    if positions and len(strides) == 1 and min(strides) > 0:
        return slice(positions[0], positions[-1] + 1, min(strides))
    return positions
