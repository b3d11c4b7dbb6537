"""The density of the exact filter, from its quantiles or its distribution function."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtri

from analysis.data.arrays import at, load
from analysis.data.labels import time_positions
from analysis.data.statistic_labels import grouped
from analysis.data.sweep import Sweep
from analysis.plots.choices import NothingToPlot, coordinate_names, finest_first, one_cell
from analysis.plots.style import COLOURS, GREY, axes, finish, literal
from analysis.text import describe, label

_MOST_TIMES, _FEWEST_POINTS, _DRAWN_POINTS = 6, 7, 400
_STORED = ("exact_quantiles", "exact_quantile_levels")
_HISTOGRAM: dict[str, Any] = {"linewidth": 0.7, "alpha": 0.7}


@np.errstate(all="ignore")
def density(
    ds: xr.Dataset, ax: Axes | None = None, *, statistic: str | None = None, time: Any = None
) -> Axes:
    """Draw the exact filter's density at some times, with the particles' histogram where clouds were kept.

    A diffusion's sweep holds this density for its first statistic and record, at up to six times. For any
    other, or in discrete time, ask for seven or more `quantiles` or points of the `cdf` under `[output]`.

    Args:
        ds: a sweep's dataset, or a selection from it. Its first record is drawn, at the largest N and M.
        ax: the matplotlib axes to draw on; by default those of a new figure.
        statistic: the name of one statistic; by default the first.
        time: a label of the dataset's `time`, or a list of them; by default up to six, evenly spread.

    Returns:
        The axes.

    Raises:
        ValueError: if there is no such statistic or time, or the dataset does not hold its exact density.
    """
    sweep = Sweep(ds, statistic)
    name, by_size = sweep.statistics[0], sweep.indices(sweep.largest) or sweep.indices()
    cell = finest_first(sweep, [cell for cell in by_size if not at(sweep.is_own_method, cell)] or by_size)[0]
    run = one_cell(sweep, {**cell, "record": 0})
    run = run if "time" in run.dims else run.expand_dims("time")
    times, laws = run["time"].values, _laws(sweep, run, name)
    wanted = [k for k in (laws if time is None else time_positions(times, time)) if k in laws]
    if not wanted:
        raise NothingToPlot(
            f"the exact density of {name} is not known here. A diffusion's sweep holds it only for the first"
            " statistic, record and parameters, at up to six times; any other needs an exact filter of a"
            " continuous state, and seven or more quantiles or points of the cdf under [output]"
        )
    most = _MOST_TIMES if time is None else len(COLOURS)
    shown = [wanted[i] for i in np.linspace(0, len(wanted) - 1, min(most, len(wanted))).round().astype(int)]

    ax, has_clouds = axes(ax), False
    for k, colour in zip(shown, COLOURS, strict=False):
        points, normals = laws[k]
        x, scores = np.linspace(points[0], points[-1], _DRAWN_POINTS), PchipInterpolator(points, normals)
        heights = scores(x, 1) * np.exp(-(scores(x) ** 2) / 2) / np.sqrt(2 * np.pi)
        ax.plot(x, heights, color=colour, linewidth=1.4, label=literal(f"time {label('time', times[k])}"))
        if (cloud := _cloud(run.isel(time=k), name)) is not None:
            ax.stairs(*cloud, color=colour, **_HISTOGRAM)
            has_clouds = True
    if has_clouds:
        ax.plot([], [], color=GREY, **_HISTOGRAM, label="histogram of one run")
    ax.set_ylim(bottom=0)
    where = {dim: value for dim, value in sweep.where(cell).items() if has_clouds or dim in sweep.model_dims}
    numbers = {dim: run[dim].item() for dim in ("record", "record_name") if dim in run.coords}
    return finish(ax, name, "density of the exact filter", describe(where), describe(numbers))


def _laws(sweep: Sweep, run: xr.Dataset, name: str) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """By the time's position: increasing points, and the normal scores of the distribution function there."""
    pairs: list[tuple[Any, ...]] = []
    if sweep.has(*_STORED) and name == sweep.stored[0]:
        pairs.append(tuple(_values(run, variable, "density_point") for variable in _STORED))
    for kind in ("quantile", "cdf") if "exact" in run and "statistic" in run.dims else ():
        groups = grouped(sweep.estimated, kind)
        if labels := groups.get(name, groups.get(None) if name == sweep.stored[0] else None):
            values = _values(run.sel(statistic=list(labels.values())), "exact", "statistic")
            pairs.append((values, list(labels)) if kind == "quantile" else (list(labels), values))
    laws: dict[int, tuple[np.ndarray, np.ndarray]] = {}
    for pair in pairs:
        for k, (points, chances) in enumerate(zip(*np.broadcast_arrays(*pair), strict=True)):
            kept = np.isfinite(points) & (np.abs(chances - 0.5) < 0.5 - 1e-5)
            points, chances = np.sort(points[kept]), np.sort(chances[kept])
            if len(points) >= _FEWEST_POINTS and (np.diff(points) > 1e-9 * np.abs(points[1:])).all():
                laws.setdefault(k, (points, ndtri(chances)))
    return dict(sorted(laws.items()))


def _values(run: xr.Dataset, name: str, dim: str) -> np.ndarray:
    return load(run.variables[name]).set_dims({"time": run.sizes["time"], dim: run.sizes[dim]}).values


def _cloud(run: xr.Dataset, name: str) -> tuple[np.ndarray, np.ndarray] | None:
    """The heights and edges of the first kept replica's histogram, with Scott's width."""
    if "cloud" not in run or name not in (names := coordinate_names(run)):
        return None
    first = {"cloud_replica": 0, "coordinate": names.index(name)}
    x, weights = (load(at(run.variables[each], first)).values for each in ("cloud", "cloud_weight"))
    x, weights = x[weights > 0], weights[weights > 0] / np.nansum(weights)
    if len(x) < 2 or not np.ptp(x) > 0:
        return None
    width = 3.5 * np.sqrt(weights @ (x - weights @ x) ** 2) * (weights @ weights) ** (1 / 3)
    return np.histogram(x, int(np.clip(np.ptp(x) / width + 1, 3, 80)), weights=weights, density=True)
