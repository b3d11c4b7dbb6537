"""The error against N, against CPU time, and over the (N, M) plane."""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from analysis.claims.exponents import Exponent, exponents
from analysis.data.arrays import Array, Index, at, broadcast
from analysis.data.labels import number
from analysis.data.sweep import Sweep
from analysis.estimates.cost import measured_seconds
from analysis.estimates.errors import check_arguments, predicted_error
from analysis.estimates.intervals import Interval
from analysis.plots.choices import ONLY, NothingToPlot, errors_of, first_few, losses, moment, one_of_each
from analysis.plots.style import BARS, INK, RED, axes, bars, finish, guide, literal, shared, styles
from analysis.plots.ticks import count_axis, plain_log_ticks
from analysis.text import describe, figure

_SIZES = {"N": "particles, N", "M": "time steps, M", "substeps": "moves between two rows, substeps"}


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
    """Draw the error against N on log scales, with 95% intervals and the slope that theory gives.

    In continuous time, a broad pale line is the error that theory predicts, where it has the exact variance.
    With no exact answer or reference, the standard deviation over replicas is drawn.

    Args:
        ds: a sweep's dataset, from `sweeps.run` or `sweeps.open`, or a selection from it.
        ax: the matplotlib axes to draw on; by default those of a new figure.
        statistic: the name of one statistic, or "log_likelihood"; by default the first.
        time: one label of the dataset's `time`, or "sup" for the largest error; by default the last.
        p: the norm's exponent, from 1 to 16. The default, 2, gives the root mean square error.
        against: "N"; or, in continuous time, "M" or "substeps", whichever sets the length of a step.
        part: "total"; or, in continuous time, "particle" (the error against the exact filter of the
            discretised model) or "discretisation" (that filter's own error).

    Returns:
        The axes.

    Raises:
        ValueError: if there is no such statistic or time, or no cell has enough finished replicas.
    """
    sweep = one_of_each(ds, statistic, time, Sweep.for_errors)
    check_arguments(sweep, p, part, against)
    found, name = errors_of(sweep, p, part)
    x, fixed = sweep.numbers(against), ~sweep.follows_rule(against)
    # An M that follows a rule grows along N.
    along = against if against != "N" and (fixed & sweep.takes(against)).sum(against).max() > 1 else "N"
    ax, lines, remarks = _draw(ax, sweep, along, x.where(fixed) if along != "N" else x, found)
    if "error" in name:
        _predictions(ax, sweep, lines, p, part)
        _slopes(ax, exponents(sweep, part, against, along), against, lines)
    count_axis(ax.xaxis, np.concatenate([line.x for line in lines]))
    plain_log_ticks(ax.yaxis)
    return finish(ax, _SIZES[against], name, *remarks)


@np.errstate(all="ignore")
def cost(ds: xr.Dataset, ax: Axes | None = None, *, statistic: str | None = None, time: Any = None) -> Axes:
    """Draw the error against the median CPU time of one replica. The best setting lies lowest.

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
    found, name = errors_of(sweep)
    ax, lines, remarks = _draw(ax, sweep, "N", measured_seconds(sweep).isel(quantile=1), found)
    if "error" in name:
        _predictions(ax, sweep, lines)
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
    """Draw the first setting's error at each N and M, under the curves M = N^1/2 and M = N^1/3.

    Args:
        ds: a sweep's dataset, from `sweeps.run` or `sweeps.open`, or a selection from it.
        ax: the matplotlib axes to draw on; by default those of a new figure.
        statistic: the name of one statistic, or "log_likelihood"; by default the first.
        time: one label of the dataset's `time`; by default the last.
        part: "total"; or, in continuous time, "particle" (the error against the exact filter of the
            discretised model) or "discretisation" (that filter's own error).

    Returns:
        The axes.

    Raises:
        ValueError: unless the grid has two or more numbers for each of N and M.
    """
    sweep = one_of_each(ds, statistic, time)
    check_arguments(sweep, 2, part)
    mesh_name = sweep.declared.mesh
    Ns, Ms = sweep.N.values, np.array([number(label) for label in sweep.labels.get(mesh_name, ())])
    fixed = np.flatnonzero(np.isfinite(Ms))
    if min(sweep.sizes["N"], len(fixed)) < 2:
        raise NothingToPlot(f"the plane needs two or more numbers for each of N and {mesh_name} under [grid]")
    rows = sorted(fixed, key=lambda row: Ms[row])
    first = {dim: 0 for dim in sweep.dims if dim not in ("N", mesh_name)}
    first |= {dim: int(sweep.takes(mesh_name).values.argmax()) for dim in sweep.takes(mesh_name).dims}
    found, name = errors_of(sweep, part=part)
    errors = found.measured.where(found.measured > 0).isel(first | ONLY)
    Ms, plane = Ms[rows], errors.isel({mesh_name: rows}).transpose(mesh_name, "N").values
    first_few(plane[np.isfinite(plane)].tolist())

    ax, x, y = axes(ax), _edges(Ns), _edges(Ms)
    mesh = ax.pcolormesh(x, y, plane, norm=LogNorm(), cmap="YlGnBu", edgecolors="white", linewidth=0.5)
    plain_log_ticks(ax.figure.colorbar(mesh, ax=ax, label=literal(name)).ax.yaxis)
    for power in (2, 3) if mesh_name == "M" else ():
        ax.plot(x, x ** (1 / power), **guide(ax, f"$M = N^{{1/{power}}}$", RED))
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
    remarks = (describe(sweep.where(first)), moment(sweep), losses(sweep, [first | {mesh_name: rows}]))
    return finish(ax, _SIZES["N"], _SIZES[mesh_name], *remarks, legend="below")


class _Line(NamedTuple):
    setting: Index
    x: np.ndarray
    y: np.ndarray
    cells: Index
    colour: str


def _draw(
    ax: Axes | None, sweep: Sweep, along: str, x: Array, found: Interval
) -> tuple[Axes, list[_Line], list[str]]:
    """A line for each setting. Returns the axes, the lines, and remarks."""
    x, found = broadcast(x, sweep.sizes), found.at(ONLY)
    shown = (found.measured > 0) & (x > 0)
    settings, omitted = first_few(sweep.indices(shown.any(along), without=along))
    ax, lines, places = axes(ax), [], [sweep.where(setting) for setting in settings]
    for setting, style in zip(settings, styles(ax, places), strict=True):
        points = np.flatnonzero(shown[setting].values)
        if along != "N":
            points = points[np.argsort(x[setting].values[points])]
        cells = {**setting, along: points}
        lines.append(
            line := _Line(setting, x[cells].values, found.measured[cells].values, cells, style["color"])
        )
        ax.errorbar(line.x, line.y, bars(found.at(cells)), elinewidth=0.9, capsize=2, **style)
    ax.set(xscale="log", yscale="log")
    return ax, lines, [shared(places), moment(sweep), omitted, losses(sweep, settings), BARS]


def _predictions(ax: Axes, sweep: Sweep, lines: list[_Line], p: float = 2, part: str = "total") -> None:
    if not sweep.mesh:
        return
    predicted, drawn = broadcast(at(predicted_error(sweep, p, part), ONLY), sweep.sizes), False
    look: dict[str, Any] = {"linewidth": 5, "alpha": 0.25, "solid_capstyle": "round", "zorder": 1.5}
    for line in lines:
        if np.isfinite(y := predicted[line.cells].values).sum() > 1:
            ax.plot(line.x[np.isfinite(y)], y[np.isfinite(y)], color=line.colour, **look)
            drawn = True
    if drawn:
        ax.errorbar([], [], color=INK, label="predicted by theory", **look)  # listed after the settings


def _slopes(ax: Axes, expected: Exponent, against: str, lines: list[_Line]) -> None:
    """Each of theory's slopes once, from just above the first point of the highest line that it is for."""
    highest: dict[tuple[float, bool], _Line] = {}
    for line in sorted((line for line in lines if np.ptp(line.x) > 0), key=lambda line: line.y[-1]):
        exponent = expected.at({**line.setting, **ONLY})
        if np.isfinite(float(exponent.value)):
            highest[round(float(exponent.value), 6), bool(exponent.bound)] = line
    for (slope, bound), line in highest.items():
        ends = line.x[[0, -1]]
        start = 1.15 * (line.y * (ends[0] / line.x) ** slope).max()
        power = Fraction(slope).limit_denominator(12)
        shown = str(power) if abs(power - slope) < 1e-5 else f"{slope:.2f}"
        name = f"{'bound' if bound else 'theory'}: ${against}^{{{shown}}}$"
        ax.plot(ends, start * (ends / ends[0]) ** slope, linewidth=1, **guide(ax, name))


def _edges(centres: np.ndarray) -> np.ndarray:
    logs = np.pad(np.log(centres), 1, "reflect", reflect_type="odd")
    return np.exp((logs[:-1] + logs[1:]) / 2)
