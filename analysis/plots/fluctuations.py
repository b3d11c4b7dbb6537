"""The central limit theorem: the size of the fluctuations, and their shape."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy import special

from analysis.grid import DONE, Grid, load, losses
from analysis.plots.choices import first_few, moment, one_cell, one_view
from analysis.plots.style import (
    COLOURS,
    GREY,
    INK,
    axes,
    bars,
    finish,
    literal,
    plain_log_ticks,
    shared,
    styles,
)
from analysis.report.text import describe, varying
from analysis.variance import variance_rows
from analysis.verdicts import VARIANCE_MARGIN
from analysis.view import LIKELIHOODS, View

_MOST_VALUES = 20_000
_MOST_POINTS = 150


@np.errstate(all="ignore")
def variance(
    ds: xr.Dataset, ax: Axes | None = None, *, statistic: str | None = None, time: Any = None
) -> Axes:
    """N·Var with its 95% interval, a row for each setting and a point for each N, beside the exact limit."""
    view = one_view(ds, statistic, time)
    grid, lines = view.grid, view.grid.lines("N")
    checks = [row.check for row in variance_rows(view)]
    numbers = np.array([(c.low, c.measured, c.high, c.expected) for c in checks]).reshape(*lines.shape, 4)
    rows, omitted = first_few(np.flatnonzero((numbers[..., 1] > 0).any(axis=1)), most=20)
    lines, numbers = lines[rows], numbers[rows]
    points = np.flatnonzero((numbers[..., 1] > 0).any(axis=0))[-4:]
    places = [grid.where(line[0], without="N") for line in lines]

    ax, y = axes(ax), np.arange(len(lines))
    exact = numbers[:, points[-1], 3]
    if (known := exact > 0).any():
        margin = f"within {VARIANCE_MARGIN:.0%}"
        left, width = exact[known] * (1 - VARIANCE_MARGIN), exact[known] * 2 * VARIANCE_MARGIN
        ax.barh(y[known], width, 0.8, left, color="#e4e4e4", label=margin)
        ax.vlines(exact[known], y[known] - 0.4, y[known] + 0.4, color=INK, linewidth=1.4, label="exact limit")
    for k, point in enumerate(points):
        low, value, high, _ = numbers[:, point].T
        height, name = y + 0.17 * (k - (len(points) - 1) / 2), f"N = {grid.N[lines[0, point]]:,.0f}"
        look: dict[str, Any] = {"fmt": "os^D"[k], "color": COLOURS[k], "markersize": 4, "elinewidth": 1}
        ax.errorbar(value, height, xerr=bars(low, value, high), label=name, **look)
    dims = varying(places)
    names = [literal(describe({dim: place[dim] for dim in dims})) for place in places]
    ax.set_yticks(y, names, fontsize="small")
    ax.set(ylim=(max(len(y) - 0.5, 1), min(-0.5, len(y) - 2)), xscale="log")
    ax.use_sticky_edges = False
    ax.autoscale(axis="x")
    ax.grid(False, axis="y")
    ax.tick_params(axis="y", length=0)
    plain_log_ticks(ax.xaxis)
    unknown = "a row with no line has no formula" * (not known.all())
    name = f"N × {'relative ' * (view.statistics == ['mass'])}variance of {view.statistics[0]}"
    remarks = (shared(places), moment(view), unknown, omitted, losses(grid.counts[lines]))
    return finish(ax, name, "", *remarks, legend="beside")


@np.errstate(all="ignore")
def qq(ds: xr.Dataset, ax: Axes | None = None, *, statistic: str | None = None, time: Any = None) -> Axes:
    """Standardised estimates against normal quantiles, at the largest N of each setting.

    The band holds each point of a normal sample with probability at least 0.95.
    """
    view = one_view(ds, statistic, time)
    grid = view.grid
    cells, omitted = first_few(grid.largest()[grid.counts[grid.largest(), DONE] > 3], most=6)
    samples = {cell: _scores(View(Grid(one_cell(grid, cell)), view.statistics, time)) for cell in cells}
    cells, _ = first_few(np.array([cell for cell in cells if samples[cell].size]))
    places = [grid.where(cell) for cell in cells]

    ax, fewest = axes(ax), min(len(samples[cell]) for cell in cells)
    ranks, normal = _ranks(fewest)
    low, high = (special.ndtri(special.betaincinv(ranks + 1, fewest - ranks, q)) for q in (0.025, 0.975))
    ax.fill_between(normal, low, high, color="#e4e4e4", linewidth=0, label="95% band")
    ax.axline((0, 0), slope=1, color=GREY, linewidth=0.9)
    for cell, style in zip(cells, styles(places), strict=True):
        ranks, normal = _ranks(len(samples[cell]))
        style.update(linestyle="", markersize=3, alpha=0.8)
        ax.plot(normal, samples[cell][ranks], **style)
    remarks = (shared(places), moment(view), omitted, losses(grid.counts[cells]))
    return finish(ax, "normal quantile", f"standardised {view.statistics[0]}", *remarks)


def _scores(view: View) -> np.ndarray:
    """One cell's estimates, sorted, each standardised within its record to be N(0, 1) if they are normal."""
    name = view.statistics[0]
    replicas = min(view.grid.replicas, _MOST_VALUES)
    first = {"replica": slice(replicas), "record": slice(_MOST_VALUES // replicas)}
    variable = view.variable(name if name in LIKELIHOODS else "estimate").isel(first, missing_dims="ignore")
    values = load(variable).set_dims(["time", "statistic", "record", "replica"]).values[0, 0]
    scores = [np.empty(0)]
    for record, status in zip(values, view.grid.status[0], strict=False):
        x = record[(status[:replicas] == DONE) & np.isfinite(record)]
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
