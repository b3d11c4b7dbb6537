"""An estimate's error relative to the filter's own standard deviation, the error of a single draw."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.data.arrays import Array, Arrays, largest_beyond
from analysis.data.labelled import either
from analysis.data.statistic_labels import parsed
from analysis.data.sweep import LIKELIHOODS, Sweep
from analysis.data.truth import exact_variance, filter_variance, limit, ordered_variance
from analysis.estimates.diagnostics import (
    effective_size,
    foretold_spread,
    likelihood_spread,
    over_records,
    shortfall,
)
from analysis.estimates.intervals import level
from analysis.estimates.moments import value_moments

LOST = 3.0  # of the filter's standard deviations, and of units of log-likelihood
_UNEXPLAINED = 10  # times the variance that the present weights account for
_ALIKE = 2.0  # the factor within which a measured variance is as theory says


@dataclass(frozen=True)
class RelativeError(Arrays):
    share: Array  # the estimate's variance over the filter's: one over the draws that it is worth
    measured_share: Array
    distance: Array  # of the mean estimate from the filter's, in the filter's standard deviations
    lost: Array  # whether all the replicas are far off, for want of particles
    stalled: Array  # whether its variance is of a kind that more particles hardly lower


def relative_error(sweep: Sweep) -> RelativeError:
    """`x^2`, `cdf(x, 0)` and `quantile(x, 0.5)` take the diagnostics of `x`; a likelihood, the first's."""

    def stand_in(name: str) -> str:
        root = (
            sweep.known[0] if name in LIKELIHOODS else (parsed(name).of or sweep.stored[0]).removesuffix("^2")
        )
        return root if root in sweep.known else name

    names = [stand_in(name) for name in sweep.statistics]
    roots = sweep.only(names)
    found = _of_roots(roots).at({"statistic": [roots.statistics.index(name) for name in names]})
    # A filter that forgets nothing spoils its likelihood as it does its estimates, but by no more than V/N.
    at_most = either(sweep.is_likelihood, over_records(sweep, likelihood_spread(sweep)) / 3, np.inf)
    return replace(found, share=np.minimum(found.share, at_most))


def _of_roots(sweep: Sweep) -> RelativeError:
    """Theory's variance stands where there is one, so that a faulty spread cannot excuse itself."""
    found, own, exact = value_moments(sweep), filter_variance(sweep), exact_variance(sweep) / sweep.N
    sample = found.variances().within(np.isfinite(own))

    def over_own(variance: Array) -> Array:
        """A record that carries the variance speaks for itself, however many calm ones stand beside it."""
        weighed = sample.over_records(variance**2 / own) / sample.over_records(variance)
        return np.fmax(
            sample.over_records(variance) / sample.over_records(own), weighed.where(np.isfinite(weighed))
        )

    measured = over_own(found.variance)
    akin = np.fmax(_least(exact, "law"), _least(ordered_variance(sweep), "reference_order") / sweep.N)
    share = over_own(exact).fillna(np.fmax(_as_larger_N_show(sweep, measured), over_own(akin)))

    scale = either(np.isnan(own), found.variance * effective_size(sweep), own)
    distance = (abs(found.mean - limit(sweep).value) / np.sqrt(scale)).where(~sweep.is_likelihood)
    # A faulty filter may be as far off. Its likelihood tells it apart, or a variance that is as theory says.
    as_it_should_be = abs(np.log(found.variance / exact)) < np.log(_ALIKE)
    ample = foretold_spread(sweep) < 1
    lost = (distance > LOST) & (shortfall(sweep) > LOST) & ~as_it_should_be & ~ample
    return RelativeError(
        share, measured, distance.max("record"), lost.any("record"), _stalled(sweep, measured)
    )


def _least(variance: Array, dim: str) -> Array:
    return variance.min(dim) if dim in variance.dims else variance


def _as_larger_N_show(sweep: Sweep, share: Array) -> Array:
    """An estimate varies little more than the filter itself, however few particles reach a mode.

    So the variance at a small N can fall far short of V/N, and V is at least what any larger N shows.
    """
    at_least = np.fmax(share, largest_beyond(share * sweep.N, sweep.N) / sweep.N)
    return either(sweep.follows_rule("M"), share, at_least)  # under a rule, V itself grows with N


def _stalled(sweep: Sweep, share: Array) -> Array:
    """What a collapse of the weights leaves is the spread of the best particle, whatever N is.

    So N·Var grows with N or, where there is only one N to go by, is far more than the weights explain.
    An exact variance shows the same, and more surely.
    """
    if sweep.sizes["N"] > 1:
        scaled = level(value_moments(sweep).variances().times(sweep.N))
        stalled = scaled.low > scaled.high.min("N")
    else:
        stalled = share * effective_size(sweep).mean("record") > _UNEXPLAINED
    return stalled & np.isnan(exact_variance(sweep)).all("record")
