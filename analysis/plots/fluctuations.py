"""The central limit theorem: the size of the fluctuations, and their shape."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy import special

from analysis.claims.variances import is_constant, scaled_variances, variances_if_ordered
from analysis.claims.verdicts import VARIANCE_MARGIN
from analysis.data.arrays import Index, at, broadcast
from analysis.data.labelled import Labelled
from analysis.data.sweep import Sweep
from analysis.plots.choices import ONLY, first_few, losses, moment, one_of_each
from analysis.plots.style import (
    BARS,
    COLOURS,
    GREY,
    INK,
    MARKERS,
    axes,
    bars,
    colour_of,
    finish,
    guide,
    literal,
    shared,
    styles,
    telling,
)
from analysis.plots.ticks import plain_log_ticks
from analysis.text import describe

_MOST_VALUES = 20_000
_MOST_POINTS = 150


@np.errstate(all="ignore")
def variance(
    ds: xr.Dataset, ax: Axes | None = None, *, statistic: str | None = None, time: Any = None
) -> Axes:
    """Draw N times the variance, with 95% intervals, beside its exact limit: a row for each setting.

    Args:
        ds: a sweep's dataset, from `sweeps.run` or `sweeps.open`, or a selection from it.
        ax: the matplotlib axes to draw on; by default those of a new figure.
        statistic: the name of one statistic, or "log_likelihood"; by default the first.
        time: one label of the dataset's `time`; by default the last.

    Returns:
        The axes.

    Raises:
        ValueError: if there is no such statistic or time, or no cell has enough finished replicas.
    """
    sweep = one_of_each(ds, statistic, time)
    measured, expected = scaled_variances(sweep)
    varies = (measured.measured > 0).isel(ONLY)
    settings, omitted = first_few(sweep.indices(varies.any("N"), without="N"), most=20)
    rows = {dim: Labelled("row", [setting[dim] for setting in settings]) for dim in settings[0]}
    measured, expected = measured.at(rows | ONLY), expected.where(~is_constant(sweep)).isel(rows | ONLY)
    points = np.flatnonzero(broadcast(varies.isel(rows), {"row": 1}).any("row").values)[-4:]
    places = [sweep.where(setting) for setting in settings]

    ax, y = axes(ax), np.arange(len(settings))
    offsets = 0.17 * (np.arange(len(points)) - (len(points) - 1) / 2)
    exact = expected.isel(N=points).set_dims({"row": len(y), "N": len(points)}).values
    heights, halves = y[:, None] + offsets, np.full(exact.shape, 0.085)
    # Where M follows a rule, each N has a limit of its own. Any other row has one line for all.
    whole = ~broadcast(at(sweep.follows_rule("M"), rows), {"row": len(y)}).values
    exact = np.where(whole[:, None] & (points < points[-1]), np.nan, exact)
    heights[whole], halves[whole] = y[whole, None], 0.4
    if (known := exact > 0).any():
        margin = f"within {VARIANCE_MARGIN:.0%}"
        exact, middle, half = exact[known], heights[known], halves[known]
        left, width = exact * (1 - VARIANCE_MARGIN), exact * 2 * VARIANCE_MARGIN
        ax.barh(middle, width, 2 * half, left, color="#e4e4e4", label=margin)
        ax.vlines(exact, middle - half, middle + half, color=INK, linewidth=1.4, label="exact limit")
    for order, limit in variances_if_ordered(sweep).items():
        others = broadcast(at(limit, rows | ONLY | {"N": points[-1]}), {"row": len(y)}).values
        if (others > 0).any():
            look = guide(ax, f"limit if {order}")
            ax.vlines(others[others > 0], y[others > 0] - 0.4, y[others > 0] + 0.4, **look)
    for k, point in enumerate(points):
        found = measured.at({"N": point}).map(lambda array: broadcast(array, {"row": len(y)}))
        height, name = y + offsets[k], f"N = {sweep.labels['N'][point]:,}"
        colour = colour_of(ax, name, k)
        look = {"fmt": MARKERS[COLOURS.index(colour)], "color": colour, "markersize": 4, "elinewidth": 1}
        ax.errorbar(found.measured.values, height, xerr=bars(found), label=name, **look)
    dims = telling(places)
    names = [literal(describe({dim: place[dim] for dim in dims})) for place in places]
    ax.set_yticks(y, names, fontsize="small")
    ax.set(ylim=(max(len(y) - 0.5, 1), min(-0.5, len(y) - 2)), xscale="log")
    ax.use_sticky_edges = False
    ax.autoscale(axis="x")
    ax.grid(False, axis="y")
    ax.tick_params(axis="y", length=0)
    plain_log_ticks(ax.xaxis)
    unknown = "a row with no solid line has no formula" * (not known.any(axis=1).all())
    name = f"N × {'relative ' * (sweep.statistics == ['mass'])}variance of {sweep.statistics[0]}"
    remarks = (shared(places), moment(sweep), unknown, omitted, losses(sweep, settings), BARS)
    return finish(ax, name, "", *remarks, legend="beside")


@np.errstate(all="ignore")
def qq(ds: xr.Dataset, ax: Axes | None = None, *, statistic: str | None = None, time: Any = None) -> Axes:
    """Draw standardised estimates against normal quantiles, at the largest N of each setting.

    The band holds each point of a normal sample with probability at least 0.95.

    Args:
        ds: a sweep's dataset, from `sweeps.run` or `sweeps.open`, or a selection from it.
        ax: the matplotlib axes to draw on; by default those of a new figure.
        statistic: the name of one statistic, or "log_likelihood"; by default the first.
        time: one label of the dataset's `time`; by default the last.

    Returns:
        The axes.

    Raises:
        ValueError: if there is no such statistic or time, or no cell has enough finished replicas.
    """
    sweep = one_of_each(ds, statistic, time)
    cells, omitted = first_few(sweep.indices(sweep.largest & (sweep.status_counts.done > 3)), most=6)
    samples, _ = first_few([(cell, scores) for cell in cells if (scores := _scores(sweep, cell)).size])
    cells = [cell for cell, _ in samples]
    places = [sweep.where(cell) for cell in cells]

    ax, fewest = axes(ax), min(len(scores) for _, scores in samples)
    ranks, normal = _ranks(fewest)
    low, high = (special.ndtri(special.betaincinv(ranks + 1, fewest - ranks, q)) for q in (0.025, 0.975))
    ax.fill_between(normal, low, high, color="#e4e4e4", linewidth=0, label="95% band")
    ax.axline((0, 0), slope=1, color=GREY, linewidth=0.9)
    for (_, scores), style in zip(samples, styles(ax, places), strict=True):
        ranks, normal = _ranks(len(scores))
        style.update(linestyle="", markersize=3, alpha=0.8)
        ax.plot(normal, scores[ranks], **style)
    remarks = (shared(places), moment(sweep), omitted, losses(sweep, cells))
    return finish(ax, "normal quantile", f"standardised {sweep.statistics[0]}", *remarks)


def _scores(sweep: Sweep, cell: Index) -> np.ndarray:
    """One cell's estimates, sorted, each standardised within its record to be N(0, 1) if they are normal."""
    replicas = min(sweep.replicas, _MOST_VALUES)
    first = {**cell, "replica": slice(replicas), "record": slice(_MOST_VALUES // replicas)}
    values = sweep.values(first).isel(ONLY).where(sweep.has_status("done")[first])
    scores = [np.empty(0)]
    for record in values.transpose("record", "replica").values:
        x = record[np.isfinite(record)]
        if len(x) > 3 and np.ptp(x) > 1e-12 * np.abs(x).max():
            # A residual over the spread of the other replicas has Student's law, however few they are.
            r = (x - x.mean()) / x.std()
            t = np.abs(r) * np.sqrt((len(x) - 2) / np.maximum(len(x) - 1 - r * r, 1e-12))
            scores.append(-np.sign(r) * special.ndtri(np.maximum(special.stdtr(len(x) - 2, -t), 1e-300)))
    return np.sort(np.concatenate(scores))


def _ranks(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Ranks that are evenly spread on the normal scale, so that the tails are kept, and their quantiles."""
    edge = special.ndtri(0.5 / n)
    ranks = np.unique((n * special.ndtr(np.linspace(edge, -edge, _MOST_POINTS))).astype(int))
    return ranks, special.ndtri((ranks + 0.5) / n)
