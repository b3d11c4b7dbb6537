"""What happens over time: the error, the population, the effective sample size and the filter itself."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from analysis.data.arrays import Array, at, load
from analysis.data.sweep import Sweep
from analysis.estimates.intervals import Interval
from analysis.estimates.moments import moments, value_moments
from analysis.plots.choices import (
    NothingToPlot,
    coordinate_names,
    errors_of,
    finest_first,
    first_few,
    losses,
    one_cell,
)
from analysis.plots.style import COLOURS, GREY, INK, MOST_LINES, axes, finish, shared, styles
from analysis.plots.ticks import plain_log_ticks, time_axis
from analysis.text import describe

_MOST_TIMES = 400
_SQUARES = ("{}^2", "({})^2", "{}**2", "{}²", "{}_squared")  # as a model may name a statistic's square
# From one cell at all times: a line with its band, and their name.
Track = Callable[[Sweep], tuple[Interval, str]]


def error_over_time(ds: xr.Dataset, ax: Axes | None = None, *, statistic: str | None = None) -> Axes:
    """The error at each output time, with its 95% interval. A filter that forgets keeps it level."""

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
    """The number of particles over N: its mean and standard deviation. A dead replica counts as 0."""
    return _tracks(ds, ax, None, _share_of_N("population", "population / N"), "mean ± standard deviation")


def ess(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The effective sample size over N: its mean and standard deviation. A dead replica counts as 0."""
    ax = _tracks(ds, ax, None, _share_of_N("ess", "effective sample size / N"), "mean ± standard deviation")
    ax.set_ylim(bottom=0)
    return ax


@np.errstate(all="ignore")
def bands(
    ds: xr.Dataset, ax: Axes | None = None, *, statistic: str | None = None, observations: bool = False
) -> Axes:
    """One run's estimate and a band round it, with the exact mean and the hidden signal if known.

    The run is the first finished replica at the largest N and M. The band is the filter's: ± 2 standard
    deviations if the statistic's square is recorded (`x^2` for `x`), or else its outermost quantiles. Failing
    both, it shows how the replicas differ. `observations` adds the data's first column.
    """
    sweep = Sweep(ds, statistic)
    if not sweep.estimates:
        raise NothingToPlot("bands are drawn for a statistic of the state, not for the likelihood")
    name = sweep.estimates[0]
    (cell, *_), _ = first_few(finest_first(sweep, sweep.indices(sweep.largest & (sweep.fates.done > 0))))
    record, replica = np.argwhere(sweep.has_status("done")[cell].values)[0]
    runs = _over_time(one_cell(sweep, {**cell, "record": record}))
    run = runs.isel(replica=replica, missing_dims="ignore")

    def series(variable: str, of: str) -> np.ndarray:
        return load(at(run.variables[variable], {"statistic": sweep.estimated.index(of)})).values

    ax = axes(ax)
    x, mean, hint = time_axis(ax, run), series("estimate", name), ""
    kind = "smoother" if ds.attrs.get("measure") == "smoothed" else "filter"
    square = next((s for form in _SQUARES if (s := form.format(name)) in sweep.estimated), None)
    quantiles = [s for s in sweep.estimated if s.startswith("quantile(") and name == sweep.estimated[0]]
    quantiles.sort(key=lambda s: float(s[len("quantile(") : -1]))
    if square:
        half = 2 * np.sqrt(np.maximum(series("estimate", square) - mean**2, 0))
        low, high, band = mean - half, mean + half, f"± 2 sd of the {kind}"
    elif len(quantiles) > 1:
        low, high = series("estimate", quantiles[0]), series("estimate", quantiles[-1])
        band = f"{quantiles[0]} to {quantiles[-1]}"
    else:
        found = value_moments(Sweep(runs, name, "all"))
        centre, half = found.mean.values.ravel(), 2 * np.sqrt(found.variance).values.ravel()
        low, high, band = centre - half, centre + half, "± 2 sd over replicas"
        hint = f"for the {kind}'s own spread, add the statistic {name}^2"
    ax.fill_between(x, low, high, color=COLOURS[0], alpha=0.18, lw=0, label=band)
    if observations and "observations" in run:
        ax.plot(*_data(run, x, "observations", 0), ".", color=GREY, markersize=4, label="observations")
    if "signal" in run and name in (state := coordinate_names(run)):
        times, signal = _data(run, x, "signal", state.index(name))
        if np.isfinite(signal).any():
            ax.plot(times, signal, color=COLOURS[1], linewidth=0.9, label="signal")
    ax.plot(x, mean, color=COLOURS[0], linewidth=1.6, label=f"particle {kind}")
    if "exact" in run and np.isfinite(exact := series("exact", name)).any():
        ax.plot(x, exact, color=INK, linewidth=0.9, linestyle="--", label=f"exact {kind}")
    numbers = {dim: run[dim].item() for dim in ("record", "record_name", "replica") if dim in run.coords}
    return finish(ax, "time", name, describe(sweep.where(cell)), describe(numbers), hint, legend="below")


def _over_time(ds: xr.Dataset) -> xr.Dataset:
    """Evenly spaced output times, the last among them, and no more than a plot can show."""
    count = Sweep(ds).ds.sizes.get("time", 1)
    if count < 2:
        raise NothingToPlot('only one time was recorded; set times = "all" under [output]')
    stride = -(-count // _MOST_TIMES)
    return ds.isel(time=slice((count - 1) % stride, None, stride))


def _data(run: xr.Dataset, x: np.ndarray, name: str, column: int) -> tuple[np.ndarray, np.ndarray]:
    """One column of the data or the signal: on its own mesh in continuous time, else at the output times."""
    variable = run[name].variable.isel(column=column, coordinate=column, missing_dims="ignore")
    if "step" in run.variables:
        rows, labels = load(run.variables["step"]).values, run.indexes.get("data_time")
        if labels is not None and labels.is_unique and run.indexes["time"].isin(labels).all():
            rows = labels.get_indexer(run.indexes["time"])  # several series share one list of times
        return x, load(variable.isel(data_time=rows)).values
    thinned = slice(None, None, -(-run.sizes["data_time"] // 2000))
    return run["data_time"].values[thinned], load(variable.isel(data_time=thinned)).values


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
    sweep = Sweep(_over_time(ds), statistic)
    telling = sweep.largest | (sweep.size <= MOST_LINES)  # every cell, if they are few
    cells, omitted = first_few(sweep.indices(telling & sweep.has_values.any(["record", "replica"])))
    tracks = [(cell, *track(Sweep(one_cell(sweep, cell), sweep.statistics[0], "all"))) for cell in cells]
    tracks, _ = first_few([drawn for drawn in tracks if np.isfinite(drawn[1].measured).any()])
    cells, _, names = map(list, zip(*tracks, strict=True))
    ax, places = axes(ax), [sweep.where(cell) for cell in cells]
    x = time_axis(ax, sweep.ds)
    for (_, found, _), style in zip(tracks, styles(places), strict=True):
        low, middle, high = (array.values.ravel() for array in (found.low, found.measured, found.high))
        ax.fill_between(x, low, high, color=style["color"], alpha=0.3 / np.sqrt(2 * len(cells)), linewidth=0)
        style.update(marker="", linewidth=1.1)
        ax.plot(x, middle, **style)
    remarks = (shared(places), remark, omitted, losses(sweep, cells))
    return finish(ax, "time", names[0], *remarks, legend="beside")
