"""Plots of a fit."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from scipy.stats import skew

from analysis.plots.choices import NothingToPlot
from analysis.plots.forecasts import fan
from analysis.plots.style import COLOURS, INK, axes, colour_of, finish, literal
from analysis.plots.ticks import plain_log_ticks, time_axis

MOST_PARAMETERS, _MOST_DOTS = 8, 2000


def pairs(fit: xr.DataTree, figure: Figure | None = None, *, parameters: list[str] | None = None) -> Figure:
    """The posterior of each parameter and of each pair, with the maximum of the likelihood.

    Args:
        fit: as `sweeps.fit` gives it.
        figure: an empty figure to draw on; by default a new one.
        parameters: the names of those to draw; by default the first eight.

    Returns:
        The figure.

    Raises:
        ValueError: if the fit has no posterior yet.
    """
    if "posterior" not in fit.children:
        raise NothingToPlot("the fit has no posterior yet")
    names = parameters or [
        str(name) for name in fit["summary"].to_dataset()["parameter"].values[:MOST_PARAMETERS]
    ]
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(layout="constrained")
    side = max(4.5, 2.1 * len(names))
    figure.set_size_inches(1.2 * side, side)
    draws = [fit["posterior"].to_dataset()[name].values for name in names]
    summary = fit["summary"].to_dataset().sel(parameter=names)
    best = summary["mle"].values if "mle" in summary else np.full(len(names), np.nan)
    scales = ["log" if _suits_logs(values.ravel()) else "linear" for values in draws]
    limits = [_limits(*each) for each in zip(draws, best, scales, strict=True)]
    dots = np.linspace(0, draws[0].size - 1, min(_MOST_DOTS, draws[0].size), dtype=int)
    grid = figure.subplots(len(names), len(names), squeeze=False)
    for (i, j), ax in np.ndenumerate(grid):
        if j > i:
            ax.remove()
            continue
        axes(ax).set(xscale=scales[j], xlim=limits[j])
        if i == j:
            edges = (np.geomspace if scales[j] == "log" else np.linspace)(*limits[j], 31)
            ax.hist(draws[j].ravel(), edges, color=COLOURS[0], alpha=0.35)
            for chain in draws[j][:8]:
                counts = len(draws[j]) * np.histogram(chain, edges)[0]
                ax.stairs(counts, edges, color=COLOURS[0], linewidth=0.5, alpha=0.5)
            ax.axvline(best[j], color=COLOURS[1], linewidth=1.2)
            ax.set_yticks([])
        else:
            ax.set(yscale=scales[i], ylim=limits[i], ylabel=literal(names[i]) * (j == 0))
            x, y = (draws[k].ravel()[dots] for k in (j, i))
            ax.plot(x, y, ".", color=COLOURS[0], markersize=2.5, alpha=0.3, rasterized=True)
            ax.plot(best[j], best[i], "X", color=COLOURS[1], markersize=8, markeredgecolor="white")
        for axis, k in [(ax.xaxis, j), (ax.yaxis, i)][: 1 + (i > j)]:
            plain_log_ticks(axis) if scales[k] == "log" else axis.set_major_locator(MaxNLocator(4))
        ax.tick_params(labelsize="small", labelbottom=i == len(names) - 1, labelleft=j == 0)
        ax.tick_params(axis="x", labelrotation=45)
        ax.set_xlabel(literal(names[j]) * (i == len(names) - 1))
    keys = {
        "posterior": Line2D([], [], color=COLOURS[0], alpha=0.35, linewidth=6),
        "each chain": Line2D([], [], color=COLOURS[0], linewidth=0.5),
        "maximum likelihood": Line2D([], [], color=COLOURS[1], marker="X"),
    }
    figure.legend(keys.values(), keys, loc="upper right", frameon=False, fontsize="small")
    return figure


def _suits_logs(values: np.ndarray) -> bool:
    is_wide = values.min() > 0 and values.max() > 5 * values.min()
    return bool(is_wide and abs(skew(np.log(values))) < abs(skew(values)))


def _limits(values: np.ndarray, best: float, scale: str) -> tuple[float, float]:
    there, back = (np.log, np.exp) if scale == "log" else (np.asarray, np.asarray)
    ends = there(np.append(np.quantile(values, [0.001, 0.999]), best))
    low, high = np.nanmin(ends), np.nanmax(ends)
    return float(back(low - 0.04 * (high - low))), float(back(high + 0.04 * (high - low)))


def fitted_data(fit: xr.DataTree, ax: Axes | None = None, *, record: int = 0, column: int = 0) -> Axes:
    """The data, within what the model at the best point predicts of each row from the rows before it.

    Args:
        fit: as `sweeps.fit` gives it. A model without `observe` predicts nothing, and the data stand alone.
        ax: the axes to draw on; by default those of a new figure.
        record: which series, from 0.
        column: which column of the data, from 0.

    Returns:
        The axes.

    Raises:
        ValueError: if the fit holds no data.
    """
    if "best" not in fit.children or "observations" not in fit["best"]:
        raise NothingToPlot("the fit holds no data")
    best = fit["best"].to_dataset().isel(record=record, column=column)
    ax, data = axes(ax), best["observations"].values
    x = time_axis(ax, xr.Dataset(coords={"time": best["data_time"].values}))
    if "predicted_observations" in best:
        predicted = best["predicted_observations"].values
        known = np.isfinite(predicted).all(axis=1)
        (low, median, high), colour = predicted[known].T, colour_of(ax, "predicted observations", 0)
        ax.fill_between(x[known], low, high, color=colour, alpha=0.2, lw=0, label="90% prediction interval")
        ax.plot(x[known], median, color=colour, linewidth=1.3, label="median, given the earlier rows")
        if np.isfinite(data).any():  # the first prediction may be from a vague initial law
            spread = np.nanmax(data) - np.nanmin(data) or 1.0
            bottom, top = ax.get_ylim()
            bottom, top = (
                min(bottom, np.nanmin(data) - 0.05 * spread),
                max(top, np.nanmax(data) + 0.05 * spread),
            )
            ax.set_ylim(max(bottom, np.nanmin(data) - 0.5 * spread), min(top, np.nanmax(data) + spread))
    ax.plot(x, data, ".", color=INK, markersize=4, label="observations", rasterized=len(x) > 2000)
    series = str(best["record_name"].item()) if "record_name" in best.coords else ""
    return finish(ax, "time", str(best["column"].item()), series, legend="below")


def fitted_fan(
    fit: xr.DataTree,
    ax: Axes | None = None,
    *,
    record: int = 0,
    statistic: str | None = None,
    column: int | None = None,
) -> Axes:
    """The forecast over the posterior, after the data or the filter at the best point.

    Args:
        fit: as `sweeps.fit` gives it, of a spec with `forecast` under `[output]`.
        ax: the axes to draw on; by default those of a new figure.
        record: which series, from 0.
        statistic: the name of a statistic of the state; by default the first.
        column: in place of a statistic, the column of the observations whose forecast is drawn, from 0.

    Returns:
        The axes.

    Raises:
        ValueError: if the fit has no forecast, or none of that statistic or column.
    """
    if "forecast" not in fit.children:
        raise NothingToPlot("the fit has no forecast; add forecast = 8 under [output]")
    best, mixed = fit["best"].to_dataset(), fit["forecast"].to_dataset()
    best = best.drop_vars([name for name in best.data_vars if str(name).startswith("exact")])
    for name in mixed.data_vars.keys() & best.data_vars.keys():
        best[name] = mixed[name].variable.set_dims(best[name].sizes)
    ax = fan(best.isel(record=[record]), ax, statistic=statistic, column=column)
    past = ", after the filter at the best point" * (column is None)
    series = f"; {literal(best['record_name'].values[record])}" if "record_name" in best.coords else ""
    ax.set_title(f"forecast over the posterior{past}{series}", loc="left", fontsize="small", color="#555555")
    return ax
