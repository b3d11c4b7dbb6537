"""The methods of a sweep, ranked by error for their CPU time."""

from typing import NamedTuple

import numpy as np

from analysis.data.arrays import any_beyond, at
from analysis.data.status_counts import MOST_LOST
from analysis.data.truth import target
from analysis.estimates.cost import measured_seconds
from analysis.estimates.errors import error_powers
from analysis.estimates.intervals import level
from analysis.estimates.moments import is_estimated, value_variances
from analysis.report.sheets import BEST_SETTING, Line, Sheet
from analysis.report.summary import Summary
from analysis.report.winners import main_problem
from analysis.text import describe, duration, figure, listed, measurement, printable


class _Entry(NamedTuple):
    """A method's best cell."""

    method: str
    setting: str
    error: tuple[float, float, float]  # root mean square, with its 95% interval
    scaled_variance: float
    seconds: float
    objection: str

    def product(self, end: int = 0) -> float:
        return self.error[end] ** 2 * self.seconds


class MethodRanking:
    """By mean square error × CPU time, which N does not change where the error falls as N^−1/2.

    Each method is taken at its best setting, and at the largest N, where a bias shows most.
    """

    @np.errstate(all="ignore")
    def __init__(self, summary: Summary) -> None:
        sweep = summary.sweep.only(summary.estimated)
        methods = any_beyond(is_estimated(sweep) & sweep.distinct, ["method", "statistic"])
        counts = methods.sum([dim for dim in methods.dims if dim != "statistic"])
        sweep = sweep.only(
            [sweep.statistics[int(counts.values.argmax())]]
        )  # the first that the most estimate
        self.statistic, self.entries, self.absent = printable(sweep.statistics[0], 60), [], []
        if not (sweep.sweeps_methods and sweep.sizes["method"] > 1 and sweep.has("seconds")):
            return
        problem = main_problem(summary)
        self.problem = describe({d: v for d, v in sweep.where(problem).items() if sweep.sizes[d] > 1})
        self.has_truth = bool(np.isfinite(at(target(sweep, "total").value, problem)).any())
        squares = level(error_powers(sweep, 2, "total") if self.has_truth else value_variances(sweep))
        arrays = [squares.measured**0.5, squares.low**0.5, squares.high**0.5]
        arrays += [sweep.N * value_variances(sweep).overall, measured_seconds(sweep).isel(quantile=1)]
        found: dict[str, list[_Entry]] = {str(label): [] for label in sweep.labels["method"]}
        for cell in sweep.indices(sweep.largest):
            if any(cell[dim] != k for dim, k in problem.items() if at(sweep.takes(dim), cell)):
                continue
            error, low, high, variance, seconds = (at(array, cell).item() for array in arrays)
            objection = summary.accusations.against(cell)
            if at(sweep.status_counts.stopped_share, cell) > MOST_LOST:
                objection = f"over {MOST_LOST:.0%} of its replicas died out or passed the cap"
            labels = {d: v for d, v in sweep.where(cell).items() if d == "N" or sweep.sizes[d] > 1}
            method = str(labels.pop("method"))
            setting = describe({dim: label for dim, label in labels.items() if dim not in problem})
            if np.isfinite(error * seconds):
                found[method].append(
                    _Entry(method, setting, (error, low, high), variance, seconds, objection)
                )
        self.entries = sorted((min(each, key=_merit) for each in found.values() if each), key=_merit)
        self.absent = [
            f"{printable(method, 60)} "
            + (
                "has too few results"
                if at(is_estimated(sweep), {"method": m}).all()
                else "does not estimate it"
            )
            for m, (method, each) in enumerate(found.items())
            if not each
        ]

    @property
    def text(self) -> str:
        if not self.entries:
            return ""
        ranked = [entry for entry in self.entries if not entry.objection]
        names = [printable(entry.method, 60) for entry in ranked[:1]]
        for entry in ranked[1:]:
            close = ", which is within Monte Carlo error" * (entry.product(1) <= ranked[0].product(2))
            names.append(f"{printable(entry.method, 60)} ({self._ratio(entry)} times the first{close})")
        of = "mean square error" if self.has_truth else "variance"
        sentences = [f"By {of} of {self.statistic} × CPU time: {', then '.join(names)}."] * bool(ranked)
        left = [
            f"{printable(e.method, 60)}, since {printable(e.objection)}" for e in self.entries if e.objection
        ]
        sentences += [f"Not ranked: {'; '.join(left + self.absent)}."] * bool(left or self.absent)
        return " ".join(
            sentences + ["With no exact answer, this leaves out their biases."] * (not self.has_truth)
        )

    @property
    def sheet(self) -> Sheet | None:
        if not self.entries:
            return None
        lines = [
            Line(
                [printable(entry.method, 60), entry.setting],
                [
                    *measurement(*entry.error),
                    figure(entry.scaled_variance),
                    duration(entry.seconds),
                    "-" if entry.objection else self._ratio(entry),
                ],
                note=printable(entry.objection),
            )
            for entry in self.entries
        ]
        error = "RMS error" if self.has_truth else "std. dev."
        headers = [error, "95% interval", "N·Var", "CPU time", "error² × time"]
        title = "The methods, by error for their CPU time, relative to the first"
        common = listed(list(filter(None, (self.statistic, self.problem))), "at")
        return Sheet(title, common, ["method", BEST_SETTING], headers, lines)

    def _ratio(self, entry: _Entry) -> str:
        least = self.entries[0].product()
        return figure(entry.product() / least, 2) if least else "inf" if entry.product() else "1.0"


def _merit(entry: _Entry) -> tuple[bool, float]:
    return bool(entry.objection), entry.product()
