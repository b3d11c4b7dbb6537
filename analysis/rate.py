"""Rates of convergence: the slope of log error on log N or log M."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from analysis.exponents import Exponent, Exponents, unregularised
from analysis.fits import Fit, fit
from analysis.grid import Grid
from analysis.intervals import Interval, Sample
from analysis.lp import check_arguments, error_powers, truth_error
from analysis.regime import remoteness
from analysis.tables import Row, table
from analysis.truth import target
from analysis.verdicts import EXPONENT_MARGIN, NO_REPLICAS, Claim, judge
from analysis.view import View

_FEWEST_RECORDS = 10
_NO_TRUTH = "there is no exact filter or reference to measure against; add [reference] to the spec"
_NO_LIMIT = "the discretised model has no exact filter to measure against"


@np.errstate(all="ignore")
def rates(
    ds: xr.Dataset,
    *,
    statistic: str | Sequence[str] | None = None,
    time: Any = None,
    p: float = 2,
    against: str = "N",
    part: str = "total",
) -> pd.DataFrame:
    """The slope of the log Lᵖ error on log N (or log M), beside theory's: a row for each line of cells.

    `bound` says whether `expected` is only a bound. The fitted error is `constant` × N^`measured`, from
    `points` cells. `statistic`, `time` and `part` are as for `errors`.
    """
    grid = Grid(ds)
    check_arguments(grid, p, part, against)
    rows = list(rate_rows(View(grid, statistic, time), "rate", p, against, part))
    dims = [
        dim for dim in grid.dims if any(dim in row.check.where for row in rows) or dim not in ("N", against)
    ]
    return table(rows, dims, ("bound", "constant", "points"))


def rate_rows(view: View, name: str, p: float = 2, against: str = "N", part: str = "total") -> Iterator[Row]:
    grid, exponents = view.grid, Exponents(view, part, against)
    unmeasurable = Claim(np.nan, 0.0, caveat=_NO_LIMIT if part != "total" and "M" in grid.dims else _NO_TRUTH)
    for along, lines, x in _lines(grid, against):
        powers, blur = error_powers(view, p, part), truth_error(view, part)
        fitted = fit(powers, p, lines, x, blur, _epsilon(view, part), _luck(view, powers, p, part))
        known = np.isfinite(target(view, part).value + blur).any(axis=-1)[lines].any(axis=1)
        constants, points = np.exp(fitted.intercept), fitted.used.sum(axis=-1)
        for i, line in enumerate(lines):
            cells = line[np.isfinite(x[line])]
            counts = NO_REPLICAS if part == "discretisation" else grid.counts[cells]
            for t, time in enumerate(view.times):
                exponent = exponents.of(cells, along, t)
                for s, statistic in enumerate(view.statistics):
                    index, interval = (i, t, s), fitted.slope[i, t, s]
                    claim = rate_claim(exponent, fitted, index, statistic) if known[index] else unmeasurable
                    if part == "discretisation":
                        interval, claim = _on_records_alone(interval, claim)
                    where = grid.where(cells[0], without=along, statistic=statistic)
                    check = judge(name, where, interval, claim, counts, *fitted.remarks(index, against))
                    yield Row(check, time, counts, (claim.bound, constants[index], points[index]))


def rate_claim(exponent: Exponent, fitted: Fit, index: tuple[int, ...], statistic: str) -> Claim:
    return Claim(
        exponent.value,
        EXPONENT_MARGIN,
        bound=exponent.bound or statistic.startswith("quantile("),  # at an atom a quantile is found at once
        allowance=np.inf if exponent.doubt else fitted.allowance[index],
        caveat=exponent.doubt or fitted.caveat(index),
        counts_dead=statistic == "mass",
    )


def _on_records_alone(interval: Interval, claim: Claim) -> tuple[Interval, Claim]:
    """Theory bounds the discretisation error on average, and each record is a single draw of it."""
    interval = replace(interval, replicas=np.inf, by_records=True)
    if interval.records == 1:
        interval = replace(interval, low=-np.inf, high=np.inf)
    if interval.records < _FEWEST_RECORDS and np.isfinite(claim.expected):
        claim = replace(claim, allowance=np.inf, caveat="too few records to trust; about 30 would decide it")
    return interval, claim


def _lines(grid: Grid, against: str) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """The axis, the lines along it, and each cell's x. Where M follows a rule it grows along N."""
    families = [("N", grid.N)]
    if against == "M":
        M, rule = grid.numbers("M"), grid.follows_rule("M")
        families = [("M", np.where(rule, np.nan, M)), ("N", np.where(rule, M, np.nan))]
    for along, x in families:
        lines = grid.lines(along)
        lines = lines[np.isfinite(x[lines]).sum(axis=1) > 1]
        if len(lines):
            yield along, lines, x


def _epsilon(view: View, part: str) -> np.ndarray:
    epsilon = np.zeros(view.shape[:3]) if part == "discretisation" else remoteness(view)
    if "M" in view.grid.dims and part != "particle":
        return epsilon + np.nan_to_num(1 / view.grid.numbers("M"))[:, None, None]
    plain = unregularised(view)
    if (plain >= 0).any():
        # A shrinking bandwidth tends to the plain filter. Where it does far better, that limit is far off.
        sample = error_powers(view, 2, part)
        squares = sample.over_records(sample.mean)
        return epsilon + np.where((plain >= 0)[:, None, None], np.fmax(squares[plain] / squares - 1, 0), 0)
    return epsilon


def _luck(view: View, powers: Sample, p: float, part: str) -> np.ndarray | float:
    """With one record, the log of the factor by which its own discretisation error raises the total."""
    if part != "total" or view.grid.records > 1 or not view.has("discretised"):
        return 0.0
    particle = error_powers(view, p, "particle")
    return np.nan_to_num(np.abs(np.log(powers.mean / particle.mean))[..., 0] / p)
