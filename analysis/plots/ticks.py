"""Ticks for counts, logarithms and times."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter, NullLocator

from analysis.data.arrays import load
from analysis.plots.style import literal


def count_axis(axis: Axis, values: np.ndarray) -> None:
    """Ticks at the values that were run, on an axis that is already logarithmic."""
    ticks = np.unique(values)
    ticks = ticks[:: -(-len(ticks) // 6)]
    axis.set_ticks(ticks, [f"{tick:,.0f}" for tick in ticks])
    axis.set_minor_locator(NullLocator())


def plain_log_ticks(axis: Axis) -> None:
    """0.02 and 0.05 where a logarithmic axis spans too little for powers of ten alone."""
    low, high = sorted(axis.get_view_interval())
    if high > 300 * low:
        return
    crowded = axis is axis.axes.xaxis and low < 1e-3  # long labels, side by side
    steps = (1, 3) if crowded else (1, 2, 5) if high > 15 * low else (1, 2, 3, 5)
    axis.set_major_locator(LogLocator(subs=steps) if high > 5 * low else MaxNLocator(5, steps=[1, 2, 5, 10]))
    straddles = low < 1e-4 <= high  # where `g` would write 5e-05 beside 0.0001
    axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:.9f}".rstrip("0") if straddles else f"{x:,.6g}"))
    axis.set_minor_formatter(NullFormatter())


def time_axis(ax: Axes, ds: xr.Dataset) -> np.ndarray:
    """Where the output times lie on the x axis. Text labels stand at their steps."""
    times = ds["time"].values
    if times.dtype.kind == "M":
        ticks = AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set(major_locator=ticks, major_formatter=ConciseDateFormatter(ticks))
        return date2num(times)
    if times.dtype.kind != "f":
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    if times.dtype.kind in "iuf":
        return times.astype(float)
    steps = np.arange(len(times))
    if "step" in ds.variables and ds.variables["step"].dims == ("time",):
        steps = own if ((own := load(ds.variables["step"]).values) >= 0).all() else steps
    names = dict(zip(steps.tolist(), times.tolist(), strict=True))
    ax.set_xticks(steps[:: -(-len(steps) // 6)])
    ax.xaxis.set_major_formatter(FuncFormatter(lambda step, _: literal(str(names.get(step, ""))[:16])))
    return steps.astype(float)
