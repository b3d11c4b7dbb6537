"""Describe in words the best setting for its CPU time, and the likelihood at the best point."""

import numpy as np

from analysis.advice import advice_of
from analysis.data.arrays import at
from analysis.data.likelihood_test import likelihood_fault
from analysis.data.sweep import Sweep
from analysis.data.truth import limit, noise_term, target
from analysis.estimates.errors import error_powers
from analysis.estimates.likelihood import CUT_SHORT, is_cut_short, second_value
from analysis.estimates.moments import value_variances
from analysis.report.summary import Summary
from analysis.text import describe, duration, figure, printable, some_of, to_its_error

_FAR = 4  # standard errors


def main_problem(summary: Summary) -> dict[str, int]:
    """Where settings are compared: at the best point or else the first, and from the model's own start."""
    sweep, points = summary.sweep, summary.surface
    problem = dict.fromkeys((dim for dim in sweep.dims if dim in (*sweep.model_dims, "start")), 0)
    return {**problem, **(sweep.baseline("start") or {}), **(points.best if points else {})}


def cheapest(summary: Summary) -> str:
    """Advice for an error that about half the settings reach within the sweep, at the best point if any."""
    sweep, points = summary.sweep.only(summary.sweep.statistics[:1]), summary.surface
    if not sweep.has("seconds"):
        return ""
    problem = main_problem(summary)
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
        at_the_best = points and points.names and points.results.best.any()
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
        sentences.append(f"It cannot be told from {some_of(tied)}.")
    if rest and rest[-1]["seconds_low"] > first["seconds_high"]:
        ratio = figure(rest[-1]["seconds"] / first["seconds"], 2)
        sentences.append(f"The dearest, {names[-1]}, takes {ratio} times as long.")
    if unranked := len(table) - len(rows):
        sentences.append(f"{unranked:,} of {len(table):,} settings are not ranked; `bips advise` says why.")
    return " ".join(sentences + [f"Note: {printable(first['note'])}."] * bool(first["note"]))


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
    place = "There" if best.best else f"At {describe(points.place(row))}"
    text = f"{f'{place}, with' if points.names else 'With'} {setting}, {subject} is {value}"
    text += f" (standard error {figure(best.standard_error, 2)})" * bool(np.isfinite(best.standard_error))
    truth = target(sweep.only(["log_likelihood"]), "total").at({**points.setting, **points.best})
    if points.truth == "exact" and (own_error := truth.error.values.sum()) > best.standard_error:
        exact += f" (numerical error {figure(own_error, 2)})"
    text += f"; the {points.truth} value is {exact}." if np.isfinite(best.exact) else "."
    tends_to = limit(sweep.only(["log_likelihood"])).at({**points.setting, **points.best})
    noise = at(noise_term(sweep), {**points.setting, **points.best})
    own, blur = (tends_to.value + noise).values.sum(), tends_to.error.values.sum()
    has_M, is_own = (
        sweep.mesh and at(sweep.takes(sweep.mesh), points.setting),
        at(sweep.is_own_method, points.setting),
    )
    if has_M and np.isfinite(own) and not is_own:
        here = "At this M" if sweep.mesh == "M" else "With these substeps"
        text += f" {here} it tends to {to_its_error(own, best.standard_error)}."
    elif has_M and np.isfinite(best.mesh_error):
        text += f" The mesh adds an error of about {figure(best.mesh_error, 2)}."
    elif has_M:
        text += f" That leaves out the error of the mesh, which {second_value(sweep.mesh)} would measure."
    if "start" in labels and not at(sweep.is_default("start"), points.setting):
        text += " That is from the wrong start, and not from the model's own."
    if at(sweep.added_noise, points.setting) > 0:
        text += " The bandwidth makes the estimate that of a noisier signal than the model's."
    if is_cut_short(sweep):
        text += f" It is not that of all the data: {CUT_SHORT}."
    is_far = points.truth == "exact" and abs(best.value - own) > _FAR * best.standard_error + 2 * blur
    if is_far := is_far and not best.warning:
        text += " It is further from its limit than its standard error can explain."
    misstated = "the model's log_likelihood is not the density of what its observe draws"
    accused = summary.against_the_likelihood or misstated * bool(likelihood_fault(sweep))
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
