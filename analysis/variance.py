"""N times the variance over replicas, beside the central limit theorem's value."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from analysis.grid import Grid
from analysis.intervals import Interval, Sample, level
from analysis.moments import value_moments
from analysis.regime import allowance, caveat, remoteness
from analysis.tables import Row, table
from analysis.truth import exact_variance, per_cell, units
from analysis.verdicts import VARIANCE_MARGIN, Check, Claim, judge
from analysis.view import View

_NEGLIGIBLE = 1e-20  # of the squared mean: a variance that is only rounding


@np.errstate(all="ignore")
def clt(ds: xr.Dataset, *, statistic: str | Sequence[str] | None = None, time: Any = None) -> pd.DataFrame:
    """N·Var over replicas beside the exact asymptotic variance: a row for each cell and statistic.

    With many records both are averages over them. `expected` is NaN where theory has no formula.
    `statistic` and `time` are as for `errors`.
    """
    grid = Grid(ds)
    return table(variance_rows(View(grid, statistic, time)), grid.dims, ("replicas",))


def clt_variance(view: View) -> Iterator[Check]:
    return (row.check for row in variance_rows(view))


def variance_rows(view: View) -> Iterator[Row]:
    grid, found, unit = view.grid, value_moments(view), units(view)
    sample = found.variances().times(per_cell(grid.N) / np.where(np.isnan(unit), 1.0, unit) ** 2)
    intervals, expected = beside_exact(sample, exact_variance(view))
    constant = expected <= _NEGLIGIBLE * np.fmax(sample.over_records(found.mean**2), 1e-300)
    constant &= ~(intervals.measured > _NEGLIGIBLE * sample.over_records(found.mean**2))
    epsilon = remoteness(view)
    for cell in grid.lines("N").ravel():
        for t, time in enumerate(view.times):
            for s, statistic in enumerate(view.statistics):
                index = (cell, t, s)
                claim = variance_claim(expected[index], epsilon[index], counts_dead=statistic == "mass")
                if constant[index]:
                    claim = Claim(np.nan, 0.0, caveat="the estimate is constant, as theory says")
                where, counts = grid.where(cell, statistic=statistic), grid.counts[cell]
                check = judge("clt_variance", where, intervals[index], claim, counts)
                yield Row(check, time, counts, (int(intervals.replicas[index]),))


def beside_exact(sample: Sample, exact: np.ndarray) -> tuple[Interval, np.ndarray]:
    """A measured and an exact variance over the same records: those that have both, if any has."""
    known = np.isfinite(exact)
    sample = sample.within(known | ~(known & sample.present).any(axis=-1, keepdims=True))
    expected = np.where(sample.present.any(axis=-1), sample.over_records(exact), exact.mean(axis=-1))
    return level(sample, exact), expected


def variance_claim(expected: float, epsilon: float, *, counts_dead: bool = False) -> Claim:
    if not np.isfinite(expected):
        return Claim(np.nan, 0.0, caveat="theory has no formula for this variance")
    room = allowance(epsilon) * expected if expected > 0 else np.inf
    reason = caveat(epsilon) if expected > 0 else "the limit is 0, so only terms of higher order are seen"
    return Claim(expected, VARIANCE_MARGIN * expected, allowance=room, caveat=reason, counts_dead=counts_dead)
