"""Which cells, statistic and times a plot shows, and the error that it shows of them."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from analysis.grid import CAPPED, DIED, DONE, Grid, load
from analysis.intervals import Interval, level
from analysis.lp import error_powers
from analysis.moments import value_moments
from analysis.plots.style import MOST_LINES, NothingToPlot, literal
from analysis.report.text import label
from analysis.truth import target
from analysis.view import View

MOST_TIMES = 400


def one_view(ds: xr.Dataset, statistic: str | None, time: Any) -> View:
    """One statistic, by default the first, at one time, by default the last."""
    view = View(Grid(ds), statistic, time)
    if len(view.times) > 1 or (statistic is not None and len(view.statistics) > 1):
        raise ValueError("this plot shows one statistic at one time; name one of each")
    return view.only(view.statistics[:1])


def moment(view: View) -> str:
    return f"time {label('time', view.times[0])}"


def errors_of(view: View, p: float = 2, part: str = "total") -> tuple[Interval, str]:
    """(cell, time) errors and their name. With nothing to measure against, the spread stands in."""
    name = view.statistics[0]
    if np.isfinite(target(view, part).value).any():
        kind = {1: "mean absolute error", 2: "RMS error"}.get(int(p) if p == int(p) else 0, f"L{p:g} error")
        kind = kind if part == "total" else kind.replace("error", f"{part} error")
        found = level(error_powers(view, p, part)).map(lambda power: power ** (1 / p))
        return found[:, :, 0], f"{'relative ' * (name == 'mass')}{kind} of {name}"
    if part != "total":
        raise NothingToPlot("the discretised model has no exact filter, so the error cannot be split")
    found = level(value_moments(view).variances()).map(np.sqrt)
    return found[:, :, 0], f"standard deviation of {name}"


def first_few(items: np.ndarray, noun: str = "settings", most: int = MOST_LINES) -> tuple[np.ndarray, str]:
    """As many as one plot can hold, and a remark if that is not all."""
    if not len(items):
        raise NothingToPlot("no cell has enough finished replicas with an error above zero")
    return items[:most], f"the first {most} of {len(items):,} {noun}" * (len(items) > most)


def telling_cells(grid: Grid) -> tuple[np.ndarray, str]:
    """Every cell that has results if they are few, and else the largest N of each setting."""
    cells = grid.lines("N").ravel() if grid.size <= MOST_LINES else grid.largest()
    return first_few(cells[grid.counts[cells][:, [DONE, DIED, CAPPED]].any(axis=1)])


def finest_first(grid: Grid, cells: np.ndarray) -> np.ndarray:
    """A single run shows most where its time steps are shortest."""
    return cells[np.argsort(-np.nan_to_num(grid.numbers("M"))[cells], kind="stable")]


def one_cell(grid: Grid, cell: int) -> xr.Dataset:
    index = np.unravel_index(cell, grid.shape)
    return grid.ds.isel(dict(zip(grid.dims, index, strict=True)), missing_dims="ignore")


def over_time(ds: xr.Dataset) -> xr.Dataset:
    """Evenly spaced output times, the last among them, and no more than a plot can show."""
    count = Grid(ds).ds.sizes.get("time", 1)
    if count < 2:
        raise NothingToPlot('only one time was recorded; set times = "all" under [output]')
    stride = -(-count // MOST_TIMES)
    return ds.isel(time=slice((count - 1) % stride, None, stride))


def time_axis(ax: Axes, ds: xr.Dataset) -> np.ndarray:
    """Where the output times lie on the x axis. Text labels stand at their steps."""
    times = ds["time"].values
    if times.dtype.kind == "M":
        from matplotlib.dates import ConciseDateConverter, date2num

        ticks = ConciseDateConverter().axisinfo(None, ax.xaxis)
        ax.xaxis.set(major_locator=ticks.majloc, major_formatter=ticks.majfmt)
        return date2num(times)
    if times.dtype.kind != "f":
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    if times.dtype.kind in "iuf":
        return times.astype(float)
    steps = load(ds["step"].variable).values if "step" in ds.variables else np.arange(len(times))
    names = dict(zip(steps.tolist(), times.tolist(), strict=True))
    ax.set_xticks(steps[:: -(-len(steps) // 6)])
    ax.xaxis.set_major_formatter(FuncFormatter(lambda step, _: literal(str(names.get(step, ""))[:16])))
    return steps.astype(float)
