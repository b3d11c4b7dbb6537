"""Variants of the filter beside the plain one (Del Moral and Miclo, 2.3.2 and 2.3.4)."""

from typing import Any

import numpy as np

from analysis.claims.variances import variance_claim
from analysis.claims.verdicts import VARIANCE_MARGIN, Claim, Row, judge
from analysis.data.arrays import Index, at, concat
from analysis.data.labelled import Labelled
from analysis.data.sweep import Sweep
from analysis.data.truth import exact_variance
from analysis.estimates.errors import error_powers
from analysis.estimates.intervals import Interval, Sample, contrast
from analysis.estimates.moments import value_moments
from analysis.estimates.regime import variance_regime


def variance_saved(sweep: Sweep) -> list[Row]:
    """At the largest N, the variance under another mutation over that under the plain one."""
    if not (plain := sweep.baseline("mutation")) or not sweep.means:
        return []
    sweep = sweep.only(sweep.means)
    variances, exact, near = value_moments(sweep).variances(), exact_variance(sweep), variance_regime(sweep)
    shared = variances.within(at(variances.present, plain))
    expected = shared.over_records(exact) / shared.over_records(at(exact, plain))
    no_formula = _no_worse("theory has no formula here, and does not promise a saving")
    claim = variance_claim(
        expected, near.or_worse(near.at(plain)).short(True), False
    )  # either may fall short
    claim = claim.unless(np.isnan(expected), **no_formula.values())
    where, status_counts = (
        sweep.largest & ~sweep.is_default("mutation"),
        _beside(sweep.status_counts, plain).over("pair"),
    )
    return judge(
        "variance_saved",
        sweep,
        _ratio(variances, plain),
        claim,
        where=where,
        status_counts=status_counts,
        baseline=plain,
    )


def regularisation(sweep: Sweep) -> list[Row]:
    """The error with a bandwidth that follows a rule over that with none. Its rate is the `rate` check."""
    names = [name for name in sweep.means if name in sweep.estimates]
    if not (plain := sweep.baseline("bandwidth")) or not names:
        return []
    sweep = sweep.only(names)
    ratio = _ratio(error_powers(sweep, 2, "total"), plain).through(np.sqrt)
    claim = _no_worse("regularising does not pay here: it is meant for a signal with little or no noise")
    where = sweep.follows_rule("bandwidth") & (ratio.replicas > 0)
    status_counts = _beside(sweep.status_counts, plain).over("pair")
    return judge(
        "regularisation", sweep, ratio, claim, where=where, status_counts=status_counts, baseline=plain
    )


def _ratio(sample: Sample, baseline: Index) -> Interval:
    return contrast(_beside(sample, baseline), Labelled("pair", [1.0, -1.0]), "pair").through(np.exp)


def _beside(arrays: Any, baseline: Index) -> Any:
    """Each cell and its baseline, along `pair`."""
    return arrays.map(lambda array: concat([array, at(array, baseline)], "pair"))


def _no_worse(otherwise: str) -> Claim:
    return Claim(1.0, VARIANCE_MARGIN, bound=True, allowance=np.inf, caveat=otherwise)
