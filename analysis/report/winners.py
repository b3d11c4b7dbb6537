"""In sentences: the setting that is best for its CPU time, the best point, and the likelihood there."""

import numpy as np
import pandas as pd

from analysis.advice import advice_of
from analysis.data.arrays import at
from analysis.data.sweep import Sweep
from analysis.data.truth import limit, target
from analysis.estimates.errors import error_powers
from analysis.estimates.likelihood import CUT_SHORT, is_cut_short
from analysis.estimates.moments import value_variances
from analysis.report.summary import Summary
from analysis.text import counted, describe, duration, figure, listed, printable, to_its_error

_MOST_NAMED = 3
_FAR = 4  # standard errors


def cheapest(summary: Summary) -> str:
    """Advice for an error that about half the settings reach within the sweep, at the best point if any."""
    sweep, points = summary.sweep.only(summary.sweep.statistics[:1]), summary.surface
    if not sweep.has("seconds"):
        return ""
    problem = dict.fromkeys((dim for dim in sweep.dims if dim in (*sweep.model_dims, "start")), 0)
    problem |= sweep.baseline("start") or {}
    problem |= points.best if points else {}
    if not (goal := _typical_error(sweep, problem)) > 0:
        return ""
    name = sweep.statistics[0]
    is_one_of_many = any(sweep.sizes[dim] > 1 for dim in problem)
    posed = Sweep(sweep.ds.isel(problem, missing_dims="ignore"), name) if is_one_of_many else sweep
    table = advice_of(posed, summary.accusations.at(problem), goal**2)
    settings = [dim for dim in table.attrs["settings"] if table[dim].nunique() > 1]
    rows = table[table["rank"].notna()].to_dict("records")
    aim = f"an RMS error of {goal:g} in {printable(name, 60)}"
    if is_one_of_many:
        at_the_best = points and points.names and points.best
        aim += " at the best point" if at_the_best else f" (at {describe(sweep.where(problem))})"
    if not rows:
        return f"No setting can be advised for {aim}: {printable(table.note[0])}."
    (first, *rest), names = rows, [describe({dim: row[dim] for dim in settings}) for row in rows]
    price = f"N = {first['N']:,} and {duration(first['seconds'])} a run"
    if len(table) == 1:
        sentences = [f"There is only one setting. For {aim} it takes {price}."]
    else:
        sentences = [f"For {aim}, {names[0]} is best for its CPU time: {price}."]
    tied = [
        name for name, row in zip(names[1:], rest, strict=True) if row["seconds_low"] <= first["seconds_high"]
    ]
    if tied:
        sentences.append(f"It cannot be told from {_some(tied)}.")
    if rest and rest[-1]["seconds_low"] > first["seconds_high"]:
        ratio = figure(rest[-1]["seconds"] / first["seconds"], 2)
        sentences.append(f"The dearest, {names[-1]}, takes {ratio} times as long.")
    if unranked := len(table) - len(rows):
        sentences.append(f"{unranked:,} of {len(table):,} settings are not ranked; `bips advise` says why.")
    return " ".join(sentences + [f"Note: {printable(first['note'])}."] * bool(first["note"]))


def best_point(summary: Summary) -> str:
    points = summary.surface
    if points is None or not points.names or points.results.empty:
        return ""
    results = points.results.sort_values("value", ascending=False, kind="stable")
    (best, *others), near = results.index, results[results.near].iloc[1:]
    place = describe(points.place(best))
    sentences = [f"Of {len(points.cells):,} points, the likelihood is highest at {place}."]
    if rivals := [describe(points.place(row)) for row in near.index[near.warning == ""]]:
        sentences.append(f"Monte Carlo error cannot tell it from {_some(rivals)}.")
    if unsure := int((near.warning != "").sum()):
        sentences.append(f"At {counted(unsure, 'other point')} the estimate is too unsure to rule it out.")
    if others and near.empty:
        gap = figure(results.value[best] - results.value[others[0]], 2)
        sentences.append(f"The next is lower by {gap} in the log, which is beyond Monte Carlo error.")
    if edges := [printable(name, 60) for name in points.names if _is_at_an_end(points.tried[name], best)]:
        sentences.append(f"It lies at the edge of the values tried for {listed(edges)}.")
    if results.exact.notna().all() and (truly := results.exact.idxmax()) != best:
        sentences.append(f"The {points.truth} value is highest at {describe(points.place(truly))}.")
    if impossible := int((points.others.value == -np.inf).sum()):
        sentences.append(f"At {counted(impossible, 'point')}, left out of the table, the estimate is zero.")
    if unknown := int(points.others.value.isna().sum()):
        sentences.append(f"{unknown:,} of the points have no value yet.")
    return " ".join(sentences)


def likelihood(summary: Summary) -> tuple[str, str]:
    """The sentences, and the verdict whose colour they take."""
    points, sweep = summary.surface, summary.sweep
    if points is None:
        return "", ""
    if points.results.empty:
        reason = max(points.others.warning) or "some record has no finished replica"
        return f"There is no estimate: {reason}.", "inconclusive"
    row = points.results.value.idxmax()
    best, labels = points.results.loc[row], sweep.where(points.setting)
    setting = describe({dim: value for dim, value in labels.items() if sweep.sizes[dim] > 1 or dim == "N"})
    summed = f", summed over {sweep.records:,} {'series' if sweep.records_are_given else 'records'},"
    subject = "the log of the mean likelihood" + summed * (sweep.records > 1)
    value, exact = (to_its_error(number, best.standard_error) for number in (best.value, best.exact))
    text = f"{'There, with' if points.names else 'With'} {setting}, {subject} is {value}"
    text += f" (standard error {figure(best.standard_error, 2)})" * bool(np.isfinite(best.standard_error))
    text += f"; the {points.truth} value is {exact}." if np.isfinite(best.exact) else "."
    tends_to = limit(sweep.only(["log_likelihood"])).at({**points.setting, **points.best})
    own, blur = tends_to.value.values.sum(), tends_to.error.values.sum()
    if "M" in sweep.dims and np.isfinite(own):
        text += f" At this M it tends to {to_its_error(own, best.standard_error)}."
    if "start" in labels and not at(sweep.is_default("start"), points.setting):
        text += " That is from the wrong start, and not from the model's own."
    if at(sweep.added_noise, points.setting) > 0:
        text += " The bandwidth makes the estimate that of a noisier signal than the model's."
    if is_cut_short(sweep):
        text += f" It is not that of all the data: {CUT_SHORT}."
    is_far = points.truth == "exact" and abs(best.value - own) > _FAR * best.standard_error + 2 * blur
    if is_far := is_far and not best.warning:
        text += " It is further from its limit than its standard error can explain."
    accused = printable(summary.accusations.against({**points.setting, **points.best}))
    if reasons := "; ".join(filter(None, (accused, best.warning))):
        text += f" Do not rely on it: {reasons}."
    return text, "disagrees" if is_far or accused else "inconclusive" * bool(best.warning)


def _typical_error(sweep: Sweep, problem: dict[str, int]) -> float:
    """The median over settings of each one's least error, rounded up to one digit."""
    squares = value_variances(sweep).overall
    if np.isfinite(target(sweep, "total").value).any():
        squares = error_powers(sweep, 2, "total").overall
    error = float(np.sqrt(squares[problem].min("N").median()))
    if not 1e-150 < error < np.inf:
        return np.nan
    unit = 10.0 ** np.floor(np.log10(error))
    return float(f"{np.ceil(error / unit) * unit:.1g}")


def _is_at_an_end(values: pd.Series, row: int) -> bool:
    return values.dtype.kind in "iuf" and values.nunique() > 2 and values[row] in (values.min(), values.max())


def _some(names: list[str]) -> str:
    names = [f"({name})" if "," in name else name for name in names]
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED - 1 :] = [f"{len(names) - _MOST_NAMED + 1:,} others"]
    return listed(names, "or")
