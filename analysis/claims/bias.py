"""Estimates are biased by O(1/N), and the likelihood not at all."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from analysis.fits import fit
from analysis.intervals import Sample, average
from analysis.moments import Slab, moments, value_moments
from analysis.regime import allowance, caveat, likelihood_spread, remoteness
from analysis.truth import limit, per_cell, units
from analysis.verdicts import EXPONENT_MARGIN, VARIANCE_MARGIN, Check, Claim, judge
from analysis.view import View

BIAS_MARGIN = 0.2  # standard deviations; such a bias adds 4% to the mean square error
LIKELIHOOD_MARGIN = 0.05
_RESOLVED = 5  # standard errors
_LOG_CEILING = 100.0  # keeps squares finite; one ratio this large decides a mean anyway


def bias(view: View) -> Iterator[Check]:
    """At the largest N, the bias in standard deviations of the estimate."""
    if not view.means:
        return
    view = view.only(view.means)
    found, sample, epsilon = value_moments(view), _biases(view), remoteness(view)
    variance = found.variances().times(units(view) ** -2.0)
    sd = np.sqrt(variance.over_records(variance.mean))
    blur = 2 * np.sqrt(sample.over_records((limit(view).error / units(view)) ** 2)) / sd
    intervals = average(sample.times(1 / sd[..., None])).widened(blur)
    # The likelihood is unbiased, so its logarithm is low by half its variance.
    expected = np.where(np.array(view.statistics) == "log_likelihood", -sd / 2, 0.0)
    for index, where in view.places(view.grid.largest()):
        if blur[index] < BIAS_MARGIN / 2:
            room, reason = np.sqrt(allowance(epsilon[index])), caveat(epsilon[index])
            claim = Claim(expected[index], BIAS_MARGIN, False, room, reason, where["statistic"] == "mass")
            yield judge("bias", where, intervals[index], claim, view.grid.counts[index[0]])


def bias_rate(view: View) -> Iterator[Check]:
    """The slope of log |bias| on log N, where the replicas resolve it at two N or more."""
    grid, lines = view.grid, view.grid.lines("N")
    if not view.means or lines.shape[1] < 2:
        return
    view = view.only(view.means)
    found = _biases(view)
    found = found.within(found.n > 1)
    squares = found.mean**2 - found.noise  # unbiased for the squared bias
    sample = Sample(squares, 4 * squares.clip(0) * found.noise + 2 * found.noise**2, found.n)
    clarity = sample.total(squares) / sample.total(found.noise) * np.sqrt(sample.present.sum(axis=-1))
    epsilon = remoteness(view)
    slack = np.log1p(epsilon) / 2 + 2 / np.sqrt(clarity)  # a bias that was only just resolved is overstated
    sample = sample.within(clarity[..., None] > _RESOLVED**2)
    fitted = fit(sample, 2, lines, grid.N, limit(view).error / units(view), epsilon, slack)
    same_filter = (np.ptp(grid.numbers("period")[lines], axis=1) == 0) & ~grid.follows_rule("M")[lines[:, 0]]
    for i, t, s in np.argwhere(fitted.used.any(axis=-1) & same_filter[:, None, None]):
        index, where = (i, t, s), grid.where(lines[i, 0], without="N", statistic=view.statistics[s])
        claim = Claim(-1.0, EXPONENT_MARGIN, True, fitted.allowance[index], fitted.caveat(index))
        remark = f"fitted at N = {', '.join(f'{N:.0f}' for N in fitted.x[index][fitted.used[index]])}"
        yield judge("bias_rate", where, fitted.slope[index], claim, grid.counts[lines[i]], remark)


def exact_bias(view: View) -> Iterator[Check]:
    """N × bias beside its exact value at that N, which two states allow."""
    if not view.has("exact_bias") or not view.estimates:
        return
    view = view.only(view.estimates[:1])
    N, exact = per_cell(view.grid.N), view.get("exact_bias")
    sample = _biases(view).times(N).within(np.isfinite(exact))
    intervals, expected = average(sample), sample.over_records(N * exact)
    for index, where in view.places(range(view.grid.size)):
        if abs(expected[index]) > 1e-9:
            claim = Claim(expected[index], VARIANCE_MARGIN * abs(expected[index]))
            yield judge("exact_bias", where, intervals[index], claim, view.grid.counts[index[0]])


def unbiased_likelihood(view: View) -> Iterator[Check]:
    """The mean of estimated over exact likelihood is 1 at every N. A replica that died out counts as 0."""
    if not view.has("log_likelihood"):
        return
    view = view.only(["log_likelihood"])
    grid, truth = view.grid, limit(view)

    def ratio(slab: Slab) -> np.ndarray:
        return np.exp(np.minimum(slab.values() - slab.take(truth.value), _LOG_CEILING))

    sample = moments(view, ratio).means()
    # The ratio is near log-normal, and a sample seldom holds enough of that tail to show its variance.
    seen = np.nan_to_num(value_moments(view).variance)
    sample = replace(sample, noise=np.maximum(sample.noise, np.expm1(seen.clip(0, _LOG_CEILING)) / sample.n))
    intervals = average(sample).widened(2 * sample.over_records(truth.error)).map(lambda x: x.clip(0))
    spread = np.maximum(seen, likelihood_spread(view)).mean(axis=-1)
    known = np.isfinite(truth.value).any(axis=(1, 2, 3))
    for index, where in view.places(np.flatnonzero(known)):
        claim = Claim(1.0, LIKELIHOOD_MARGIN, counts_dead=True)
        if spread[index] > 1 and intervals.measured[index] < 1:
            reason = f"the log-likelihood's variance is {spread[index]:.2g}, so rare replicas carry the mean"
            claim = replace(claim, allowance=np.inf, caveat=f"{reason}; raise N")
        elif "mean_field" in str(grid.ds.attrs.get("model", "")):
            epsilon = remoteness(view)[index]
            claim = replace(claim, allowance=allowance(epsilon), caveat="a mean field biases it by O(1/N)")
        yield judge("unbiased_likelihood", where, intervals[index], claim, grid.counts[index[0]])


def _biases(view: View) -> Sample:
    return value_moments(view).means().plus(-limit(view).value).times(1 / units(view))
