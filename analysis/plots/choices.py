"""Which cells, statistic and times a plot shows, and the error that it shows of them."""

from typing import Any

import numpy as np
import xarray as xr

from analysis.data.arrays import Index, at, load
from analysis.data.cells import Cells
from analysis.data.status_counts import STATUS_COLUMNS, StatusCounts
from analysis.data.sweep import Sweep
from analysis.data.truth import target
from analysis.estimates.errors import lp_error
from analysis.estimates.intervals import Interval, level
from analysis.estimates.moments import value_moments
from analysis.plots.style import MOST_LINES
from analysis.text import label

ONLY = {"time": 0, "statistic": 0}  # the index that drops them where there is one of each


class NothingToPlot(ValueError):
    """The dataset does not hold what this plot shows. The message says how to get it."""


def one_of_each(ds: xr.Dataset | Sweep, statistic: str | None, time: Any, make: Any = Sweep) -> Sweep:
    """One statistic, by default the first, at one time, by default the last.

    A page passes its own sweep, so that a large store is not read again for each plot.
    """
    if isinstance(ds, Sweep):
        return ds.only([statistic or ds.known[0]])
    sweep: Sweep = make(ds, statistic, time)
    if len(sweep.as_reported.times) > 1 or (statistic is not None and len(sweep.statistics) > 1):
        raise ValueError("this plot shows one statistic at one time; name one of each")
    return sweep.only(sweep.statistics[:1])


def moment(sweep: Sweep) -> str:
    if sweep.is_supremum:
        return "the largest over the output times"
    return "the last time" if sweep.times == ["last"] else f"time {label('time', sweep.times[0])}"


def losses(cells: Cells, shown: list[Index]) -> str:
    each = [cells.status_counts.at(index).totals for index in shown]
    return StatusCounts(*(sum(totals[fate] for totals in each) for fate in STATUS_COLUMNS)).losses


def errors_of(sweep: Sweep, p: float = 2, part: str = "total") -> tuple[Interval, str]:
    """The errors of one statistic, and their name. With nothing to measure against, the spread stands in."""
    name = sweep.statistics[0]
    if np.isfinite(target(sweep, part).value).any():
        norms: dict[float, str] = {1: "mean absolute", 2: "RMS"}
        kind = norms.get(p, f"L{p:g}") + (" error" if part == "total" else f" {part} error")
        return lp_error(sweep, p, part), f"{'relative ' * (name == 'mass')}{kind} of {name}"
    if sweep.is_supremum:
        raise NothingToPlot("the largest error needs an exact filter or a reference to be measured against")
    if part != "total":
        raise NothingToPlot("the discretised model has no exact filter, so the error cannot be split")
    return level(value_moments(sweep).variances()).through(np.sqrt), f"standard deviation of {name}"


def first_few(items: list[Any], most: int = MOST_LINES) -> tuple[list[Any], str]:
    """As many as one plot can hold, and a remark if that is not all."""
    if not items:
        raise NothingToPlot("no cell has enough finished replicas with an error above zero")
    return items[:most], f"the first {most} of {len(items):,} settings" * (len(items) > most)


def finest_first(cells: Cells, indices: list[Index]) -> list[Index]:
    """A single run shows most where its time steps are shortest."""
    M = cells.mesh_size.fillna(0)
    return sorted(indices, key=lambda index: -float(at(M, index)))


def one_cell(cells: Cells, index: Index) -> xr.Dataset:
    """If the index picks a series too, only at the times that it has."""
    ds = cells.ds.isel(index, missing_dims="ignore")
    if "step" in ds.variables and ds.variables["step"].dims == ("time",):
        has_row = load(ds.variables["step"]).values >= 0
        return ds.isel(time=has_row) if "record" in index and not has_row.all() else ds
    return ds


def coordinate_names(ds: xr.Dataset) -> list[str]:
    """The labels of the state's coordinates that a selection has left."""
    if "coordinate" in ds.coords:
        return [str(name) for name in np.atleast_1d(ds["coordinate"].values)]
    count = ds.sizes.get("coordinate", 1)
    return [f"x[{i}]" for i in range(count)] if count > 1 else ["x"]
