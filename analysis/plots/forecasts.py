"""Plot one run's forecast with its prediction intervals."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import date2num

from analysis.data.arrays import load
from analysis.data.statistic_labels import grouped
from analysis.data.sweep import Sweep
from analysis.plots.choices import NothingToPlot, finest_first, first_few, one_cell
from analysis.plots.style import GREY, INK, axes, colour_of, finish
from analysis.plots.ticks import time_axis
from analysis.plots.uncertainty import Series, shade, square_of
from analysis.text import describe

_LEAST_PAST, _PAST_A_LEAD = 12, 4  # output times that are shown before the forecast


@np.errstate(all="ignore")
def fan(
    ds: xr.Dataset, ax: Axes | None = None, *, statistic: str | None = None, column: int | None = None
) -> Axes:
    """One run's forecast within its own uncertainty, after the latest of its filter or of the data.

    The fan lies between the quantiles that were asked for, or else ± 2 standard deviations from the mean. The
    exact forecast is drawn where it is known.

    Args:
        ds: a sweep with a `forecast`, or a selection from it. Its first finished replica at the largest N and
            M is drawn.
        ax: the axes to draw on; by default those of a new figure.
        statistic: the name of a statistic of the state; by default the first.
        column: in place of a statistic, the column of the observations whose forecast is drawn, from 0.

    Returns:
        The axes.

    Raises:
        ValueError: if the sweep has no forecast, or none of that statistic or column.
    """
    variable = "forecast" if column is None else "forecast_observations"
    if variable not in ds or "lead" not in ds.dims:
        needs = "" if column is None else ", for a model that has observe"
        raise NothingToPlot(
            f"the dataset has no {variable} over `lead`; add forecast = 8 under [output]{needs}"
        )
    sweep = Sweep(ds, statistic)
    if not sweep.estimates:
        raise NothingToPlot("a fan is drawn for a statistic of the state, not for the likelihood")
    run, where = _first_run(sweep, variable)
    ax = axes(ax)
    if column is None:
        name = label = sweep.estimates[0]
        names, quantiles, dim = sweep.estimated, sweep.quantiles_of(name), "statistic"
        past = run.isel(time=slice(-max(_LEAST_PAST, _PAST_A_LEAD * run.sizes["lead"]), None))
    else:
        names, dim = list(np.atleast_1d(run["observation_statistic"].values)), "observation_statistic"
        if column not in range(columns := len(grouped(names, "quantile"))):
            raise ValueError(f"column must be from 0 to {columns - 1}, not {column!r}")
        name, label = names[column], str(np.atleast_1d(run["column"].values)[column])
        label = name if label.isdigit() else label  # a column without a name goes by its position
        quantiles, past = grouped(names, "quantile")[name], _latest_data(run, column)

    def of(dataset: xr.Dataset, variable: str, along: str) -> Series:
        def series(label: str) -> np.ndarray:
            if variable not in dataset:
                return np.full(dataset.sizes[along], np.nan)
            return load(
                dataset[variable].variable.isel({dim: names.index(label)}, missing_dims="ignore")
            ).values

        return series

    before, after, axis = _places(ax, past, run)
    ahead, square = of(run, variable, "lead"), square_of(name, names)
    exact = of(run, f"exact_{variable}", "lead")
    if column is None:
        filtered = of(past, "estimate", "time")
        colour = colour_of(ax, "particle filter", 0)
        shade(ax, before, name, quantiles, square, filtered, "filter", colour)
        for artist in (*ax.collections, *ax.lines):
            artist.set_label("_the same as in the forecast")
        ax.plot(
            before,
            filtered(name),
            color=colour,
            lw=1.6,
            marker="." * (len(before) == 1),
            label="particle filter",
        )
        if _ends_with_the_data(run):
            after, ahead = np.append(before[-1], after), _joined(filtered, ahead)
            exact = _joined(of(past, "exact", "time"), exact)
    else:
        ax.plot(before, past["observed"].values, ".", color=GREY, markersize=5, label="observations")
    if len(after) == 1:  # a band needs a width
        after, once, exact_once = after + np.array([-0.01, 0.01]) * (after - before[0]), ahead, exact
        ahead, exact = _joined(once, once), _joined(exact_once, exact_once)
    colour = colour_of(ax, "forecast", 1)
    edges = shade(ax, after, name, quantiles, square, ahead, "forecast", colour)
    ax.plot(after, ahead(name), color=colour, linewidth=1.6, label="mean of the forecast")
    if np.isfinite(exact(name)[-1]):
        ax.plot(after, exact(name), color=INK, linewidth=0.9, linestyle="--", label="exact forecast")
        if edges:
            lines = ax.plot(after, np.column_stack(edges(exact)), color=INK, linewidth=0.6, linestyle=":")
            lines[0].set_label("exact edges of the fan")
    remark = "" if edges else "add quantiles to [output] to see the forecast's uncertainty"
    return finish(ax, axis, label, *where, remark, legend="below")


def _first_run(sweep: Sweep, variable: str) -> tuple[xr.Dataset, tuple[str, str]]:
    """Of the cells that have forecasts, which those of a user's own method do not."""
    cells = finest_first(sweep, sweep.indices(sweep.largest & (sweep.status_counts.done > 0)))
    for cell in first_few(cells, len(cells))[0]:
        record, replica = np.argwhere(sweep.has_status("done")[cell].values)[0]
        run = one_cell(sweep, {**cell, "record": record}).isel(replica=replica, missing_dims="ignore")
        if np.isfinite(load(run[variable].variable).values).any():
            numbers = {
                dim: run[dim].item() for dim in ("record", "record_name", "replica") if dim in run.coords
            }
            return run if "time" in run.dims else run.expand_dims("time"), (
                describe(sweep.where(cell)),
                describe(numbers),
            )
    raise NothingToPlot("no finished replica at the largest N has a forecast")


def _latest_data(run: xr.Dataset, column: int) -> xr.Dataset:
    values = load(run["observations"].variable.isel(column=column, missing_dims="ignore")).values
    last = _last_row(run)
    rows = slice(max(last + 1 - max(_LEAST_PAST, _PAST_A_LEAD * run.sizes["lead"]), 0), last + 1)
    steps = ("time", np.arange(len(values))[rows])
    return xr.Dataset(
        {"observed": ("time", values[rows])}, {"time": run["data_time"].values[rows], "step": steps}
    )


def _last_row(run: xr.Dataset) -> int:
    """One of several series may end before the others."""
    if "record_name" not in run.coords:
        return run.sizes["data_time"] - 1
    return int(
        np.flatnonzero(
            run["observations"].notnull().values.reshape(run.sizes["data_time"], -1).any(axis=1)
        ).max(initial=0)
    )


def _ends_with_the_data(run: xr.Dataset) -> bool:
    if "data_time" not in run.dims or run.attrs.get("measure") == "predicted":
        return False
    last = run["time"].values[-1]
    return str(last) == "last" or bool(last >= run["data_time"].values[_last_row(run)])


def _places(ax: Axes, past: xr.Dataset, run: xr.Dataset) -> tuple[np.ndarray, np.ndarray, str]:
    """Where the past and the forecasts lie on the x axis, and its name."""
    if (
        "forecast_time" in run.coords
        and "data_time" in run.dims
        and list(map(str, past["time"].values)) == ["last"]
    ):
        past = xr.Dataset(coords={"time": run["data_time"].values[[_last_row(run)]]})
    times = load(run["forecast_time"].variable).values if "forecast_time" in run.coords else None
    if times is not None and past["time"].dtype.kind != "O":
        return (
            time_axis(ax, past),
            date2num(times) if times.dtype.kind == "M" else times.astype(float),
            "time",
        )
    steps = load(past["step"].variable).values if "step" in past.coords else np.arange(past.sizes["time"])
    last = steps[-1] if "record_name" in run.coords else run.sizes.get("data_time", steps[-1] + 1) - 1
    leads = (
        run["lead"].values
        if run["lead"].dtype.kind == "i" and times is None
        else 1 + np.arange(run.sizes["lead"])
    )
    return np.atleast_1d(steps - last).astype(float), leads.astype(float), "steps after the last row"


def _joined(first: Series, then: Series) -> Callable[[str], np.ndarray]:
    return lambda label: np.append(np.atleast_1d(first(label))[-1], then(label))
