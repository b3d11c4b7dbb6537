"""Lᵖ errors."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from analysis.grid import LOSSES, Grid
from analysis.intervals import Sample, level
from analysis.moments import Moments, Slab, moments
from analysis.truth import PARTS, target, units
from analysis.view import View, remembered

_PRIOR_REPLICAS = 6


@np.errstate(all="ignore")
def errors(
    ds: xr.Dataset,
    *,
    statistic: str | Sequence[str] | None = None,
    time: Any = None,
    p: float = 2,
    part: str = "total",
) -> xr.Dataset:
    """The Lᵖ error of each cell over its replicas and records: `error`, and its 95% interval `low`, `high`.

    `truth_error` is the error of what it was measured against, `replicas` the number that it rests on, and
    `died`, `capped`, `failed` and `pending` count the others.

    `statistic` is a name, a list, or by default all; `time` a label, a list, "all", or by default the last.
    One name or one time leaves no dimension, as in `.sel`. In continuous time `part` may be "particle" or
    "discretisation".
    """
    grid = Grid(ds)
    check_arguments(grid, p, part)
    view = View(grid, statistic, time)
    columns = [_columns(view.only([name]), p, part) for name in view.statistics]
    dims = [*grid.dims, "time", "statistic"]
    arrays = {name: np.concatenate([column[name] for column in columns], axis=2) for name in columns[0]}
    variables = {name: (dims, array.reshape(*grid.shape, *array.shape[1:])) for name, array in arrays.items()}
    for name, status in LOSSES.items():
        variables[name] = (grid.dims, grid.counts[:, status].reshape(grid.shape))
    labels = {dim: np.atleast_1d(ds[dim].values) for dim in grid.dims}
    labels |= {"time": view.all_times[view.positions], "statistic": np.array(view.statistics, object)}
    result = xr.Dataset(variables, labels, {"p": p, "part": part})
    dropped = [dim for dim in grid.dims if dim not in ds.dims]
    dropped += ["time"] * (np.ndim(time) == 0 and str(time) != "all")
    dropped += ["statistic"] * isinstance(statistic, str)
    result = result.squeeze(dropped)
    for name in ("M_value", "period_value", "bandwidth_value"):
        if name in ds.variables:
            result.coords[name] = ds[name].variable.compute(scheduler="synchronous")
    return result.sortby("N") if "N" in result.dims else result


def check_arguments(grid: Grid, p: Any, part: str, against: str = "N") -> None:
    if not isinstance(p, Real) or not 1 <= float(p) <= 16:
        raise ValueError(f"p must be a number from 1 to 16, not {p!r}")
    if part not in PARTS:
        raise ValueError(f'part must be "total", "particle" or "discretisation", not {part!r}')
    if part == "discretisation" and "M" not in grid.dims:
        raise ValueError("this sweep has no M, so its error has no discretisation part")
    if against not in ("N", "M"):
        raise ValueError(f'against must be "N" or "M", not {against!r}')
    if against not in grid.dims:
        raise ValueError('this sweep has no M; use against="N"')


@remembered
def error_powers(view: View, p: float, part: str) -> Sample:
    """The mean of |error|ᵖ."""
    unit = units(view)
    if part == "discretisation":
        powers = np.abs((target(view, "particle").value - target(view, "total").value) / unit) ** p
        return Sample(powers, np.zeros_like(powers), np.ones_like(powers))
    truth = target(view, part).value

    def score(slab: Slab) -> np.ndarray:
        return np.abs((slab.values() - slab.take(truth)) / slab.take(unit)) ** p

    return steadied(moments(view, score), p)


def steadied(powers: Moments, p: float) -> Sample:
    """A few replicas tell little of the spread of |error|ᵖ, so lean towards that of a normal error."""
    sample = powers.means()
    normal = math.sqrt(math.pi) * math.gamma(p + 0.5) / math.gamma((p + 1) / 2) ** 2 - 1
    weight = _PRIOR_REPLICAS / (_PRIOR_REPLICAS + sample.total(sample.n - 1)[..., None])
    prior = normal * sample.over_records(sample.mean)[..., None] ** 2 / sample.n
    return Sample(sample.mean, (1 - weight) * sample.noise + weight * prior, sample.n)


def truth_error(view: View, part: str) -> np.ndarray:
    """(cell, time, statistic, record): the error of what this part is measured against."""
    if part == "discretisation":
        return np.hypot(target(view, "particle").error, target(view, "total").error) / units(view)
    return target(view, part).error / units(view)


def _columns(view: View, p: float, part: str) -> dict[str, np.ndarray]:
    sample = error_powers(view, p, part)
    interval = level(sample).map(lambda power: power ** (1 / p))
    own_error = np.sqrt(sample.over_records(truth_error(view, part) ** 2))
    view.memory.clear()  # over many times these are large
    return {
        "error": interval.measured,
        "low": interval.low,
        "high": interval.high,
        "truth_error": own_error,
        "replicas": interval.replicas.astype(int),
    }
