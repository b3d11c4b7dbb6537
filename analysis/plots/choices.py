"""Which cells, statistic and times a plot shows, and the error that it shows of them."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from analysis.data.arrays import Index, at, load
from analysis.data.cells import Cells
from analysis.data.fates import FATES, Fates
from analysis.data.sweep import Sweep
from analysis.data.truth import target
from analysis.estimates.errors import lp_error
from analysis.estimates.intervals import Interval, level
from analysis.estimates.moments import value_moments
from analysis.plots.style import MOST_LINES, NothingToPlot, literal
from analysis.text import label

MOST_TIMES = 400
ONLY = {"time": 0, "statistic": 0}  # the index that drops them where there is one of each


def one_of_each(ds: xr.Dataset, statistic: str | None, time: Any) -> Sweep:
    """One statistic, by default the first, at one time, by default the last."""
    sweep = Sweep(ds, statistic, time)
    if len(sweep.times) > 1 or (statistic is not None and len(sweep.statistics) > 1):
        raise ValueError("this plot shows one statistic at one time; name one of each")
    return sweep.only(sweep.statistics[:1])


def moment(sweep: Sweep) -> str:
    return "the last time" if sweep.times == ["last"] else f"time {label('time', sweep.times[0])}"


def losses(cells: Cells, shown: list[Index]) -> str:
    each = [cells.fates.at(index).totals for index in shown]
    return Fates(*(sum(totals[fate] for totals in each) for fate in FATES)).losses


def errors_of(sweep: Sweep, p: float = 2, part: str = "total") -> tuple[Interval, str]:
    """The errors of one statistic, and their name. With nothing to measure against, the spread stands in."""
    name = sweep.statistics[0]
    if np.isfinite(target(sweep, part).value).any():
        kind = {1: "mean absolute error", 2: "RMS error"}.get(int(p) if p == int(p) else 0, f"L{p:g} error")
        kind = kind if part == "total" else kind.replace("error", f"{part} error")
        return lp_error(sweep, p, part), f"{'relative ' * (name == 'mass')}{kind} of {name}"
    if part != "total":
        raise NothingToPlot("the discretised model has no exact filter, so the error cannot be split")
    return level(value_moments(sweep).variances()).through(np.sqrt), f"standard deviation of {name}"


def first_few(items: list[Any], noun: str = "settings", most: int = MOST_LINES) -> tuple[list[Any], str]:
    """As many as one plot can hold, and a remark if that is not all."""
    if not items:
        raise NothingToPlot("no cell has enough finished replicas with an error above zero")
    return items[:most], f"the first {most} of {len(items):,} {noun}" * (len(items) > most)


def telling_cells(cells: Cells) -> tuple[list[Index], str]:
    """Every cell that has results if they are few, and else the largest N of each setting."""
    has_results = cells.has_values.any(["record", "replica"])
    return first_few(cells.indices(has_results & (cells.largest | (cells.size <= MOST_LINES))))


def finest_first(cells: Cells, indices: list[Index]) -> list[Index]:
    """A single run shows most where its time steps are shortest."""
    M = cells.numbers("M").fillna(0)
    return sorted(indices, key=lambda index: -float(at(M, index)))


def one_cell(cells: Cells, index: Index) -> xr.Dataset:
    return cells.ds.isel(index, missing_dims="ignore")


def over_time(ds: xr.Dataset) -> xr.Dataset:
    """Evenly spaced output times, the last among them, and no more than a plot can show."""
    count = Cells(ds).ds.sizes.get("time", 1)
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
