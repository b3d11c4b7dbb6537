"""Results as tables of text, which the terminal and the page both print."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from analysis.claims.verdicts import Check
from analysis.data.sweep import Sweep
from analysis.estimates.intervals import level
from analysis.estimates.moments import value_moments
from analysis.text import describe, duration, label, measurement, printable, varying

TITLES = {
    "rate": "Slope of the log RMS error on log N",
    "rate_l1": "Slope of the log mean absolute error on log N",
    "rate_l4": "Slope of the log L4 error on log N",
    "particle_rate": "Slope of the particle error in N",
    "particle_rate_in_M": "Slope of the particle error in M",
    "discretisation_rate": "Slope of the discretisation error in M",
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
    "variance_saved": "Variance over that under plain mutation",
    "regularisation": "Error with regularisation over that without",
}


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
    results = [
        (
            [*measurement(check.measured, check.low, check.high), _expected(check)],
            "" if pd.isna(check.expected) else check.verdict,
            check.note,
        )
        for check in checks
    ]
    name, places = checks[0].name, [check.where for check in checks]
    title = TITLES.get(name, name.replace("_", " ").capitalize())
    return _sheet(title, places, ["measured", "95% interval", "theory"], results)


@np.errstate(all="ignore")
def estimate_sheet(sweep: Sweep) -> Sheet | None:
    """What can be said with no exact answer: each cell's mean, and the standard deviation of one replica."""
    found, places, results = value_moments(sweep).at({"time": 0}), [], []
    means, spreads = found.means().overall, level(found.variances()).through(np.sqrt)
    for s, statistic in enumerate(sweep.statistics):
        for cell in sweep.indices(np.isfinite(means.isel(statistic=s))):
            numbers = (means, spreads.measured, spreads.low, spreads.high)
            mean, sd, low, high = (float(array[{**cell, "statistic": s}]) for array in numbers)
            places.append(sweep.where(cell) | {"statistic": statistic})
            results.append(([measurement(mean, 0, sd / 10)[0], *measurement(sd, low, high)], "", ""))
    title = "The estimates, and their spread over replicas"
    title += f", averaged over {sweep.records:,} records" * (sweep.records > 1)
    return _sheet(title, places, ["mean", "std. dev.", "95% interval"], results) if places else None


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
    return _sheet(title, places, ["N", "95% interval", "CPU time", "95% interval"], results)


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


def _expected(check: Check) -> str:
    """To as many digits as the measurement has."""
    if check.expected == round(check.expected, 2) and abs(check.expected) < 100:
        return f"{check.expected + 0.0:g}"
    return measurement(check.expected, check.low, check.high)[0]
