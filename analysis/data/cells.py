"""The cells of a sweep: their labels, their options, and how far each has got."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from analysis.data.arrays import Array, Index, any_beyond, broadcast, entries, load
from analysis.data.declarations import Declarations, Law, Method, attribute
from analysis.data.dropped import candidates, with_certain_labels
from analysis.data.labelled import Labelled, either
from analysis.data.labels import number, plain
from analysis.data.masks import unmasked
from analysis.data.status_counts import StatusCounts
from analysis.text import NOT_APPLICABLE

_WITHIN_A_CELL = {
    *("record", "record_name", "replica", "time", "step", "data_time", "column", "data_input", "coordinate"),
    *("statistic", "other_statistic", "path_statistic", "estimator", "smoother", "cloud_replica", "particle"),
    *("reference_order", "density_point"),
}


class Cells:
    """A label that `.sel` has left as a scalar counts as a dimension of length one. N increases.

    Of an option whose label was dropped, only what holds for all its labels in the store is assumed.

    Cells that differ only in options which their method lacks hold copies of one cell's results. The first is
    `distinct`, and the others count as neither run nor asked for.
    """

    def __init__(self, ds: xr.Dataset) -> None:
        _check(ds)
        self.dropped, ds = candidates(ds), with_certain_labels(unmasked(ds))
        self.ds = ds = ds.sortby("N") if (np.diff(np.atleast_1d(ds["N"].values)) < 0).any() else ds
        self.declared = Declarations(ds)
        self.spec: dict[str, Any] = attribute(ds, "spec", {})
        options = ("M", *self.declared.defaults)
        self.rule_values = [f"{name}_value" for name in options if f"{name}_value" in ds.coords]
        scalars = [name for name, label in ds.coords.variables.items() if not label.ndim]
        others = {*_WITHIN_A_CELL, *self.rule_values} - ({"smoother"} & set(ds["status"].dims))
        self.dims = [str(dim) for dim in (*ds["status"].dims, *scalars) if dim not in others]
        self.labels = {dim: plain(ds[dim].values) for dim in self.dims}
        self.parameters = {  # of the model, at each `point`
            str(name): plain(load(values).values)
            for name, values in ds.coords.variables.items()
            if values.dims == ("point",) and name != "point"
        }
        self.sizes = {dim: len(labels) for dim, labels in self.labels.items()}
        self.mesh = self.declared.mesh if self.declared.mesh in self.dims else ""  # "M" or "substeps"
        self.shape = tuple(self.sizes.values())
        self.size = math.prod(self.shape)
        self.records, self.replicas = ds.sizes.get("record", 1), ds.sizes.get("replica", 1)
        self.records_are_given = "record_name" in ds.variables  # real series, and no sample of records
        self.sweeps_methods = "method" in self.dims and "method" not in self.model_dims
        # That of the reference and, unless `method` is an axis, of every cell.
        self.main_method = str(ds.attrs.get("method", "kushner" if "M" in self.dims else "discrete"))
        self.rows_are_steps = self.declared.method(self.main_method).rows_are_steps
        self._takes: dict[str, Array] = {}
        self.distinct = Labelled((), True)
        for dim in (dim for dim in self.dims if not self.takes(dim).all()):
            self.distinct = self.distinct & (self.takes(dim) | (Labelled(dim, range(self.sizes[dim])) == 0))
        # Read once, and before any value: a run may be writing, and it writes the status last.
        self.status = load(ds.variables["status"]).set_dims([*self.dims, "record", "replica"])
        if not self.distinct.all():
            self.status = self.status.where(self.distinct, np.int8(self.declared.statuses["pending"]))
        # `--decide` and `tune` add replicas to some cells, beyond those that a spec has asked of all.
        numbers = np.atleast_1d(ds["replica"].values) if "replica" in ds.coords else np.arange(self.replicas)
        self.asked = Labelled("replica", numbers < ds.attrs.get("asked_replicas", np.inf))
        self.status_counts = self.fates_with(0)
        self.N = self.numbers("N")

    def fates_with(self, left: Array) -> StatusCounts:
        asked = self.asked & self.distinct
        return StatusCounts.count(self.status, self.declared.statuses, asked, self.records_are_given, left)

    def has(self, *names: str) -> bool:
        return all(name in self.ds.variables for name in names)

    def has_status(self, *meanings: str) -> Array:
        """For each replica."""
        codes = [self.declared.statuses[meaning] for meaning in meanings]
        return self.status.copy(data=np.logical_or.reduce([self.status.values == code for code in codes]))

    @cached_property
    def has_values(self) -> Array:
        """For each replica: whether its status vouches for what is stored."""
        return self.has_status("done", "died_out", "passed_cap")

    @property
    def replica_range(self) -> tuple[int, int]:
        """The fewest and the most replicas of a record that a cell has or awaits, if it has any."""
        counts = (
            (self.asked & self.distinct | ~self.has_status("pending")).sum("replica").max("record").values
        )
        return int(counts.min(where=counts > 0, initial=counts.max())), int(counts.max())

    def option(self, name: str, of: Callable[[Any], Any] = str, unknown: Any = "unknown") -> Array:
        """A function of each cell's label on an axis, or of the option's default where it is no axis.

        It is the default too for a method that lacks the option, or has one of its own by that name.
        """
        found, applies = self._of_labels(name, of, unknown), self._applies(name)
        return (
            found
            if applies.all()
            else either(applies, found, Labelled((), of(self.declared.defaults.get(name))))
        )

    def method(self, of: Callable[[Method], Any], unknown: Any = False) -> Array:
        """A property of each cell's method."""
        if self.sweeps_methods or ("method" in self.dropped and "method" not in self.declared.parameters):
            return self._of_labels("method", lambda label: of(self.declared.method(label)), unknown)
        return Labelled((), of(self.declared.method(self.main_method)))

    @cached_property
    def is_own_method(self) -> Array:
        return self.method(lambda method: method.is_own)

    def takes(self, name: str) -> Array:
        """Whether each cell's method varies along an axis."""
        if name not in self._takes:
            is_option = name in ("M", "cap", *self.declared.defaults, *self.declared.own_options)
            found = self.method(lambda m: not is_option or m.options is None or name in m.options, True)
            self._takes[name] = Labelled((), True) if found.all() else found
        return self._takes[name]

    def _applies(self, name: str) -> Array:
        is_ours = name in self.declared.defaults and self.is_own_method.any()
        return self.takes(name) & ~self.is_own_method if is_ours else self.takes(name)

    def _of_labels(self, name: str, of: Callable[[Any], Any], unknown: Any) -> Array:
        if name in self.dims and name not in self.dropped:
            return Labelled(name, [of(label) for label in self.labels[name]])
        first, *others = map(of, self.dropped.get(name, [self.declared.defaults.get(name)]))
        value = Labelled((), first if all(other == first for other in others) else unknown)
        return value.set_dims(name) if name in self.dims else value

    def is_default(self, name: str) -> Array:
        return self.option(name, lambda label: label == self.declared.defaults.get(name), False)

    def law(self, of: Callable[[Law], Any], unknown: Any = False) -> Array:
        """A property of each cell's branching law."""
        return self.option("law", lambda label: of(self.declared.law(label)), unknown)

    def numbers(self, name: str) -> Array:
        """Each cell's value of a numeric option, with any rule worked out; NaN if it has none."""
        if f"{name}_value" in self.ds.variables:
            values = broadcast(
                load(self.ds.variables[f"{name}_value"]).astype(float), self.option(name).sizes
            )
            return values.where(self._applies(name), number(self.declared.defaults.get(name)))
        return self.option(name, number, np.nan)

    @property
    def mesh_size(self) -> Array:
        """Each cell's M or, for a signal that is seen only at the rows' times, its substeps; else NaN."""
        return self.numbers(self.declared.mesh)

    def follows_rule(self, name: str) -> Array:
        return self.option(name, lambda label: label is not None and math.isnan(number(label)), True)

    def baseline(self, name: str) -> Index | None:
        """Where on its axis an option has its default; None if nowhere."""
        default = self.declared.defaults[name]
        found = [i for i, label in enumerate(self.labels.get(name, ())) if default in (label, number(label))]
        return {name: found[0]} if found else None

    @property
    def added_noise(self) -> Array:
        """Its standard deviation. A filter that adds any to its moves does not tend to the true one."""
        return self.numbers("bandwidth")

    @property
    def is_quasi_random(self) -> Array:
        return self.option("sampling", lambda label: label == "sqmc", True)

    @property
    def model_dims(self) -> list[str]:
        """The dimensions along which the model changes, and not the method."""
        swept = self.spec.get("grid", {}).get("model") or {}
        names = {f"model_{name}" if f"model_{name}" in self.dims else name for name in swept}
        names |= set(self.declared.parameters)  # which a later spec need not name
        return [dim for dim in self.dims if dim in names or dim == "point"]

    @cached_property
    def cell_numbers(self) -> Array:
        """Each cell's flat position."""
        return Labelled(self.dims, np.arange(self.size).reshape(self.shape))

    @cached_property
    def comparable_dims(self) -> list[str]:
        """The dimensions along which the limit in N stays the same. Each method has its own use for an M."""
        apart = {*self.model_dims, *(["method"] if self.mesh else [])}
        return [dim for dim in self.dims if dim in self.declared.same_limit and dim not in apart]

    @cached_property
    def own_code(self) -> dict[str, Array]:
        """For each option, where it runs code of the user's that the bootstrap filter does not."""
        is_own, dims = self.declared.is_own_code, [dim for dim in self.comparable_dims if dim != "N"]
        return {dim: self._of_labels(dim, partial(is_own, dim), False) for dim in dims}

    def own_code_at(self, cell: Index) -> set[tuple[str, int]]:
        """Those options of one cell, each with its position."""
        return {
            (d, cell[d])
            for d, is_own in self.own_code.items()
            if is_own.values[cell[d]] and self._has(cell, d)
        }

    def _has(self, cell: Index, dim: str) -> bool:
        takes = self.takes(dim)
        return bool(takes.values[cell["method"]] if takes.ndim and "method" in cell else takes.values.any())

    @cached_property
    def declared_span(self) -> list[float]:
        """That of all the records, if they share one and the store is recent. Dates are days since 1970."""
        return attribute(self.ds, "declarations", {}).get("span", [])

    @cached_property
    def span(self) -> tuple[float, float]:
        """The ends of the mesh in continuous time; equal if the dataset does not tell."""
        if self.declared_span:
            return self.declared_span[0], self.declared_span[1]
        horizon = float(self.spec.get("data", {}).get("horizon") or 0.0)
        if not horizon and self.ds.sizes.get("data_time", 0) > 1 and self.ds["data_time"].dtype.kind in "iuf":
            return float(self.ds["data_time"].values[0]), float(self.ds["data_time"].values[-1])
        return 0.0, horizon

    @cached_property
    def largest(self) -> Array:
        """True at the largest N of each setting, among those at least half as far on as any other."""
        done = self.status_counts.done
        if self.asked.any() and not self.asked.all():
            done = (self.has_status("done") & self.asked).sum(["record", "replica"])
        ready = 2 * done >= done.max("N")
        return ready & (ready.cumsum("N") == ready.sum("N")) & self.distinct

    def indices(self, where: Array = True, without: str | None = None) -> list[Index]:
        """The cells where a condition holds, with N varying fastest; or the lines along `without`."""
        dims = [dim for dim in sorted(self.dims, key=lambda dim: dim == "N") if dim != without]
        chosen = (xr.as_variable(where) & any_beyond(self.distinct, dims)).set_dims(
            {dim: self.sizes[dim] for dim in dims}
        )
        return entries({dim: Labelled(dim, range(self.sizes[dim])) for dim in dims}, chosen)

    def rows(self, where: Array, columns: list[Array]) -> list[tuple[Index, tuple[Any, ...]]]:
        """Those cells, each with its plain values of some arrays: far quicker than indexing each array."""
        dims = sorted(self.dims, key=lambda dim: dim == "N")
        chosen = where.set_dims({dim: self.sizes[dim] for dim in dims} | dict(where.sizes))
        return entries([{dim: Labelled(dim, range(self.sizes[dim])) for dim in dims}, columns], chosen)

    def where(self, index: Index) -> dict[str, Any]:
        """The labels of a cell, or of a line of cells. A point comes with its parameters."""
        labels = {dim: self.labels[dim][index[dim]] for dim in self.dims if dim in index}
        for dim in [dim for dim in labels if self.sweeps_methods and not self._has(index, dim)]:
            labels[dim] = "model" if dim == "start" else NOT_APPLICABLE  # which says what problem it solves
        if "point" in index:
            labels |= {name: values[index["point"]] for name, values in self.parameters.items()}
        return labels

    def shown_labels(self, dim: str) -> Array:
        """Each cell's label on an axis."""
        return Labelled(dim, np.array(self.labels[dim], object)).where(self.takes(dim), NOT_APPLICABLE)

    def labelled(self, variables: dict[str, Array], **labels: Any) -> xr.Dataset:
        """Results as a Dataset with the sweep's own coordinates, and `labels` for any other dimensions."""
        cells = {dim: np.atleast_1d(self.ds[dim].values) for dim in self.dims}
        result = xr.Dataset(variables, cells | labels).transpose(*self.dims, *labels)
        result = result.squeeze([dim for dim in self.dims if dim not in self.ds.dims])
        others = (*self.rule_values, *self.parameters)
        return result.assign_coords({name: load(self.ds.variables[name]) for name in others})


def _check(ds: xr.Dataset) -> None:
    if not isinstance(ds, xr.Dataset):
        raise TypeError(f"expected a sweep's Dataset, as sweeps.open(store) gives, not {type(ds).__name__}")
    for needed in ("status", "N"):
        if needed not in ds.variables:
            raise ValueError(f"the dataset has no `{needed}`; keep it when you select from a sweep")
    axes = [name for name in attribute(ds, "axes", {}) if name != "point"]  # whose labels mean nothing
    for name in (*axes, "N", "time", "statistic"):
        if name in ds.coords and ds.variables[name].dims not in ((), (name,)):
            along = ", ".join(map(str, ds.variables[name].dims))
            raise ValueError(
                f"`{name}` lies along `{along}`, so its labels cannot be told; select with labels, lists or "
                "slices, which keep each axis a dimension of its own"
            )
    if spread := sorted({"time", "statistic", "data_time"} & set(ds["status"].dims)):
        raise ValueError(
            f"`status` has been spread over `{spread[0]}`, as by .where; select with .sel instead"
        )
    if 0 in ds["status"].shape or 0 in (ds.sizes.get("time"), ds.sizes.get("statistic")):
        raise ValueError("the dataset is empty: a selection has left a dimension without labels")
