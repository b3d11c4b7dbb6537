"""The error against N, against CPU time, and over the (N, M) plane."""

from fractions import Fraction
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from analysis.advice.cost import measured_seconds
from analysis.exponents import Exponents
from analysis.grid import losses
from analysis.intervals import Interval
from analysis.lp import check_arguments
from analysis.plots.choices import errors_of, first_few, moment, one_view
from analysis.plots.style import (
    COLOURS,
    GREY,
    INK,
    NothingToPlot,
    axes,
    bars,
    count_axis,
    finish,
    literal,
    plain_log_ticks,
    shared,
    styles,
)
from analysis.report.text import describe, figure
from analysis.view import View


@np.errstate(all="ignore")
def error(
    ds: xr.Dataset,
    ax: Axes | None = None,
    *,
    statistic: str | None = None,
    time: Any = None,
    p: float = 2,
    against: str = "N",
    part: str = "total",
) -> Axes:
    """The Lᵖ error against N (or M) on log scales, with 95% intervals and the slope that theory gives."""
    view = one_view(ds, statistic, time)
    grid = view.grid
    check_arguments(grid, p, part, against)
    found, name = errors_of(view, p, part)
    x = grid.numbers(against)
    # An M that follows a rule grows along N.
    along = "M" if against == "M" and (~grid.follows_rule("M")[grid.lines("M")[0]]).sum() > 1 else "N"
    if along == "M":
        x = np.where(grid.follows_rule("M"), np.nan, x)
    ax, lines, remarks = _draw(ax, view, along, x, found[:, 0])
    if "error" in name:
        _slopes(ax, Exponents(view, part, against), along, against, lines, x, found.measured[:, 0])
    count_axis(ax.xaxis, x[np.concatenate(lines)])
    plain_log_ticks(ax.yaxis)
    return finish(ax, "particles, N" if against == "N" else "time steps, M", name, *remarks)


@np.errstate(all="ignore")
def cost(ds: xr.Dataset, ax: Axes | None = None, *, statistic: str | None = None, time: Any = None) -> Axes:
    """The error against the median CPU time of one replica. The best setting lies lowest."""
    view = one_view(ds, statistic, time)
    found, name = errors_of(view)
    ax, _, remarks = _draw(ax, view, "N", measured_seconds(view.grid)[:, 1], found[:, 0])
    plain_log_ticks(ax.xaxis)
    plain_log_ticks(ax.yaxis)
    return finish(ax, "CPU seconds for one run", name, *remarks)


@np.errstate(all="ignore")
def error_plane(
    ds: xr.Dataset,
    ax: Axes | None = None,
    *,
    statistic: str | None = None,
    time: Any = None,
    part: str = "total",
) -> Axes:
    """The error of the first setting at each N and M, under the curves M = N^1/2 and M = N^1/3."""
    view = one_view(ds, statistic, time)
    grid = view.grid
    check_arguments(grid, 2, part)
    cells = np.flatnonzero(~grid.follows_rule("M") & ("M" in grid.dims))
    places = [{d: v for d, v in grid.where(cell).items() if d not in ("N", "M")} for cell in cells.tolist()]
    cells = cells[[place == places[0] for place in places]]
    Ns, columns = np.unique(grid.N[cells], return_inverse=True)
    Ms, rows = np.unique(grid.numbers("M")[cells], return_inverse=True)
    if min(len(Ns), len(Ms)) < 2:
        raise NothingToPlot("the plane needs two or more numbers for each of N and M under [grid]")
    found, name = errors_of(view, part=part)
    plane = np.full((len(Ms), len(Ns)), np.nan)
    plane[rows, columns] = np.where(found.measured[cells, 0] > 0, found.measured[cells, 0], np.nan)
    first_few(np.flatnonzero(np.isfinite(plane)))

    ax, x, y = axes(ax), _edges(Ns), _edges(Ms)
    mesh = ax.pcolormesh(x, y, plane, norm=LogNorm(), cmap="YlGnBu", edgecolors="white", linewidth=0.5)
    plain_log_ticks(ax.figure.colorbar(mesh, ax=ax, label=literal(name)).ax.yaxis)
    for power, dashes in ((2, "--"), (3, ":")):
        ax.plot(x, x ** (1 / power), color=COLOURS[1], linestyle=dashes, label=f"$M = N^{{1/{power}}}$")
    dark = np.nanmin(plane) ** 0.45 * np.nanmax(plane) ** 0.55
    for row, column in np.argwhere(np.isfinite(plane)) if plane.size <= 64 else ():
        value = plane[row, column]
        text = ax.text(Ns[column], Ms[row], figure(value, 2), ha="center", va="center", fontsize="small")
        text.set_color("white" if value > dark else INK)
        text.set_bbox({"facecolor": mesh.to_rgba(value), "linewidth": 0, "pad": 1})
    ax.set(xscale="log", yscale="log", xlim=x[[0, -1]], ylim=y[[0, -1]])
    ax.grid(False)
    count_axis(ax.xaxis, Ns)
    count_axis(ax.yaxis, Ms)
    remarks = (describe(places[0]), moment(view), losses(grid.counts[cells]))
    return finish(ax, "particles, N", "time steps, M", *remarks, legend="below")


def _draw(
    ax: Axes | None, view: View, along: str, x: np.ndarray, found: Interval
) -> tuple[Axes, list[np.ndarray], list[str]]:
    """A line for each setting. Returns the axes, the cells of each line, and remarks."""
    grid, shown = view.grid, (found.measured > 0) & (x > 0)
    whole, omitted = first_few(grid.lines(along)[shown[grid.lines(along)].any(axis=1)])
    lines = [line[shown[line]] for line in whole]
    if along != "N":
        lines = [line[np.argsort(x[line])] for line in lines]
    places = [grid.where(line[0], without=along) for line in lines]
    ax = axes(ax)
    for line, style in zip(lines, styles(places), strict=True):
        y = found[line]
        ax.errorbar(x[line], y.measured, bars(y.low, y.measured, y.high), elinewidth=0.9, capsize=2, **style)
    ax.set(xscale="log", yscale="log")
    return ax, lines, [shared(places), moment(view), omitted, losses(grid.counts[whole])]


def _slopes(
    ax: Axes, exponents: Exponents, along: str, against: str, lines: list, x: np.ndarray, y: np.ndarray
) -> None:
    """Each of theory's slopes once, from just above the first point of the highest line that it is for."""
    highest: dict[tuple[float, bool], np.ndarray] = {}
    for line in sorted((line for line in lines if np.ptp(x[line]) > 0), key=lambda line: y[line[-1]]):
        exponent = exponents.of(line, along, 0)
        if np.isfinite(exponent.value):
            highest[round(exponent.value, 6), exponent.bound] = line
    for ((slope, bound), line), dashes in zip(highest.items(), ("--", ":", "-.") * 4, strict=False):
        ends = x[line[[0, -1]]]
        start = 1.15 * (y[line] * (ends[0] / x[line]) ** slope).max()
        power = Fraction(slope).limit_denominator(12)
        shown = str(power) if abs(power - slope) < 1e-5 else f"{slope:.2f}"
        name = f"{'bound' if bound else 'theory'}: ${against}^{{{shown}}}$"
        ax.plot(
            ends, start * (ends / ends[0]) ** slope, color=GREY, linestyle=dashes, linewidth=1, label=name
        )


def _edges(centres: np.ndarray) -> np.ndarray:
    logs = np.pad(np.log(centres), 1, "reflect", reflect_type="odd")
    return np.exp((logs[:-1] + logs[1:]) / 2)
