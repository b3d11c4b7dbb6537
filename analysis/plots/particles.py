"""The particles of one run: where they are, and from whom they descend."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from analysis.data.arrays import at, load
from analysis.data.cells import Cells
from analysis.plots.choices import NothingToPlot, coordinate_names, finest_first, one_cell
from analysis.plots.style import COLOURS, axes, colour_of, finish
from analysis.plots.ticks import time_axis
from analysis.text import describe, printable

_MOST_TIMES, _FEW_POINTS = 65, 4096  # a small cloud is drawn at more times, up to so many points in all
_MOST_VALUES = 2**22
_MOST_DRAWN = 300  # particles at each time


def cloud(ds: xr.Dataset, ax: Axes | None = None, *, coordinate: Any = 0) -> Axes:
    """Draw one run's particles, with areas in proportion to their weights.

    The run is the first replica whose particles were kept, at the smallest N.

    Args:
        ds: a sweep's dataset, from `sweeps.run` or `sweeps.open`, or a selection from it.
        ax: the matplotlib axes to draw on; by default those of a new figure.
        coordinate: a coordinate of the state, by its label, such as "x[2]", or its position. One is drawn
            against time. A pair is drawn in its plane, darker as time goes on.

    Returns:
        The axes.

    Raises:
        ValueError: if no particles were kept (set `clouds = [0]` under `[output]`), or there is no such
            coordinate.
    """
    run, remarks = _first_run(ds)
    pair = [_position(run, each) for each in ([coordinate] if np.ndim(coordinate) == 0 else coordinate)]
    if len(pair) not in (1, 2):
        raise ValueError(f"coordinate must be one or a pair, not {coordinate!r}")
    states, weights = [_read(run, "cloud", c) for c in pair], _read(run, "cloud_weight")
    alive = np.isfinite(states[0])
    t, i = np.nonzero(_thinned(alive))
    areas = np.minimum(7 * weights[t, i] * alive.sum(axis=1)[t], 300) + 0.3
    ax = axes(ax)
    look: dict[str, Any] = {"s": areas, "linewidths": 0, "alpha": 0.45, "rasterized": len(t) > 2000}
    remarks.append(f"{_MOST_DRAWN} particles of each cloud" * int(len(t) < alive.sum()))
    if len(pair) == 2:
        ax.scatter(states[0][t, i], states[1][t, i], c=t, cmap="viridis_r", **look)
        return finish(ax, _name(run, pair[0]), _name(run, pair[1]), *remarks, "darker is later")
    ax.scatter(time_axis(ax, run)[t], states[0][t, i], color=COLOURS[0], **look)
    return finish(ax, "time", _name(run, pair[0]), *remarks)


def genealogy(ds: xr.Dataset, ax: Axes | None = None, *, coordinate: int | str = 0) -> Axes:
    """Draw one run's particles joined to their parents, with the ancestors of the last ones in colour.

    Args:
        ds: a sweep's dataset, from `sweeps.run` or `sweeps.open`, or a selection from it.
        ax: the matplotlib axes to draw on; by default those of a new figure.
        coordinate: a coordinate of the state, by its label, such as "x[2]", or its position.

    Returns:
        The axes.

    Raises:
        ValueError: if no particles were kept (set `clouds = [0]` under `[output]`), or there is no such
            coordinate.
    """
    run, remarks = _first_run(ds)
    coordinate = _position(run, coordinate)
    states, parents = _read(run, "cloud", coordinate), _read(run, "cloud_parent").astype(int)
    if len(states) < 2:
        raise NothingToPlot('only one time was recorded; set times = "all" under [output]')
    born = np.isfinite(states) & (parents >= 0)
    born[0] = False
    ancestral = np.zeros_like(born)
    last = np.flatnonzero(np.isfinite(states).any(axis=1))[-1]
    ancestral[last] = _thinned(born)[last]
    for step in range(last, 1, -1):
        ancestral[step - 1, parents[step, ancestral[step] & born[step]]] = True

    ax = axes(ax)
    x = time_axis(ax, run)
    for chosen, colour, width, name in (
        (_thinned(born) & ~ancestral, "#c4c4c4", 0.4, "other lines"),
        (ancestral & born, colour_of(ax, "ancestors", 1), 0.8, "ancestors of the last cloud"),
    ):
        t, i = np.nonzero(chosen)
        ends = np.stack([x[t - 1], states[t - 1, parents[t, i]], x[t], states[t, i]], axis=1)
        lines = LineCollection(list(ends.reshape(-1, 2, 2)), colors=colour, linewidths=width, label=name)
        lines.set_rasterized(len(t) > 2000)
        ax.add_collection(lines)
    ax.autoscale()
    thinned = f"{_MOST_DRAWN} particles of each cloud" * int(born.sum(axis=1).max() > _MOST_DRAWN)
    return finish(ax, "time", _name(run, coordinate), *remarks, thinned, legend="below")


def _read(run: xr.Dataset, name: str, coordinate: int = 0) -> np.ndarray:
    return load(at(run.variables[name], {"coordinate": coordinate})).set_dims(["time", "particle"]).values


def _position(run: xr.Dataset, coordinate: Any) -> int:
    names, wanted = coordinate_names(run), np.asarray(coordinate).tolist()
    if wanted in names:
        return names.index(wanted)
    if wanted in range(len(names)):
        return int(wanted)
    raise ValueError(
        f"there is no coordinate {wanted!r}; the state's run from 0 to {len(names) - 1}, and are labelled"
        f" {printable(', '.join(names), 200)}"
    )


def _name(run: xr.Dataset, coordinate: int) -> str:
    return coordinate_names(run)[coordinate]


def _first_run(ds: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """The last times of one replica whose clouds were kept, and remarks that say which."""
    cells = Cells(ds)
    if "cloud" not in ds:
        raise NothingToPlot("no particles were kept; set clouds = [0] under [output]")
    kept = np.atleast_1d(ds["cloud_replica"].values)
    replicas = np.atleast_1d(ds["replica"].values) if "replica" in ds.coords else np.arange(cells.replicas)
    positions = np.flatnonzero(np.isin(replicas, kept))
    ready = cells.has_values.isel(replica=positions) & ~cells.is_own_method
    candidates = finest_first(cells, cells.indices(ready.any(["record", "replica"])))
    if not candidates:
        raise NothingToPlot("no replica whose particles are kept has finished")
    cell = min(candidates, key=lambda index: index["N"])
    record, position = np.argwhere(ready[cell].values)[0]
    replica = replicas[positions[position]]
    times = min(
        max(_MOST_TIMES, _FEW_POINTS // int(at(cells.N, cell))), max(2, _MOST_VALUES // ds.sizes["particle"])
    )
    run = one_cell(cells, {**cell, "record": record, "cloud_replica": kept.tolist().index(replica)})
    if "time" not in run.dims:
        run = run.expand_dims("time")
    # A replica that stopped has no particles after that.
    filled = np.flatnonzero(load(run["cloud_weight"].variable.isel(particle=0).notnull()).values)
    if not len(filled):
        raise NothingToPlot("the kept replica stopped before the first output time")
    stop = filled[-1] + 1
    which = describe(cells.where(cell) | {"replica": replica.item()})
    run = run.isel(time=slice(max(0, stop - times), stop))
    return run, [which, f"its last {times} times" * int(stop > times)]


def _thinned(present: np.ndarray) -> np.ndarray:
    """Evenly spaced particles of each time, and no more than can be told apart."""
    share = np.minimum(1, _MOST_DRAWN / np.maximum(present.sum(axis=1, keepdims=True), 1))
    return present & (np.diff(np.floor(present.cumsum(axis=1) * share), axis=1, prepend=0) > 0)
