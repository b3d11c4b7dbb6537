"""N times the variance over replicas, beside the central limit theorem's value."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from analysis.claims.tables import table
from analysis.claims.verdicts import VARIANCE_MARGIN, Claim, Row, beyond, judge
from analysis.data.arrays import Array, largest_beyond
from analysis.data.labelled import either
from analysis.data.labels import plain
from analysis.data.sweep import Sweep, remembered
from analysis.data.truth import exact_variance, ordered_variance
from analysis.estimates.coverage_warnings import warnings
from analysis.estimates.diagnostics import NEGLIGIBLE
from analysis.estimates.intervals import Interval, Sample, level
from analysis.estimates.moments import value_moments, value_variances
from analysis.estimates.regime import UNDERSTATED, Regime, variance_regime

_VANISHES = "the limit is 0, so only terms of higher order are seen"
_NO_FORMULA = "theory has no formula for this variance"


@np.errstate(all="ignore")
def clt(ds: xr.Dataset, *, statistic: str | Sequence[str] | None = None, time: Any = None) -> pd.DataFrame:
    """Compare N times the variance over replicas with its limit in the central limit theorem.

    Args:
        ds: a sweep's dataset, from `sweeps.run` or `sweeps.open`, or a selection from it.
        statistic: a name such as "x", or a list of names; by default all. "log_likelihood" counts as one.
        time: a label of the dataset's `time`, a list of labels, or "all"; by default the last.

    Returns:
        A row for each cell, statistic and time. It has their labels, then `measured`, `low`, `high`,
        `expected`, `verdict`, `note` and `warning`, as in a `Check`, and the number of `replicas`. `expected`
        is NaN where theory has no formula. With several records, both variances are averages over them.

    Raises:
        ValueError: if the dataset has no such statistic or time.
    """
    sweep = Sweep(ds, statistic, time)
    return table(clt_variance(sweep), [*sweep.dims, *sweep.parameters], ("replicas",))


def clt_variance(sweep: Sweep) -> list[Row]:
    """N·Var(estimate) tends to the asymptotic variance."""
    measured, expected = scaled_variances(sweep)
    near = variance_regime(sweep)
    greater = UNDERSTATED * near.epsilon
    closing = closes_in(sweep) & (near.epsilon < 1)
    near = near.unless(closing, epsilon=greater, unseen=np.fmax(near.unseen, greater), cause="closing")
    claim = variance_claim(expected, near, measured.measured < expected)
    claim = replace(claim, counts_dead=sweep.statistic == "mass")
    constant = "the estimate is constant, as theory says"
    claim = claim.unless(is_constant(sweep), expected=np.nan, caveat=constant)
    return judge("clt_variance", sweep, measured, claim, columns=[measured.replicas.astype(int)])


@remembered
def closes_in(sweep: Sweep) -> Array:
    """Whether the gap from N·Var to its limit surely dies away, at least as N^−1/4. A fault's gap stays."""
    measured, expected = scaled_variances(sweep)
    low, high = (sweep.N**0.25 * np.log(end / expected) for end in (measured.low, measured.high))
    return -largest_beyond(-np.maximum(-low, high), sweep.N) < np.maximum(low, -high)


@remembered
def scaled_variances(sweep: Sweep) -> tuple[Interval, Array]:
    """N·Var as measured, and its limit."""
    sample = value_variances(sweep).times(sweep.N)
    measured, expected = beside_exact(sample, exact_variance(sweep))
    return replace(measured, warning=warnings(sweep)), expected


def is_constant(sweep: Sweep) -> Array:
    (measured, expected), found = scaled_variances(sweep), value_moments(sweep)
    rounding = NEGLIGIBLE * found.variances().over_records(found.mean**2)
    return (expected <= np.fmax(rounding, NEGLIGIBLE * 1e-300)) & ~(measured.measured > rounding)


def beside_exact(sample: Sample, exact: Array) -> tuple[Interval, Array]:
    """A measured and an exact variance over the same records: those that have both, if any has."""
    known = np.isfinite(exact)
    sample = sample.within(known | ~(known & sample.present).any("record"))
    expected = sample.over_records(exact).where(sample.records > 0, exact.mean("record", skipna=False))
    return level(sample, exact), expected


def variance_claim(expected: Array, near: Regime, falls_short: Array) -> Claim:
    """`falls_short` is where the measured variance is the smaller."""
    near = near.short(falls_short)
    factor = either(falls_short & (near.size < 1), -np.expm1(-near.size), np.expm1(near.size))
    allowance = beyond(VARIANCE_MARGIN, factor) * expected
    claim = Claim(expected, VARIANCE_MARGIN * expected, allowance=allowance, caveat=near.caveat)
    claim = claim.unless(expected <= 0, allowance=np.inf, caveat=_VANISHES)
    return claim.unless(~np.isfinite(expected), expected=np.nan, caveat=_NO_FORMULA)


def variances_if_ordered(sweep: Sweep) -> dict[Any, Array]:
    """In the given order a law's variance may have no formula, though it has one in the other orders.

    For each of those, lim N·Var over the records that were measured. None is a claim.
    """
    if "reference_order" not in sweep.ds.dims:
        return {}
    limits = ordered_variance(sweep)
    if "reference_order" not in limits.dims or np.isnan(limits).all():
        return {}
    sample, orders = value_moments(sweep).variances(), plain(sweep.ds["reference_order"].values)
    return {order: sample.over_records(limits.isel(reference_order=k)) for k, order in enumerate(orders)}
