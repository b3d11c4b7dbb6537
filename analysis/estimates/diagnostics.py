"""Diagnostics of too few particles. None responds to a mere shift in a sound filter's estimates."""

import numpy as np

from analysis.data.arrays import Array, concat
from analysis.data.labelled import Labelled, either
from analysis.data.status_counts import StatusCounts
from analysis.data.sweep import Sweep, remembered, remembered_by_statistic
from analysis.data.truth import exact_variance, limit
from analysis.estimates.moments import moments, value_moments, value_variances

MEMORY = 10  # steps
NEGLIGIBLE = 1e-24  # of the squared mean: a variance that is only rounding
_SIGNIFICANT = 2.5  # standard errors
_MOST_STRETCHES = 64
_FURTHEST, _FEWEST = 30, 200  # bound the benefit of the doubt, so that no old outlier excuses a large bias


@remembered
def status_counts_so_far(sweep: Sweep) -> StatusCounts:
    """A replica that stops later is still in the sample at an earlier time."""
    if not sweep.status_counts.stopped_share.any():
        return sweep.status_counts
    return sweep.fates_with(value_moments(sweep.only(sweep.known[:1])).n.sum("statistic"))


def stopped_share(sweep: Sweep) -> Array:
    """The share of the replicas that each statistic has lost. The mass of one that died out is 0."""
    status_counts = status_counts_so_far(sweep)
    return either(sweep.statistic == "mass", status_counts.capped_share, status_counts.stopped_share)


def over_records(sweep: Sweep, symptom: Array) -> Array:
    """The mean of a symptom over the records, weighed equally or by their variances, whichever is worse.

    A bias is averaged with equal weights, but one record may carry nearly all of a variance or an error.
    """
    if sweep.records == 1:
        return symptom.mean("record")
    exact = exact_variance(sweep)
    weights = either(np.isnan(exact), sweep.N * value_variances(sweep).mean, exact).where(symptom.notnull())
    return np.fmax(symptom.mean("record"), (weights * symptom).sum("record") / weights.sum("record"))


def effective_size(sweep: Sweep) -> Array:
    """For each record, the harmonic mean of the effective sample size; NaN if it was not recorded."""
    return _effective_size(sweep.only(sweep.known[:1])) if sweep.has("ess") else sweep.read("ess")


@remembered
def _effective_size(sweep: Sweep) -> Array:
    return 1 / moments(sweep, lambda ess: 1 / ess.where(ess > 0), "ess").mean


@remembered
def split_selection(sweep: Sweep, memory: int = MEMORY) -> Array:
    """The largest share of the replicas that chose otherwise than the rest whether to select, of late.

    In the limit they all select at the same steps, and its variance is that of those steps alone.
    """
    threshold, order = sweep.numbers("ess_threshold"), sweep.in_order
    places = [order.index(position) for position in sweep.positions] if (threshold < 1).any() else [0]
    first, stop = max(min(places) - memory, 0), max(places)
    if not (stop and sweep.has("ess", "population")):
        return Labelled((), 0.0)

    def selects(ess: Array, population: Array, threshold: Array) -> Array:
        return (1.0 * (ess < threshold * population)).where(ess > 0)

    before = sweep.only(sweep.known[:1]).at_times(order[first:stop])
    share = moments(before, selects, "ess", "population", threshold.where(threshold < 1, 0.0)).mean
    split = np.minimum(share, 1 - share).fillna(0.0)
    if len(places) > len(sweep.times):  # each series is at its own last time
        return split.max("time").mean("record")
    spans = (slice(max(place - memory - first, 0), max(place - first, 1)) for place in places)
    return concat([split.isel(time=span).max("time") for span in spans], "time").mean("record")


def hides_selections(sweep: Sweep, memory: int = MEMORY) -> Array:
    """Whether a threshold decided at any of the last steps that are no output time."""
    adapts = sweep.numbers("ess_threshold") < 1
    if "M" in sweep.dims or not adapts.any():
        return Labelled((), False)
    now = sweep.steps_taken - 1
    recorded = sweep.at_times(sweep.in_order).steps_taken.transpose("record", "time").values - 1
    seen = [
        np.searchsorted(steps, at) - np.searchsorted(steps, at - memory)
        for steps, at in zip(map(np.unique, recorded), now.transpose("record", "time").values, strict=True)
    ]
    return adapts & (Labelled(("record", "time"), seen) < np.minimum(now, memory)).any("record")


def shape(sweep: Sweep) -> tuple[Array, Array]:
    """The skewness and excess kurtosis of the replicas, pooled over records."""
    found = value_moments(sweep)
    pooled = found.variances().within(found.variance > NEGLIGIBLE * found.mean**2).total
    normal = 3 * (found.n - 1) / (found.n + 1) * found.second**2
    skewness = pooled(found.third) / pooled(found.second**1.5)
    return skewness, pooled(found.fourth - normal) / pooled(found.second**2)


def likelihood_spread(sweep: Sweep) -> Array:
    """For each record, the log-likelihood's variance V/N: from theory or else as measured, or 0."""
    spread = sweep.read("asymptotic_variance_log_likelihood") / sweep.N
    if np.isnan(spread).any() and sweep.has("log_likelihood"):
        measured = value_moments(sweep.only(["log_likelihood"])).variance.squeeze("statistic")
        spread = either(np.isnan(spread), measured, spread)
    return spread.fillna(0.0)


def likelihood_skew(sweep: Sweep) -> Array:
    """How far the replicas are skewed to the left beyond doubt, for each statistic."""
    replicas = value_moments(sweep).n.sum("record")
    return (-shape(sweep)[0] - _SIGNIFICANT * np.sqrt(6 / replicas)).clip(0)


def foretold_spread(sweep: Sweep) -> Array:
    """For each record, V/N from theory, if need be under another law of the sweep; else NaN."""
    exact = sweep.read("asymptotic_variance_log_likelihood")
    return (exact.fillna(exact.max("law")) if "law" in exact.dims else exact) / sweep.N


def steepest_spread(sweep: Sweep) -> Array:
    """For each record, the most that V/N grows in one stretch of the output times.

    A filter forgets, so the log-likelihood is a sum of nearly independent parts, and is as near its limit as
    the worst of them.
    """
    spread, count = likelihood_spread(sweep), len(sweep.all_times)
    if not sweep.rows_are_steps or count <= MEMORY or not (spread > 0.05).any():
        return spread
    ends = sweep.in_order[:: -max(MEMORY, count // _MOST_STRETCHES)][::-1]
    history = likelihood_spread(sweep.only(sweep.known[-1:]).at_times(ends))
    steepest = (history - history.shift(time=1).fillna(0.0)).max("time")
    period = sweep.numbers("period")
    forgets = (period > 0) & (period <= MEMORY) & (history.max("time") >= spread * 0.9)
    return either(forgets, np.minimum(steepest, spread), spread)


def inherited_bias(sweep: Sweep) -> Array:
    """For each record, the squared bias in standard deviations that comes with the likelihood's error.

    Estimate × likelihood is unbiased, so the bias is −Cov(estimate, likelihood)/likelihood: the correlation
    with the log-likelihood, times how many of its deviations lie between its mean and the replicas that
    carry the likelihood. Once the filter has forgotten an outlier, the correlation is gone.
    """
    if not sweep.has("log_likelihood"):
        return Labelled("record", np.zeros(sweep.records))
    found, squared_correlation = value_moments(sweep), _squared_correlation(sweep)
    variance = value_moments(sweep.only(["log_likelihood"])).variance.squeeze("statistic")
    reach = squared_reach(shortfall(sweep), variance)
    significant = found.n * squared_correlation > _SIGNIFICANT**2
    # A correlation too faint to be seen may still matter, unless an exact variance would have told of it.
    faint = 2 * np.minimum(reach, _FURTHEST) / np.maximum(found.n.sum("record"), _FEWEST)
    seen = (squared_correlation * reach).where(significant, 0.0)
    bias = np.fmax(seen, faint * np.isnan(exact_variance(sweep)))
    return bias.where(~sweep.is_likelihood, 0.0)


def likelihood_correlation(sweep: Sweep) -> Array:
    """For each record, an upper bound on the size of each estimate's correlation with the log-likelihood."""
    replicas = value_moments(sweep).n.sum("record")
    return np.minimum(np.sqrt(_squared_correlation(sweep)) + _SIGNIFICANT / np.sqrt(replicas), 1.0)


@remembered_by_statistic
def _squared_correlation(sweep: Sweep) -> Array:
    """Of each estimate with the log-likelihood."""
    found, log = value_moments(sweep), value_moments(sweep.only(["log_likelihood"])).at({"statistic": 0})

    def product(estimate: Array, mean: Array, log_likelihood: Array, its_mean: Array) -> Array:
        return (estimate - mean) * (log_likelihood - its_mean)

    covariance = moments(sweep, product, "estimate", found.mean, "log_likelihood", log.mean).mean
    return covariance**2 / (found.second * log.second)


def squared_reach(shortfall: Array, variance: Array) -> Array:
    """From the mean log-likelihood to the replicas that carry the likelihood, in standard deviations.

    A faulty filter has a shortfall too, so it counts only as far as a log-normal tail could reach.
    """
    return np.fmax(np.fmin((2 * shortfall.clip(0)) ** 2 / variance, np.expm1(variance)), variance)


def shortfall(sweep: Sweep) -> Array:
    """For each record, how far the mean log-likelihood lies below the exact one."""
    if not sweep.has("log_likelihood"):
        return sweep.read("log_likelihood")
    likelihood = sweep.only(["log_likelihood"])
    return (limit(likelihood).value - value_moments(likelihood).mean).squeeze("statistic")


def never_varies(sweep: Sweep) -> Array:
    found = value_moments(sweep)
    return (found.variance <= NEGLIGIBLE * found.mean**2).all("record")
