"""What to run in production: the cheapest setting that reaches a target."""

import math
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from analysis.advice.cost import measured_seconds, seconds_at
from analysis.advice.curve import LARGEST_N, fit_curve
from analysis.advice.parts import Parts, error_parts, follows_N, variance_parts
from analysis.grid import CAPPED, DIED, DONE, LOSSES, Grid, lost
from analysis.intervals import level
from analysis.regime import remoteness
from analysis.report.text import figure
from analysis.verdicts import FEWEST_REPLICAS, MOST_LOST
from analysis.view import View

_RESULTS = ("N_low", "N_high", "seconds", "seconds_low", "seconds_high", "extrapolated", "floor")


@np.errstate(all="ignore")
def advise(
    ds: xr.Dataset,
    *,
    rmse: float | None = None,
    loglik_variance: float | None = None,
    statistic: str | None = None,
    time: Any = None,
) -> pd.DataFrame:
    """Rank the sweep's settings by the CPU time that one run needs to reach a target: a row for each.

    Give either `rmse`, for `statistic` (by default the first), or `loglik_variance`; `time` is by default
    the last. `N` reaches the target and takes `seconds`; `_low` and `_high` give their 95% intervals.
    `extrapolated` marks an N outside those measured. `floor` is the error that no N removes. Where no N
    can be advised, `rank` and `N` are missing and `note` says why. Swept model parameters pose different
    problems, so each of their values has a ranking of its own.
    """
    goal = _goal(rmse, loglik_variance, statistic)
    grid = Grid(ds)
    if rmse is None:
        statistic = "log_likelihood"
    view = View(grid, statistic, time)
    if len(view.times) > 1 or (statistic is not None and len(view.statistics) > 1):
        raise ValueError("advice is for one statistic at one time; name one of each")
    view = view.only(view.statistics[:1])
    seconds, split = measured_seconds(grid), variance_parts if rmse is None else error_parts
    names = {dim: f"model_{dim}" if dim in ("rank", "note", *_RESULTS, *LOSSES) else dim for dim in grid.dims}
    rows = [
        {names[dim]: label for dim, label in grid.where(line[0], without="N").items()}
        | _advice(view, line, split(view, line), goal, seconds[line])
        | lost(grid.counts[line])
        for line in grid.lines("N")
    ]
    settings = [names[dim] for dim in grid.dims if dim != "N"]
    table = pd.DataFrame(rows, columns=[*settings, "N", *_RESULTS, *LOSSES, "note"])
    table = _ranked(table.astype({"N": "Int64"}), [names[dim] for dim in _problems(grid)])
    table.attrs = {"statistic": view.statistics[0], "time": view.times[0], "settings": settings}
    return table


def _goal(rmse: Any, loglik_variance: Any, statistic: str | None) -> float:
    """The target as a squared error."""
    if (rmse is None) == (loglik_variance is None):
        raise ValueError("give one target: either rmse or loglik_variance")
    name, value = ("loglik_variance", loglik_variance) if rmse is None else ("rmse", rmse)
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be a positive number, not {value!r}")
    if rmse is None and statistic not in (None, "log_likelihood"):
        raise ValueError(f'loglik_variance is of the log-likelihood; for "{statistic}" give rmse')
    return float(value) if rmse is None else float(value) * float(value)


def _advice(view: View, line: np.ndarray, parts: Parts, goal: float, seconds: np.ndarray) -> dict[str, Any]:
    grid, N, counts = view.grid, view.grid.N[line], view.grid.counts[line]
    least, floor, most = parts.floor
    row: dict[str, Any] = {"extrapolated": False, "floor": math.sqrt(floor)}
    stopped = counts[:, CAPPED] + counts[:, DIED]
    unfair = stopped > MOST_LOST * (stopped + counts[:, DONE])
    found = level(parts.falling)
    enough = (found.replicas >= FEWEST_REPLICAS) & ~unfair
    used = enough & (found.low > 0) & np.isfinite(found.high)
    free = follows_N(view, line)
    if used.sum() <= free:
        return row | {"note": _why_no_curve(enough, unfair, found.measured)}

    onset = None if free else float((remoteness(view)[line, 0, 0] * N)[used][-1])
    curve = fit_curve(N[used], parts.falling.map(lambda array: array[used]), onset)
    needed = np.array([curve.reaches(goal - part, side) for side, part in enumerate(parts.floor, -1)])
    if math.isinf(needed[1]):
        if floor < goal:
            return row | {"note": f"out of reach: the fitted error is still too large at N = {LARGEST_N:.0e}"}
        remedy = "raise M" if "M" in grid.dims else "lower the bandwidth"
        hedge = "probably " * (least < goal)
        return row | {
            "note": f"{hedge}out of reach: no N takes the error below {figure(row['floor'])}; {remedy}"
        }

    notes = [parts.note]
    if needed[1] > N[used][-1] and (larger := N[unfair & (N[used][-1] < N)]).size:
        note = f"at N = {larger[0]:.0f}, over {MOST_LOST:.0%} of replicas died out or passed the cap"
        if needed[1] >= larger[0]:
            return row | {"note": f"{note}, and the target needs more; raise the cap"}
        notes.append(note)
    if most >= goal:
        notes.append("the floor may lie above the target")
    if unfair.any() and needed[0] < (safe := N[used][0]) and N[unfair][0] < safe:
        needed = np.maximum(needed, safe)
        notes.append(f"below N = {safe:.0f}, over {MOST_LOST:.0%} of replicas died out or passed the cap")
    M = np.nan_to_num(grid.numbers("M")[line], nan=1.0)
    costs = [seconds_at(n, N, M, quartile) for n, quartile in zip(needed, seconds.T, strict=True)]
    row |= dict(zip(("N_low", "N", "N_high"), needed, strict=True))
    row |= dict(zip(("seconds_low", "seconds", "seconds_high"), costs, strict=True))
    inside = N[used][0] <= needed[1] <= N[used][-1]
    return row | {"extrapolated": not inside, "note": "; ".join(filter(None, notes))}


def _why_no_curve(enough: np.ndarray, unfair: np.ndarray, measured: np.ndarray) -> str:
    if enough.any() and not measured[enough].any():
        return "the measured error is zero, so any N will do"
    if unfair.any():
        return f"over {MOST_LOST:.0%} of replicas died out or passed the cap; raise N or the cap"
    if enough.any():
        return "a rule needs results at two values of N; add one"
    return f"too few finished replicas; a cell needs {FEWEST_REPLICAS}"


def _problems(grid: Grid) -> list[str]:
    """The axes that change the question, not the method."""
    swept = grid.spec.get("grid", {}).get("model") or {}
    names = {f"model_{name}" if f"model_{name}" in grid.dims else name for name in swept}
    return [dim for dim in grid.dims if dim in names or dim == "start"]


def _ranked(table: pd.DataFrame, problems: list[str]) -> pd.DataFrame:
    table = table.sort_values([*problems, "seconds", "floor"], kind="stable", ignore_index=True)
    costs = table.groupby(problems)["seconds"] if problems else table["seconds"]
    table.insert(0, "rank", costs.rank(method="first").astype("Int64"))
    return table
