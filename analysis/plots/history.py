"""What happens over time: the error, the population and the effective sample size."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from analysis.data.arrays import Array
from analysis.data.sweep import Sweep
from analysis.estimates.intervals import Interval
from analysis.estimates.moments import moments
from analysis.plots.choices import (
    NothingToPlot,
    errors_of,
    first_few,
    losses,
    one_cell,
)
from analysis.plots.style import MOST_LINES, axes, finish, shared, styles
from analysis.plots.ticks import plain_log_ticks, time_axis

_MOST_TIMES = 400
_SPREAD = "mean ± sd over replicas"
# From one cell at all times: a line with its band, and their name.
Track = Callable[[Sweep], tuple[Interval, str]]


def error_over_time(ds: xr.Dataset, ax: Axes | None = None, *, statistic: str | None = None) -> Axes:
    """Draw the error at each output time, with its 95% interval. It stays level if the filter is stable.

    Args:
        ds: a sweep's dataset, from `sweeps.run` or `sweeps.open`, or a selection from it.
        ax: the matplotlib axes to draw on; by default those of a new figure.
        statistic: the name of one statistic, or "log_likelihood"; by default the first.

    Returns:
        The axes.

    Raises:
        ValueError: if only one time was recorded; set `times = "all"` under `[output]`.
    """

    def track(sweep: Sweep) -> tuple[Interval, str]:
        found, name = errors_of(sweep)
        return found.through(lambda error: error.where(found.measured > 0)), name

    ax = _tracks(ds, ax, statistic, track, "bands: 95% intervals")
    ax.set_yscale("log")
    # The interval from two or three records can span decades, and would flatten the lines.
    lines, (low, high) = np.concatenate([np.asarray(line.get_ydata()) for line in ax.lines]), ax.get_ylim()
    ax.set_ylim(max(low, np.nanmin(lines) / 3), min(high, np.nanmax(lines) * 3))
    plain_log_ticks(ax.yaxis)
    return ax


def population(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the number of particles over N through time: its mean and standard deviation over replicas.

    A replica that has died out counts as 0.

    Args:
        ds: a sweep's dataset, from `sweeps.run` or `sweeps.open`, or a selection from it.
        ax: the matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: if only one time was recorded; set `times = "all"` under `[output]`.
    """
    return _tracks(ds, ax, None, _share_of_N("population", "population / N"), _SPREAD)


def ess(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the effective sample size over N through time: its mean and standard deviation over replicas.

    A replica that has died out counts as 0.

    Args:
        ds: a sweep's dataset, from `sweeps.run` or `sweeps.open`, or a selection from it.
        ax: the matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: if only one time was recorded; set `times = "all"` under `[output]`.
    """
    ax = _tracks(ds, ax, None, _share_of_N("ess", "effective sample size / N"), _SPREAD)
    ax.set_ylim(bottom=0)
    return ax


def thinned_times(ds: xr.Dataset) -> xr.Dataset:
    """Evenly spaced output times, the last among them, and no more than a plot can show."""
    count = Sweep(ds).ds.sizes.get("time", 1)
    if count < 2:
        raise NothingToPlot('only one time was recorded; set times = "all" under [output]')
    stride = -(-count // _MOST_TIMES)
    return ds.isel(time=slice((count - 1) % stride, None, stride))


def _share_of_N(variable: str, name: str) -> Track:
    def track(sweep: Sweep) -> tuple[Interval, str]:
        if not sweep.has(variable):
            raise NothingToPlot(f"the dataset has no `{variable}`")
        found = moments(sweep, lambda count, N: (count / N).where(count >= 0), variable, sweep.N)

        def pooled(array: Array) -> Array:
            return (found.n * array).sum("record") / found.n.sum("record")

        mean = pooled(found.mean)
        spread = np.sqrt(pooled(found.second + (found.mean - mean) ** 2))
        return Interval(mean, np.maximum(mean - spread, 0), mean + spread), name

    return track


@np.errstate(all="ignore")
def _tracks(ds: xr.Dataset, ax: Axes | None, statistic: str | None, track: Track, remark: str) -> Axes:
    sweep = Sweep(thinned_times(ds), statistic)
    telling = sweep.largest | (sweep.size <= MOST_LINES)  # every cell, if they are few
    cells, omitted = first_few(sweep.indices(telling & sweep.has_values.any(["record", "replica"])))
    tracks = [(cell, *track(Sweep(one_cell(sweep, cell), sweep.statistics[0], "all"))) for cell in cells]
    tracks, _ = first_few([drawn for drawn in tracks if np.isfinite(drawn[1].measured).any()])
    cells, _, names = map(list, zip(*tracks, strict=True))
    ax, places = axes(ax), [sweep.where(cell) for cell in cells]
    x = time_axis(ax, sweep.ds)
    for (_, found, _), style in zip(tracks, styles(ax, places), strict=True):
        low, middle, high = (array.values.ravel() for array in (found.low, found.measured, found.high))
        ax.fill_between(x, low, high, color=style["color"], alpha=0.3 / np.sqrt(2 * len(cells)), linewidth=0)
        style.update(marker="", linewidth=1.1)
        ax.plot(x, middle, **style)
    remarks = (shared(places), remark, omitted, losses(sweep, cells))
    return finish(ax, "time", names[0], *remarks, legend="beside")
