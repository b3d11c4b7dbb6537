"""Results as tables of text, which the terminal and the page both print."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import or_
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from analysis.claims.findings import Finding
from analysis.claims.variances import scaled_variances, variances_if_ordered
from analysis.claims.verdicts import Check
from analysis.data.arrays import Array, at, load
from analysis.data.labels import plain
from analysis.data.sweep import Sweep
from analysis.data.truth import target
from analysis.estimates.errors import error_powers, lp_error, predicted_error
from analysis.estimates.intervals import level
from analysis.estimates.likelihood import by_record
from analysis.estimates.moments import value_moments
from analysis.estimates.prediction import variance_and_bias
from analysis.estimates.surface import Surface
from analysis.text import (
    describe,
    duration,
    expectation,
    figure,
    label,
    measurement,
    printable,
    to_its_error,
    varying,
)

BEST_SETTING = "best setting"  # a column whose labels name their own options, as "N = 100" does
_FIRST = {"time": 0, "statistic": 0}


@dataclass(frozen=True)
class Line:
    labels: list[str]
    numbers: list[str]
    verdict: str = ""
    note: str = ""


@dataclass(frozen=True)
class Sheet:
    """Labels that are the same in every line stand once, in `common`."""

    title: str
    common: str
    dims: list[str]
    headers: list[str]
    lines: list[Line] = field(repr=False)

    def first(self, most: int) -> list[Line]:
        """At most so many lines, in their order; those that disagree are the last to be left out."""
        by_need = sorted(range(len(self.lines)), key=lambda i: self.lines[i].verdict != "disagrees")
        return [self.lines[i] for i in sorted(by_need[:most])]


def check_sheet(checks: Sequence[Check]) -> Sheet:
    """For checks of one name."""
    for dim in reversed(_columns([check.where for check in checks])):
        labels: list[Any] = list(dict.fromkeys(check.where.get(dim) for check in checks))
        if all(isinstance(value, int | float) for value in labels):  # a store that has grown is unsorted
            labels.sort()
        order = {value: i for i, value in enumerate(labels)}
        checks = sorted(checks, key=lambda check: order[check.where.get(dim)])
    results = []
    for check in checks:
        ends = check.low, check.high
        numbers = [*measurement(check.measured, *ends), expectation(check.expected, *ends)]
        results.append((numbers, "" if pd.isna(check.expected) else check.verdict, check.note))
    name, places = checks[0].name, [check.where for check in checks]
    title = TITLES.get(name, name.replace("_", " ").capitalize())
    return _sheet(title, places, ["measured", "95% interval", "theory"], results)


@np.errstate(all="ignore")
def estimate_sheet(sweep: Sweep) -> Sheet | None:
    """Each cell's mean, the standard deviation of one replica, and the exact value if there is one."""
    found, places, results = value_moments(sweep).at({"time": 0}), [], []
    means, spreads = found.means().overall, level(found.variances()).through(np.sqrt)
    truth = found.means().over_records(at(target(sweep, "total").value, {"time": 0}))
    centres = {"mean": means}
    if np.isfinite(truth).any():
        centres["exact" if np.isfinite(sweep.read("exact_log_likelihood")).any() else "reference"] = truth
    for s, statistic in enumerate(sweep.statistics):
        columns = [
            at(x, {"statistic": s}) for x in (spreads.measured, spreads.low, spreads.high, *centres.values())
        ]
        for cell, (sd, low, high, *centre) in sweep.rows(np.isfinite(means.isel(statistic=s)), columns):
            values = [measurement(x, 0, sd / 10)[0] for x in centre]
            places.append(sweep.where(cell) | {"statistic": statistic})
            results.append(([*values, *measurement(sd, low, high)], "", ""))
    title = "The estimates, and their spread over replicas"
    title += f", averaged over {sweep.records:,} records" * (sweep.records > 1)
    return _sheet(title, places, [*centres, "std. dev.", "its 95% interval"], results) if places else None


@np.errstate(all="ignore")
def order_sheet(sweep: Sweep) -> Sheet | None:
    """At the largest N of each setting whose order has no formula."""
    if not (references := variances_if_ordered(sweep)):
        return None
    measured, places, results = scaled_variances(sweep)[0], [], []
    known = reduce(or_, map(np.isfinite, references.values())) & np.isfinite(measured.measured)
    for s, statistic in enumerate(sweep.statistics):
        for cell in sweep.indices(sweep.largest & at(known, {"time": 0, "statistic": s})):
            entry = {**cell, "time": 0, "statistic": s}
            value, low, high = (float(at(x, entry)) for x in (measured.measured, measured.low, measured.high))
            others = [expectation(float(at(limit, entry)), low, high) for limit in references.values()]
            places.append(sweep.where(cell) | {"statistic": statistic})
            results.append(([*measurement(value, low, high), *others], "", ""))
    title = "N times the variance in the given order, which has no formula, beside the other orders' limits"
    headers = ["measured", "95% interval", *(f"if {order}" for order in references)]
    return _sheet(title, places, headers, results) if places else None


@np.errstate(all="ignore")
def is_predicted(sweep: Sweep) -> Array:
    """For each cell in continuous time: whether theory predicts the error of the first statistic."""
    if not sweep.mesh:
        return xr.Variable((), False)
    return at(predicted_error(sweep.only(sweep.statistics[:1]), 2, "total") > 0, _FIRST)


@np.errstate(all="ignore")
def prediction_sheet(sweep: Sweep) -> Sheet | None:
    """It has no verdicts, since the checks of the variance and the bias judge its two parts."""
    if not (known := is_predicted(sweep)).any():
        return None
    sweep, places, results = sweep.only(sweep.statistics[:1]), [], []
    found, predicted = lp_error(sweep, 2, "total"), predicted_error(sweep, 2, "total")
    mesh = np.sqrt(error_powers(sweep, 2, "total").over_records(variance_and_bias(sweep)[1] ** 2))
    arrays = (found.measured, found.low, found.high, predicted, mesh)
    for cell, (value, low, high, due, floor) in sweep.rows(known, [at(x, _FIRST) for x in arrays]):
        places.append(sweep.where(cell) | {"statistic": sweep.statistics[0]})
        results.append(
            ([*measurement(value, low, high), expectation(due, low, high), figure(floor, 2)], "", "")
        )
    headers = ["measured", "95% interval", "predicted", "from the mesh"]
    return _sheet("The RMS error, beside that which theory predicts", places, headers, results)


def point_sheet(points: Surface | None) -> Sheet | None:
    """The model's parameters, from the highest likelihood down."""
    if points is None or not points.names or points.results.empty:
        return None
    rows = points.results.sort_values("value", ascending=False, kind="stable")
    near = rows.near & np.isfinite(rows.mesh_error) & (not points.is_misstated)
    marks = np.select([rows.best, rows.warning != "", near], ["best", "unreliable", "near best"], "").tolist()
    places = points.labels.loc[rows.index].astype(object).to_dict("records")
    return _likelihood_sheet("The log-likelihood at each point", places, rows, marks, points.truth)


@np.errstate(all="ignore")
def series_sheet(sweep: Sweep, points: Surface | None) -> Sheet | None:
    """The terms of the total, at the best point."""
    if points is None or points.results.empty or sweep.records < 2 or not sweep.records_are_given:
        return None
    cell = {**points.setting, **points.best, "time": 0}
    each = by_record(sweep.only(["log_likelihood"]))[0].at(cell)
    rows = pd.DataFrame({name: array.values for name, array in each.values().items()})
    names = plain(load(sweep.ds.variables["record_name"]).values)
    places, marks = [sweep.where(cell) | {"series": name} for name in names], [""] * len(rows)
    return _likelihood_sheet("The log-likelihood of each series", places, rows, marks, points.truth)


def _likelihood_sheet(
    title: str, places: list[Any], rows: pd.DataFrame, marks: list[str], truth: str
) -> Sheet:
    headers = ["estimate", "std. error", truth][: 3 if rows.exact.notna().any() else 2]
    results = []
    for row, mark in zip(rows.itertuples(), marks, strict=True):
        value, exact = (to_its_error(number, row.standard_error) for number in (row.value, row.exact))
        results.append(([value, figure(row.standard_error, 2), exact][: len(headers)], mark, row.warning))
    return _sheet(title, places, headers, results)


def finding_sheet(findings: Sequence[Finding]) -> Sheet | None:
    places = [{"finding": finding.name} | finding.where for finding in findings]
    results: list[tuple[list[str], str, str]] = [([], "", finding.text) for finding in findings]
    return _sheet("Where N is too small", places, [], results) if findings else None


def advice_sheet(advice: pd.DataFrame, target: str) -> Sheet:
    rows = advice.to_dict("records")
    results = []
    for row in rows:
        numbers = ["-", "", "-", ""]
        if not pd.isna(row["N"]):
            numbers = [
                f"{row['N']:,}{'*' if row['extrapolated'] else ' '}",
                f"{row['N_low']:,.0f} to {row['N_high']:,.0f}",
                duration(row["seconds"]),
                f"{duration(row['seconds_low'])} to {duration(row['seconds_high'])}",
            ]
        results.append((numbers, "", row["note"]))
    places = [{dim: row[dim] for dim in advice.attrs["settings"]} for row in rows]
    title = f"To reach {target} at time {label('time', advice.attrs['time'])}, cheapest first"
    return _sheet(title, places, ["N", "95% interval", "CPU time", "its range"], results)


def _sheet(
    title: str,
    places: Sequence[Mapping[str, Any]],
    headers: list[str],
    results: Sequence[tuple[list[str], str, str]],
) -> Sheet:
    dims = _columns(places)
    common = describe({dim: value for dim, value in places[0].items() if dim not in dims})
    lines = [
        Line([label(dim, place.get(dim)) for dim in dims], numbers, verdict, printable(note))
        for place, (numbers, verdict, note) in zip(places, results, strict=True)
    ]
    return Sheet(title, common, [printable(dim, 60) for dim in dims], headers, lines)


def _columns(places: Sequence[Mapping[str, Any]]) -> list[str]:
    return sorted(varying(places), key=lambda dim: (dim != "statistic", dim == "N"))


TITLES = {
    "agreement": "Difference from a cell with the same limit, in standard deviations",
    "rate": "Slope of the log RMS error on log N",
    "rate_l1": "Slope of the log mean absolute error on log N",
    "rate_l4": "Slope of the log L4 error on log N",
    "particle_rate": "Slope of the particle error in N",
    "particle_rate_in_M": "Slope of the particle error in M",
    "discretisation_rate": "Slope of the discretisation error in the number of steps",
    "cdf_rate": "Slope of the largest error of the distribution function",
    "clt_variance": "N times the variance, against its exact limit",
    "bias": "Bias, in standard deviations of the estimate",
    "bias_rate": "Slope of the log bias on log N",
    "exact_bias": "N times the bias, against its exact value",
    "unbiased_likelihood": "Mean of the estimated over the exact likelihood",
    "normality": "Largest gap from the normal distribution function",
    "covariance": "N times the covariance, against its exact limit",
    "path_variance": "N times the variance of a mean over paths",
    "path_bias": "Bias of a mean over paths, in standard deviations",
    "single_run_variance": "N times the variance that one run's genealogy gives",
    "population_martingale": "Mean of population / N",
    "population_bound": "N times the mean square of (population / N - 1), against its bound",
    "population_variance": "N times the mean square of (population / N - 1), against its limit",
    "extinction": "Chance of dying out, against its bound",
    "stability": "Distance between filters from two starts, over its bound",
    "forgetting": "Share of a wrong start's error that is left",
    "uniform_in_time": "Power of time by which the mean square error grows",
    "tail_probability": "Tail probability, against its exact value",
    "tail_rate": "Large-deviation rate of the tail",
    "smoother_rate": "Slope of a smoother's log RMS error on log N",
    "smoother_bias": "Bias of a smoother, in standard deviations",
    "variance_saved": "Variance over that under plain mutation",
    "regularisation": "Error with regularisation over that without",
}
