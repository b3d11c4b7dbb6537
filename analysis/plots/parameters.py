"""The log-likelihood over the model's parameters."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from analysis.claims.accusations import accusations
from analysis.data.sweep import Sweep
from analysis.estimates.intervals import Z
from analysis.estimates.likelihood import is_cut_short, over_records
from analysis.estimates.surface import Surface
from analysis.plots.choices import ONLY, NothingToPlot, first_few, losses, one_of_each
from analysis.plots.style import BARS, COLOURS, GREY, INK, axes, colour_of, finish, literal, shared, styles
from analysis.plots.ticks import count_axis, plain_log_ticks
from analysis.text import describe, figure

_MOST_PAIRS = 6
_DEEPEST = 20  # below the best, where the colours end
_UNRELIABLE = "unreliable"  # an estimate whose standard error has a warning
_MOST_VECTORS = 500  # points; more are drawn as pixels, which keeps a page small
_RING: dict[str, Any] = {"s": 130, "facecolors": "none", "edgecolors": COLOURS[1], "zorder": 4}
_STAR: dict[str, Any] = {"s": 150, "marker": "*", "color": COLOURS[1], "linewidths": 0, "zorder": 5}


@np.errstate(all="ignore")
def likelihood(
    ds: xr.Dataset, ax: Axes | None = None, *, parameters: str | Sequence[str] | None = None, time: Any = None
) -> Axes:
    """Draw the log-likelihood over the model's swept parameters, with 95% intervals and the exact curve.

    It is summed over records. Where no parameter is swept, it is drawn against N.

    Args:
        ds: a sweep's dataset, from `sweeps.run` or `sweeps.open`, or a selection from it.
        ax: the matplotlib axes to draw on; by default those of a new figure.
        parameters: one name gives a slice through the best point, or every point if they lie on no line. Two
            give their plane. By default a new figure has a panel for each, and the first is returned; given
            axes show the first only.
        time: one label of the dataset's `time`; by default the last.

    Returns:
        The axes.

    Raises:
        ValueError: if a parameter is not swept, or no cell has a likelihood above zero.
    """
    sweep = one_of_each(ds, "log_likelihood", time)
    points = Surface(sweep, accusations(sweep).accused)
    quantity = "log-likelihood" + f", summed over {sweep.records:,} series" * (sweep.records > 1)
    quantity += ", of the first rows only" * is_cut_short(sweep)
    wanted = sections_of(points) if parameters is None else [_checked(points, parameters)]
    if points.results.empty:
        raise NothingToPlot("no cell has finished replicas with a likelihood above zero")
    if not wanted:
        return _against_N(ax, sweep, quantity, points.truth)
    missing = f"{len(points.others):,} with no finite value" * (not points.others.empty)
    unranked = "not ranked, for the mesh's bias" * (not points.results.best.any())
    remarks = [describe(sweep.where(points.setting)), unranked, missing, losses(sweep, [points.setting])]
    frames = [axes(ax)] if ax is not None or len(wanted) == 1 else _grid_of_axes(len(wanted))
    for frame, names in zip(frames, wanted, strict=False):
        if len(names) == 1:
            finish(frame, names[0], quantity, _slice(frame, points, names[0]), *remarks, BARS)
        else:
            finish(frame, names[0], names[1], _plane(frame, points, *names), *remarks, legend="below")
        for artist in (*frame.collections, *frame.lines) if len(points.results) > _MOST_VECTORS else ():
            artist.set_rasterized(True)
    return frames[0]


def sections_of(points: Surface) -> list[tuple[str, ...]]:
    """Each parameter, and each plane that the points fill: slices through one centre make only a cross."""
    planes = (points.labels[list(pair)].drop_duplicates() for pair in combinations(points.names, 2))
    pairs = [
        tuple(plane) for plane in planes if not plane.nunique().max() < len(plane) < plane.nunique().sum()
    ]
    return [*((name,) for name in points.names), *pairs[:_MOST_PAIRS]]


def _checked(points: Surface, parameters: str | Sequence[str]) -> tuple[str, ...]:
    names = (parameters,) if isinstance(parameters, str) else tuple(parameters)
    if not 1 <= len(set(names)) == len(names) <= 2 or not set(names) <= set(points.names):
        swept = ", ".join(points.names) or "none"
        raise ValueError(f"parameters must be one or two of those swept ({swept}), not {parameters!r}")
    return names


def _section(points: Surface, names: list[str]) -> tuple[pd.Index, str]:
    """Points that differ only in these parameters, and where they lie; every point if none do.

    Among the fuller of such sets, it is the one that reaches highest.
    """
    others = [name for name in points.names if name not in names]
    if not others:
        return points.results.index, ""
    groups = points.labels.groupby(others).ngroup()
    sizes = groups.map(groups.value_counts())
    highest = points.results.value[2 * sizes > sizes.max()].idxmax()
    chosen = groups.index[groups == groups[highest]]
    if (points.labels.loc[chosen, names].nunique() < 2).any():
        return points.results.index, f"at any {', '.join(others)}"
    return chosen, "at " + describe({name: points.place(chosen[0])[name] for name in others})


def _slice(ax: Axes, points: Surface, name: str) -> str:
    chosen, remark = _section(points, [name])
    x = _positions(ax, "x", points.labels[name][chosen]).sort_values()
    results, on_a_line = points.results.loc[x.index], not remark.startswith("at any")
    if results.exact.notna().any():
        look: dict[str, Any] = (
            {"linewidth": 1} if on_a_line else {"linestyle": "", "marker": "_", "markersize": 9}
        )
        ax.plot(x, results.exact, color=INK, label=points.truth, **look)
    colour = colour_of(ax, "particle filter", 0)
    for rows, face, label in (
        (results.warning == "", colour, "particle filter"),
        (results.warning != "", "white", _UNRELIABLE),
    ):
        if rows.any():
            look = {"fmt": "o", "color": colour, "markerfacecolor": face, "markersize": 4, "capsize": 2}
            half = Z * results.standard_error[rows].fillna(0)
            ax.errorbar(x[rows], results.value[rows], half, elinewidth=0.9, label=label, zorder=6, **look)
    _mark_best(ax, x, results.value, results)
    ax.ticklabel_format(axis="y", useOffset=False)
    return remark


def _plane(ax: Axes, points: Surface, first: str, second: str) -> str:
    chosen, remark = _section(points, [first, second])
    results = points.results.loc[chosen].sort_values("value")  # the best are drawn last
    x = _positions(ax, "x", points.labels[first][results.index])
    y = _positions(ax, "y", points.labels[second][results.index])
    gaps = results.value - points.results.value.max()
    colours = Normalize(min(max(gaps.min(), min(-_DEEPEST, gaps.quantile(0.75))), -1e-9), 0)
    size = 70 if len(results) <= 150 else 25
    dots = ax.scatter(x, y, size, gaps, cmap="viridis", norm=colours, linewidths=0, zorder=3)
    extend = "min" if gaps.min() < colours.vmin else "neither"
    ax.figure.colorbar(dots, ax=ax, label="log-likelihood less the best", extend=extend)
    known = np.isfinite(results.exact)
    if not remark.startswith("at any") and _spans_a_plane(x[known], y[known]):
        levels = results.exact.max() - np.array([16.0, 8, 4, 2, 1])
        levels = levels[levels > results.exact[known].min()]
        if levels.size:
            lines = ax.tricontour(
                x[known], y[known], results.exact[known], levels, colors=INK, linewidths=0.6, linestyles="-"
            )
            ax.clabel(lines, fmt=lambda level: figure(level - results.exact.max(), 1), fontsize="x-small")
            ax.plot([], [], color=INK, linewidth=0.6, label=f"{points.truth}, less its highest")
    if (warned := results.warning != "").any():
        look: dict[str, Any] = {"marker": "x", "color": GREY, "linewidths": 0.8, "zorder": 3.5}
        ax.scatter(x[warned], y[warned], size / 2, label=_UNRELIABLE, **look)
    _mark_best(ax, x, y, results)
    ax.use_sticky_edges = False
    ax.autoscale()
    return remark


def _against_N(ax: Axes | None, sweep: Sweep, quantity: str, truth: str) -> Axes:
    total = over_records(sweep).at(ONLY)
    settings, omitted = first_few(sweep.indices(np.isfinite(total.value).any("N"), without="N"))
    ax, places, N = axes(ax), [sweep.where(setting) for setting in settings], sweep.N.values
    for k, (setting, style) in enumerate(zip(settings, styles(ax, places), strict=True)):
        line, x = total.at(setting), N * 1.03 ** (k - (len(settings) - 1) / 2)
        ax.errorbar(x, line.value.values, Z * line.standard_error.fillna(0).values, capsize=2, **style)
        warned = (line.warning != "").values & np.isfinite(line.value.values)
        ax.scatter(x[warned], line.value.values[warned], marker="x", color=INK, zorder=4)
    if (total.warning != "").any():
        ax.scatter([], [], marker="x", color=INK, label=_UNRELIABLE)
    for k, exact in enumerate(np.unique(total.exact.values[np.isfinite(total.exact.values)])):
        ax.axhline(exact, color=INK, linewidth=1, label="_" * (k > 0) + truth)
    ax.set_xscale("log")
    count_axis(ax.xaxis, N)
    ax.ticklabel_format(axis="y", useOffset=False)
    remarks = (shared(places), omitted, losses(sweep, settings), BARS)
    return finish(ax, "particles, N", quantity, *remarks)


def _mark_best(ax: Axes, x: pd.Series, y: pd.Series, results: pd.DataFrame) -> None:
    """An unreliable point gets no ring: it may be far below the best, and only too unsure to be ruled out."""
    if np.isinf(results.mesh_error).all():
        return
    rivals = "cannot be told from it" if results.best.any() else "may be the best"
    for rows, label, look in (
        (results.best, "best", _STAR),
        (results.near & ~results.best & (results.warning == ""), rivals, _RING),
    ):
        if rows.any():
            ax.scatter(x[rows], y[rows], label=label, **look)


def _positions(ax: Axes, side: str, values: pd.Series) -> pd.Series:
    """Numbers stand where they are, on a log scale if they span decades; other labels stand in a row."""
    axis = getattr(ax, f"{side}axis")
    if values.dtype.kind not in "iuf":
        codes, labels = pd.factorize(values)
        axis.set_ticks(range(len(labels)), [literal(str(label)[:20]) for label in labels])
        return pd.Series(codes, values.index)
    if values.min() > 0 and values.median() < values.max() / 5:
        ax.set(**{f"{side}scale": "log"})
        axis.set_view_interval(values.min(), values.max(), ignore=True)
        plain_log_ticks(axis)
    return values


def _spans_a_plane(x: pd.Series, y: pd.Series) -> bool:
    return len(x) > 3 and min(x.nunique(), y.nunique()) > 1 and abs(np.corrcoef(x, y)[0, 1]) < 0.999


def _grid_of_axes(count: int) -> list[Axes]:
    from matplotlib import pyplot

    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    page = pyplot.figure(figsize=(5.4 * columns, 4.0 * rows), layout="constrained")
    return [axes(page.add_subplot(rows, columns, k + 1)) for k in range(count)]
