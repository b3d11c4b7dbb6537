"""Rates of convergence: the slope of log error on log N or log M."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from analysis.claims.exponents import Exponent, exponents
from analysis.claims.tables import table
from analysis.claims.variances import closes_in, scaled_variances
from analysis.claims.verdicts import EXPONENT_MARGIN, Claim, Row, judge
from analysis.data.arrays import Array, at, broadcast
from analysis.data.status_counts import StatusCounts
from analysis.data.sweep import Sweep
from analysis.data.truth import target
from analysis.estimates.coverage_warnings import warnings
from analysis.estimates.diagnostics import status_counts_so_far
from analysis.estimates.errors import check_arguments, error_powers, truth_error, where_largest
from analysis.estimates.intervals import Interval, Sample
from analysis.estimates.regime import UNDERSTATED, Regime, regime, variance_regime
from analysis.estimates.slopes import Fit, fit

_FEWEST_RECORDS = 10
_NO_TRUTH = "there is no exact filter or fit reference to measure against; add [reference], or enlarge it"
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
    """Fit the rate at which the error falls with N, and compare it with theory's.

    Args:
        ds: a sweep's dataset, from `sweeps.run` or `sweeps.open`, or a selection from it.
        statistic: a name such as "x", or a list of names; by default all. "log_likelihood" counts as one.
        time: a label of the dataset's `time`, a list of labels, or "all"; by default the last. "sup" gives
            the rate of the largest error over the output times.
        p: the norm's exponent, from 1 to 16. The default, 2, gives the root mean square error.
        against: "N"; or, in continuous time, "M" or "substeps", whichever sets the length of a step.
        part: "total"; or, in continuous time, "particle" (the error against the exact filter of the
            discretised model) or "discretisation" (that filter's own error).

    Returns:
        A row for each setting, statistic and time. It has their labels, then `measured`, `low`, `high`,
        `expected`, `verdict`, `note` and `warning`, as in a `Check`. `measured` is the slope of log error on
        log N, so the fitted error is `constant` * N ** `measured`, from `points` cells. `bound` is true if
        theory only bounds the slope.

    Raises:
        ValueError: if the dataset has no such statistic or time, or `p`, `against` or `part` is impossible.
    """
    sweep = Sweep.for_errors(ds, statistic, time)
    check_arguments(sweep, p, part, against)
    rows = list(rate_rows(sweep, "rate", p, against, part))
    swept = [dim for dim in ("N", against) if not any(dim in row.check.where for row in rows)]
    dims = [dim for dim in (*sweep.dims, *sweep.parameters) if dim not in swept]
    return table(rows, dims, ("bound", "constant", "points"))


def rate_rows(
    sweep: Sweep, name: str, p: float = 2, against: str = "N", part: str = "total"
) -> Iterator[Row]:
    no_truth = _NO_LIMIT if part != "total" and sweep.mesh else _NO_TRUTH
    for along, x in _abscissae(sweep, against):
        is_line = np.isfinite(x).sum(along) > 1
        if not is_line.any():
            continue
        powers, blur = error_powers(sweep, p, part), truth_error(sweep, part)
        near = _regime(sweep, part)
        slack = _single_record_allowance(sweep, powers, p, part, along) + (
            _closing(sweep, near) if along == "N" else 0.0
        )
        there = where_largest(sweep, p, part)
        fitted = fit(powers.map(there), p, along, x, there(blur), near.map(there), there(slack))
        known = broadcast(there(np.isfinite(target(sweep, part).value + blur)), x.sizes).any(
            [along, "record"]
        )
        claim = rate_claim(sweep, exponents(sweep, part, against, along), fitted)
        claim = claim.unless(~known, expected=np.nan, bound=False, caveat=no_truth)
        if part == "discretisation":
            (slope, claim), status_counts = _on_records_alone(fitted.slope, claim), StatusCounts()
        else:
            slope, status_counts = fitted.warned(there(warnings(sweep))), None
        more, notes = (claim.bound, np.exp(fitted.intercept), fitted.used.sum(along)), fitted.remarks(against)
        fitted = replace(fitted, slope=slope)
        yield from judge_slope(
            name, sweep.as_reported, fitted, claim, status_counts, where=is_line, remarks=notes, columns=more
        )


def rate_claim(sweep: Sweep, exponent: Exponent, fitted: Fit) -> Claim:
    bound = sweep.is_kind("quantile") | exponent.bound  # at an atom a quantile is found at once
    claim = Claim(exponent.value, EXPONENT_MARGIN, bound, *fitted.room(exponent.value))
    claim = replace(claim, counts_dead=sweep.statistic == "mass")
    return claim.unless(exponent.doubt != "", allowance=np.inf, caveat=exponent.doubt)


def judge_slope(
    name: str, sweep: Sweep, fitted: Fit, claim: Claim, status_counts: StatusCounts | None = None, **more: Any
) -> list[Row]:
    """By default `status_counts` cover the whole line, though only the points used need be fair samples."""
    if status_counts is None:
        line, used = (
            status_counts_so_far(sweep).over(fitted.dim, of) for of in (np.isfinite(fitted.x), fitted.used)
        )
        status_counts = replace(line, capped_share=used.capped_share, stopped_share=used.stopped_share)
    return judge(name, sweep, fitted.slope, claim, status_counts=status_counts, shares=fitted.shares, **more)


def _on_records_alone(slope: Interval, claim: Claim) -> tuple[Interval, Claim]:
    """Theory bounds the discretisation error on average, and each record is a single draw of it."""
    slope = slope.unless(slope.records == 1, low=-np.inf, high=np.inf)
    few = (slope.records < _FEWEST_RECORDS) & np.isfinite(claim.expected)
    claim = claim.unless(few, allowance=np.inf, caveat="too few records to trust; about 30 would decide it")
    return replace(slope, replicas=np.inf, between=np.inf), claim


def _abscissae(sweep: Sweep, against: str) -> list[tuple[str, Array]]:
    """The dimensions along which there may be lines, and each cell's x. Under a rule, M grows along N."""
    if against == "N":
        return [("N", sweep.N)]
    M, rule = broadcast(sweep.mesh_size, sweep.N.sizes), sweep.follows_rule(against)
    return [(against, M.where(~rule)), ("N", M.where(rule))]


def _regime(sweep: Sweep, part: str) -> Regime:
    """A slope also needs M to be large, and a shrinking bandwidth to be small."""
    if part == "discretisation":
        return Regime.of_size((1 / sweep.mesh_size).fillna(0))
    if sweep.mesh and part != "particle":
        further = (1 / sweep.mesh_size).fillna(0)
    elif plain := sweep.baseline("bandwidth"):
        # It tends to the plain filter. Where it does far better, that limit is far off.
        squares = error_powers(sweep, 2, part).overall
        further = np.fmax(at(squares, plain) / squares - 1, 0)
    else:
        return variance_regime(sweep)
    worse = regime(sweep).or_worse(Regime.of_size(further))
    return replace(worse, epsilon=regime(sweep).epsilon + further)


def _closing(sweep: Sweep, near: Regime) -> Array:
    """The log of the factor by which an error is off, where its variance closes in on the exact limit."""
    measured, expected = scaled_variances(sweep)
    gap = np.minimum(abs(np.log(measured.measured / expected)), UNDERSTATED * near.epsilon)
    return ((gap - near.epsilon).clip(0) / 2).where(closes_in(sweep), 0.0)


def _single_record_allowance(sweep: Sweep, powers: Sample, p: float, part: str, along: str) -> Array:
    """With one record, the log of the factor by which an error may differ from the average record's.

    It has a discretisation error of its own. And its particle error is a sum over the M increments that it
    happens to have, which are others at each M.
    """
    if part == "discretisation" or powers.is_of_records or not sweep.mesh:
        return 0.0
    M = broadcast(sweep.mesh_size, sweep.N.sizes)
    luck = (0.5 / np.sqrt(M * sweep.records)).where(M.max(along) > M.min(along), 0.0) * (sweep.mesh == "M")
    if part == "total" and sweep.has("discretised"):
        luck = luck + (abs(np.log(powers.overall / error_powers(sweep, p, "particle").overall)) / p).fillna(0)
    return luck
