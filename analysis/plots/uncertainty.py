"""One run of the filter with its own uncertainty. Only that is shaded; Monte Carlo spread has bars."""

import json
import re
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from analysis.data.arrays import at, load
from analysis.data.statistic_labels import parsed
from analysis.data.sweep import Sweep
from analysis.estimates.moments import is_estimated, value_moments
from analysis.plots.choices import NothingToPlot, coordinate_names, finest_first, first_few, one_cell
from analysis.plots.history import thinned_times
from analysis.plots.style import GREY, INK, axes, colour_of, finish, guide
from analysis.plots.ticks import time_axis
from analysis.text import describe

_MOST_BANDS, _MOST_BARS = 3, 16
_QUANTILE = "#5B3A9B"  # not among the colours of settings
_SQUARES = ("{}^2", "({})^2", "{}**2", "{}²", "{}_squared")  # as a model may name a statistic's square
T = TypeVar("T")


@np.errstate(all="ignore")
def bands(
    ds: xr.Dataset, ax: Axes | None = None, *, statistic: str | None = None, observations: bool = False
) -> Axes:
    """One run's estimate within the filter's own uncertainty, with the exact filter and the signal if known.

    The shaded bands lie between the statistic's quantiles, or else ± 2 standard deviations from its mean if
    its square is recorded (`x^2` for `x`). With neither, nothing is shaded and the plot says what to add to
    the spec. Green bars show the Monte Carlo spread of the estimate, which more particles would remove.

    Args:
        ds: a sweep, or a selection from it. Its first finished replica at the largest N and M is drawn.
        ax: the axes to draw on; by default those of a new figure.
        statistic: the statistic's name; by default the first.
        observations: whether to add the data's first column.

    Returns:
        The axes.

    Raises:
        ValueError: if there is no such statistic of the state, only one time, or no finished replica.
    """
    sweep = Sweep(ds, statistic)
    if not sweep.estimates:
        raise NothingToPlot("bands are drawn for a statistic of the state, not for the likelihood")
    name = sweep.estimates[0]
    quantiles, square = sweep.quantiles_of(name), square_of(name, sweep.estimated)
    gives = {  # a user's method may leave out any of these
        label: is_estimated(Sweep(ds, label)).isel(statistic=0)
        for label in (name, *quantiles.values(), *filter(None, [square]))
    }
    cells = finest_first(sweep, sweep.indices(sweep.largest & (sweep.status_counts.done > 0) & gives[name]))
    (cell, *_), _ = first_few(sorted(cells, key=lambda c: -sum(bool(at(g, c)) for g in gives.values())))
    given = [label for label in gives if at(gives[label], cell)]
    record, replica = np.argwhere(sweep.has_status("done")[cell].values)[0]
    runs = thinned_times(one_cell(sweep, {**cell, "record": record}))
    run = runs.isel(replica=replica, missing_dims="ignore")

    def series(variable: str, of: str) -> np.ndarray:
        if variable not in run:
            return np.full(run.sizes["time"], np.nan)
        return load(at(run.variables[variable], {"statistic": sweep.estimated.index(of)})).values

    ax = axes(ax)
    x, mean = time_axis(ax, run), series("estimate", name)
    kind = "smoother" if ds.attrs.get("measure") == "smoothed" else "filter"
    colour = colour_of(ax, f"particle {kind}", 0)
    ax.plot(x, mean, color=colour, linewidth=1.6, label=f"particle {kind}", zorder=2.1)
    spread = {level: label for level, label in quantiles.items() if label in given}, square_of(name, given)
    edges = shade(ax, x, name, *spread, partial(series, "estimate"), kind, colour)
    if np.isfinite(exact := series("exact", name)).any():
        ax.plot(x, exact, color=INK, linewidth=0.9, linestyle="--", label=f"exact {kind}", zorder=2.2)
    if edges and np.isfinite(limits := np.column_stack(edges(partial(series, "exact")))).any():
        ax.plot(x, limits, color=INK, linewidth=0.6, linestyle=":")[0].set_label("exact edges of the band")
    if observations and "observations" in run:
        ax.plot(*_data(run, x, "observations", 0), ".", color=GREY, markersize=4, label="observations")
    if "signal" in run and name in (state := coordinate_names(run)):
        times, signal = _data(run, x, "signal", state.index(name))
        if np.isfinite(signal).any():
            ax.plot(times, signal, color=colour_of(ax, "signal", 1), linewidth=0.9, label="signal")
    _monte_carlo_bars(ax, x, mean, runs, name)
    numbers = {dim: run[dim].item() for dim in ("record", "record_name", "replica") if dim in run.coords}
    left_out = [label for label in gives if label not in given]
    advice = () if edges else _what_to_add(sweep, kind, left_out)
    remarks = describe(sweep.where(cell)), describe(numbers), *advice
    return finish(ax, "time", name, *remarks, legend="below")


Series = Callable[[str], np.ndarray]  # from a label to its values over time
Edges = Callable[[Series], tuple[np.ndarray, np.ndarray]]


def square_of(name: str, labels: list[str]) -> str | None:
    return next((square for form in _SQUARES if (square := form.format(name)) in labels), None)


def shade(
    ax: Axes,
    x: np.ndarray,
    name: str,
    quantiles: dict[float, str],
    square: str | None,
    series: Series,
    kind: str,
    colour: str,
) -> Edges | None:
    """Draw the bands, and as lines the quantiles that have no partner. Returns the widest band."""
    levels = sorted(quantiles)
    pairs = list(zip([p for p in levels if p < 0.5], [p for p in levels[::-1] if p > 0.5], strict=False))
    if not pairs and not square and len(levels) > 1:
        pairs = [(levels[0], levels[-1])]

    def between(low: float, high: float, of: Series) -> tuple[np.ndarray, np.ndarray]:
        return of(quantiles[low]), of(quantiles[high])

    def two_deviations(square: str, of: Series) -> tuple[np.ndarray, np.ndarray]:
        half = 2 * np.sqrt(np.maximum(of(square) - of(name) ** 2, 0))
        return of(name) - half, of(name) + half

    shaded: dict[str, Edges] = {
        f"{_percent(low)} to {_percent(high)} quantiles of the {kind}": partial(between, low, high)
        for low, high in _evenly(pairs, _MOST_BANDS)
    }
    if square and not shaded:
        shaded[f"± 2 sd of the {kind}"] = partial(two_deviations, square)
    for depth, (label, edges) in enumerate(shaded.items()):
        ax.fill_between(x, *edges(series), color=colour, alpha=0.16 + 0.08 * depth, lw=0, label=label)
    alone = [level for level in levels if not any(level in pair for pair in pairs)]
    for level in _evenly(alone, 3):
        look = guide(ax, f"{_percent(level)} quantile", _QUANTILE, first=3)
        ax.plot(x, series(quantiles[level]), linewidth=0.7, **look)[0].set_label(
            f"{look['label']} of the {kind}"
        )
    return next(iter(shaded.values()), None)


def _monte_carlo_bars(ax: Axes, x: np.ndarray, mean: np.ndarray, runs: xr.Dataset, name: str) -> None:
    places = _evenly(np.flatnonzero(np.isfinite(mean)).tolist(), _MOST_BARS)
    if not places:
        return
    half = 2 * np.sqrt(value_moments(Sweep(runs.isel(time=places), name, "all")).variance).values.ravel()
    if np.isfinite(half).any():
        colour = colour_of(ax, "Monte Carlo error", 2)
        style: dict[str, Any] = {"color": colour, "fmt": "none", "lw": 1.0, "capsize": 2.5, "zorder": 2.3}
        ax.errorbar(x[places], mean[places], half, label="Monte Carlo error: ± 2 sd over replicas", **style)


def _what_to_add(sweep: Sweep, kind: str, left_out: list[str]) -> tuple[str, ...]:
    name = sweep.estimates[0]
    if left_out:
        return f"the {kind}'s own uncertainty is not shown", f'let the method return "{left_out[-1]}"'
    if (label := parsed(name)).kind != "mean":
        return (f'for the {kind}\'s own uncertainty, plot the statistic "{label.of or sweep.stored[0]}"',)
    key = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)
    return (
        f"the {kind}'s own uncertainty is not shown",
        f"add quantiles = {{ {key} = [0.05, 0.95] }} to [output]",
    )


def _evenly(items: list[T], most: int) -> list[T]:
    return [items[i] for i in np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)]


def _percent(level: float) -> str:
    return f"{100 * level:.10g}%"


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
