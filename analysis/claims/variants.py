"""Variants of the filter beside the plain one (Del Moral and Miclo, 2.3.2 and 2.3.4)."""

from collections.abc import Iterator

import numpy as np

from analysis.exponents import unregularised
from analysis.intervals import Interval, Sample, contrast
from analysis.lp import error_powers
from analysis.moments import value_moments
from analysis.regime import remoteness
from analysis.truth import exact_variance
from analysis.variance import variance_claim
from analysis.verdicts import VARIANCE_MARGIN, Check, Claim, judge
from analysis.view import View


def variance_saved(view: View) -> Iterator[Check]:
    """At the largest N, the variance under another mutation over that under the plain one."""
    grid = view.grid
    if "mutation" not in grid.dims or not view.means:
        return
    view = view.only(view.means)
    plain, sample = (
        grid.baselines("mutation", grid.option("mutation") == "plain"),
        value_moments(view).variances(),
    )
    ratios, exact = _ratios(sample, plain, 1), exact_variance(view)
    sample = sample.within(sample.present[plain])
    expected = sample.over_records(exact) / sample.over_records(exact[plain])
    epsilon = remoteness(view) + remoteness(view)[plain]
    for index, where in view.places(cell for cell in grid.largest() if plain[cell] not in (-1, cell)):
        claim = variance_claim(expected[index], epsilon[index])
        if np.isnan(expected[index]):
            claim = _no_worse("theory has no formula here, and does not promise a saving")
        yield judge("variance_saved", where, ratios[index], claim, grid.counts[[index[0], plain[index[0]]]])


def regularisation(view: View) -> Iterator[Check]:
    """The error with a bandwidth that follows a rule over that with none. Its rate is the `rate` check."""
    grid = view.grid
    if "bandwidth" not in grid.dims or not (names := [name for name in view.means if name in view.estimates]):
        return
    view, rule = view.only(names), grid.follows_rule("bandwidth")
    plain = unregularised(view)
    ratios = _ratios(error_powers(view, 2, "total"), plain, 2)
    claim = _no_worse("regularising does not pay here: it is meant for a signal with little or no noise")
    for index, where in view.places(np.flatnonzero(rule & (plain >= 0)).tolist()):
        if ratios.replicas[index]:
            yield judge(
                "regularisation", where, ratios[index], claim, grid.counts[[index[0], plain[index[0]]]]
            )


def _ratios(sample: Sample, baselines: np.ndarray, root: int) -> Interval:
    pairs = sample.map(lambda array: np.stack([array, array[baselines]], axis=-2))
    return contrast(pairs, np.array([1.0, -1.0]) / root).map(np.exp)


def _no_worse(otherwise: str) -> Claim:
    return Claim(1.0, VARIANCE_MARGIN, bound=True, allowance=np.inf, caveat=otherwise)
