"""What to run in production: the cheapest setting that reaches a target."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from analysis.advice.best_mesh import MeshAdvice
from analysis.advice.curve import LARGEST_N, fit_curve
from analysis.advice.parts import Parts, error_parts, floor_in_words, follows_N, variance_parts
from analysis.advice.support import Support
from analysis.advice.target import Target, each_series_note
from analysis.claims.accusations import Accusations, accusations
from analysis.claims.exponents import power_of_N
from analysis.claims.verdicts import FEWEST_REPLICAS
from analysis.data.arrays import Array, Index, at, broadcast
from analysis.data.status_counts import LOSSES, MOST_LOST
from analysis.data.sweep import Sweep
from analysis.estimates.cost import measured_seconds, ordered_costs, seconds_at
from analysis.estimates.intervals import level
from analysis.estimates.moments import is_estimated

_RESULTS = ("N_low", "N_high", "seconds", "seconds_low", "seconds_high", "extrapolated", "floor")


def advise(
    ds: xr.Dataset,
    *,
    rmse: float | None = None,
    loglik_variance: float | None = None,
    statistic: str | None = None,
    time: Any = None,
) -> pd.DataFrame:
    """Find the N at which each setting reaches a target, and rank the settings by their CPU time there.

    Give either `rmse` or `loglik_variance`. Each value of the model's swept parameters has a ranking of its
    own. A setting that fails a check of correctness gets no advice. In continuous time, where theory predicts
    the error at two or more values of M, a further row gives the M that reaches `rmse` at the least cost; and
    likewise for `substeps`, where the signal is seen only at some times.

    Args:
        ds: a sweep's dataset, from `sweeps.run` or `sweeps.open`, or a selection from it.
        rmse: the root mean square error that one run's estimate should have.
        loglik_variance: the variance that one run's log-likelihood should have; about 1 suits MCMC.
        statistic: the name of the statistic that `rmse` is for; by default the first.
        time: one label of the dataset's `time`; by default the last.

    Returns:
        A row for each setting, with its `rank`. `N` reaches the target and takes `seconds`; the columns that
        end in `_low` and `_high` give their ranges. `extrapolated` marks an N outside those measured, and
        `warning` says why it may miss the target. `floor` is the error that no N removes. Where no N can be
        advised, `rank` and `N` are missing, and `note` says why and what to run next.

    Raises:
        ValueError: unless there is one positive target, for one statistic and time of the dataset.
    """
    goal = Target.given(rmse, loglik_variance, statistic, time)
    sweep = goal.of(ds)
    suspects = accusations(sweep if time is None else Sweep(ds))
    return advice_of(sweep, suspects, goal.square, goal.is_variance, chooses_M=not goal.is_variance)


@np.errstate(all="ignore")
def advice_of(
    sweep: Sweep, suspects: Accusations, goal: float, variance_only: bool = False, chooses_M: bool = False
) -> pd.DataFrame:
    """For a `goal` for the mean square error of the sweep's first statistic, or for its variance."""
    sweep = sweep.only(sweep.statistics[:1])
    seconds, split = measured_seconds(sweep), variance_parts if variance_only else error_parts
    taken = ("rank", "note", "warning", *_RESULTS, *LOSSES)
    names = {dim: f"model_{dim}" if dim in taken else dim for dim in (*sweep.dims, *sweep.parameters)}
    rows = []
    for setting in sweep.indices(without="N"):
        line = {**setting, "time": 0, "statistic": 0}
        labels = {names[dim]: label for dim, label in sweep.where(line).items()}
        advice: dict[str, Any]
        if reason := suspects.against(setting):
            advice = {"extrapolated": False, "floor": 0.0, "warning": "", "note": not_recommended(reason)}
        elif not at(is_estimated(sweep), line):
            note = f"the method does not estimate {sweep.statistics[0]}"
            advice = {"extrapolated": False, "floor": 0.0, "warning": "", "note": note}
        else:
            advice = _advice(sweep, line, split(sweep, line), goal, at(seconds, line))
        if "N" in advice and (caution := suspects.caution(setting)):
            advice["note"] = "; ".join(filter(None, (advice["note"], caution)))
        rows.append(labels | advice | sweep.status_counts.at(line).lost)
    if chooses_M and sweep.mesh:
        lines = list(zip(sweep.indices(without="N"), rows, strict=True))
        for setting, M, advice in _by_theory(sweep, suspects, goal, seconds, lines):
            labels = {names[dim]: label for dim, label in sweep.where(setting).items()}
            labels[sweep.mesh] = type(sweep.labels[sweep.mesh][0])(M)
            rows.append(labels | advice | sweep.status_counts.at(setting).lost)
    settings = [name for dim, name in names.items() if dim != "N"]
    table = pd.DataFrame(rows, columns=[*settings, "N", *_RESULTS, *LOSSES, "note", "warning"])
    problems = [names[dim] for dim in sweep.dims if dim in sweep.model_dims or dim == "start"]
    table = _ranked(table.astype({"N": "Int64"}), problems)
    table.attrs = {"statistic": sweep.statistics[0], "time": sweep.times[0], "settings": settings}
    return table


def _by_theory(
    sweep: Sweep, suspects: Accusations, goal: float, seconds: Array, rows: list[tuple[Index, dict[str, Any]]]
) -> Iterator[tuple[Index, int, dict[str, Any]]]:
    """For each setting of the other options: its cheapest M and the advice, unless that M has a row already.

    Where the row of a rule extends a straight line beyond the sweep, the predicted error takes its place.
    """
    powers, lines = power_of_N(sweep, sweep.mesh_size), dict[Any, list[Any]]()
    for line, row in rows:
        lines.setdefault(tuple((dim, k) for dim, k in line.items() if dim != sweep.mesh), []).append(
            (line, row)
        )
    for key, group in lines.items():
        setting = dict(key) | {"time": 0, "statistic": 0}
        if _has_other_rule(sweep, setting) or any(suspects.against(line) for line, _ in group):
            continue
        advice = MeshAdvice(sweep, setting, goal, seconds)
        caution = next(filter(None, (suspects.caution(line) for line, _ in group)), "")
        for line, row in group:
            column, power = line[sweep.mesh], float(at(powers, line))
            if row["extrapolated"] and (found := advice.under_rule(column, power)):
                row |= found | {"note": "; ".join(filter(None, (found["note"], caution)))}
        if (best := advice.best()) and str(best[0]) not in map(str, sweep.labels[sweep.mesh]):
            yield setting, best[0], best[1] | {"note": "; ".join(filter(None, (best[1]["note"], caution)))}


def _has_other_rule(sweep: Sweep, setting: Index) -> bool:
    """Under which the variance, or the cost of a step, is no function of the mesh alone."""
    found = sweep.option("period", lambda label: "N" in str(label), True)
    return bool(at(found | (sweep.follows_rule("substeps") & (sweep.mesh == "M")), setting).any())


def not_recommended(reason: str) -> str:
    return f"not recommended, since {reason}"


def _advice(sweep: Sweep, line: Index, parts: Parts, goal: float, seconds: Array) -> dict[str, Any]:
    N, status_counts = sweep.N.values, sweep.status_counts.at(line)
    least, floor, most = parts.floor
    row: dict[str, Any] = {"extrapolated": False, "floor": math.sqrt(floor), "warning": ""}
    unfair = (status_counts.stopped_share > MOST_LOST).values
    found = level(parts.falling)
    enough = (found.replicas >= FEWEST_REPLICAS).values & ~unfair
    used = enough & ((found.low > 0) & np.isfinite(found.high)).values
    free = follows_N(sweep, line) or bool(at(sweep.is_quasi_random, line))  # the slope has to be measured
    if used.sum() <= free:
        return row | {"note": _why_no_curve(enough, unfair, found.measured.values)}

    support, needed = Support(sweep, line, parts.falling, used, free), np.full(3, np.inf)
    if support.has_limit or support.cells.sum() > 1:
        squares = parts.falling.at({"N": support.cells})
        curve = fit_curve(N[support.cells], squares, support.onset, support.limit)
        needed = np.array([curve.reaches(goal - part, side) for side, part in enumerate(parts.floor, -1)])
    if floor < goal and (objection := support.objection(needed[1])):
        return row | {"note": objection}
    if math.isinf(needed[1]):
        if floor < goal:
            return row | {"note": f"out of reach: the fitted error is still too large at N = {LARGEST_N:.0e}"}
        return row | {"note": "probably " * (least < goal) + floor_in_words(row["floor"], sweep.mesh)}

    notes = [parts.note, each_series_note(sweep)]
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
    if at(sweep.is_quasi_random, line):
        needed = 2 ** np.ceil(np.log2(needed))
        notes.append("raised to a power of two, between which Sobol points can be far less even")
    M = broadcast(at(sweep.mesh_size, line), sweep.N.sizes).fillna(1.0).values
    costs = [seconds_at(n, N, M, seconds.isel(quantile=k).values) for k, n in enumerate(needed)]
    row |= dict(zip(("N_low", "N", "N_high"), needed, strict=True))
    row |= dict(zip(("seconds_low", "seconds", "seconds_high"), ordered_costs(costs), strict=True))
    inside = N[used][0] <= needed[1] <= N[used][-1]
    warning = support.warning(needed[1])
    return row | {
        "extrapolated": not inside,
        "note": "; ".join(filter(None, (warning, *notes))),
        "warning": warning,
    }


def _why_no_curve(enough: np.ndarray, unfair: np.ndarray, measured: np.ndarray) -> str:
    if enough.any() and not measured[enough].any():
        return "the measured error is zero, so any N will do"
    if unfair.any():
        return f"over {MOST_LOST:.0%} of replicas died out or passed the cap; raise N or the cap"
    if enough.any():
        return "its rate has to be measured, which takes two values of N; add one"
    return f"too few finished replicas; a cell needs {FEWEST_REPLICAS}"


def _ranked(table: pd.DataFrame, problems: list[str]) -> pd.DataFrame:
    table = table.sort_values([*problems, "seconds", "floor"], kind="stable", ignore_index=True)
    costs = table.groupby(problems)["seconds"] if problems else table["seconds"]
    table.insert(0, "rank", costs.rank(method="first").astype("Int64"))
    return table
