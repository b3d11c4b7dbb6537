"""Estimates are biased by O(1/N), and the likelihood not at all."""

from dataclasses import replace

import numpy as np

from analysis.claims.exponents import changes_with_N
from analysis.claims.rates import judge_slope
from analysis.claims.verdicts import EXPONENT_MARGIN, VARIANCE_MARGIN, Claim, Row, beyond, judge
from analysis.data.arrays import Array, text
from analysis.data.labelled import either
from analysis.data.status_counts import MOST_LOST
from analysis.data.sweep import Sweep, remembered
from analysis.data.truth import limit, units
from analysis.estimates.diagnostics import likelihood_spread, steepest_spread, stopped_share
from analysis.estimates.intervals import Sample, average
from analysis.estimates.moments import moments, value_moments
from analysis.estimates.regime import Regime, regime
from analysis.estimates.slopes import fit

BIAS_MARGIN = 0.2  # standard deviations; such a bias adds 4% to the mean square error
LIKELIHOOD_MARGIN = 0.05
FEWEST_TO_STANDARDISE = 30  # replicas
_RESOLVED = 5  # standard errors
_LOG_CEILING = 100.0  # keeps squares finite; one ratio this large decides a mean anyway


def bias(sweep: Sweep) -> list[Row]:
    """At the largest N, the bias in standard deviations of the estimate."""
    if not sweep.means:
        return []
    sweep = sweep.only(sweep.means)
    unit = units(sweep)
    variances = value_moments(sweep).variances().times(unit**-2)
    # Each record has its own deviation if it has the replicas for one, lest the widest record speak for all.
    own = ((variances.n >= FEWEST_TO_STANDARDISE) & (variances.mean > 0) | ~variances.present).all("record")
    sd = np.sqrt(either(own, variances.mean, variances.overall))
    biases = _biases(sweep).times(1 / sd)
    blur = 2 * np.sqrt(biases.over_records((limit(sweep).error / unit / sd) ** 2))
    measured = average(biases).blurred(blur)
    # The likelihood is unbiased, so its logarithm is low by half its variance.
    expected = either(sweep.statistic == "log_likelihood", -biases.over_records(sd) / 2, 0.0)
    claim = replace(bias_claim(expected, regime(sweep)), counts_dead=sweep.statistic == "mass")
    return judge("bias", sweep, measured, claim, where=sweep.largest & (blur < BIAS_MARGIN / 2))


def bias_claim(expected: Array, near: Regime) -> Claim:
    return Claim(expected, BIAS_MARGIN, allowance=beyond(BIAS_MARGIN, near.bias), caveat=near.caveat)


def bias_rate(sweep: Sweep) -> list[Row]:
    """The slope of log |bias| on log N, where fair samples resolve it at two N or more."""
    if not sweep.means or sweep.sizes["N"] < 2:
        return []
    sweep = sweep.only(sweep.means)
    biases, spread = _biases(sweep), steepest_spread(sweep).mean("record")
    # A bias that comes with the likelihood's error falls as 1/N only once the likelihood is near its limit.
    near = regime(sweep).or_worse(Regime(spread, "spread", spread))
    biases = biases.within(biases.n > 1)
    unbiased = biases.mean**2 - biases.noise
    squares = replace(biases, mean=unbiased, noise=4 * unbiased.clip(0) * biases.noise + 2 * biases.noise**2)
    clarity = squares.total(unbiased) / squares.total(biases.noise) * np.sqrt(squares.records)
    resolved = (clarity > _RESOLVED**2) & (stopped_share(sweep) <= MOST_LOST)
    if not (resolved.sum("N") > 1).any():
        return []
    slack = near.epsilon / 2 + 2 / np.sqrt(clarity)  # a bias that was only just resolved is overstated
    fitted = fit(squares.within(resolved), 2, "N", sweep.N, limit(sweep).error / units(sweep), near, slack)
    applies = (
        fitted.used.any("N")
        & ~changes_with_N(sweep.numbers("period"))
        & ~sweep.follows_rule(sweep.declared.mesh)
    )
    claim = Claim(-1.0, EXPONENT_MARGIN, True, *fitted.room(-1.0))
    remark = text("fitted at N = {}", fitted.listed(fitted.used))
    return judge_slope("bias_rate", sweep, fitted, claim, where=applies, remarks=[remark])


def exact_bias(sweep: Sweep) -> list[Row]:
    """N × bias beside its exact value at that N, which two states allow."""
    if not sweep.has("exact_bias") or not sweep.estimates:
        return []
    sweep = sweep.only(sweep.estimates[:1])
    exact = sweep.N * sweep.read("exact_bias")
    sample = _biases(sweep).times(sweep.N).within(np.isfinite(exact))
    expected = sample.over_records(exact)
    claim = Claim(expected, VARIANCE_MARGIN * abs(expected))
    return judge("exact_bias", sweep, average(sample), claim, where=abs(expected) > 1e-9)


def unbiased_likelihood(sweep: Sweep) -> list[Row]:
    """The mean of estimated over exact likelihood is 1 at every N. A replica that died out counts as 0."""
    if not sweep.has("log_likelihood"):
        return []
    sweep = sweep.only(["log_likelihood"])
    truth = limit(sweep)

    def ratio(estimate: Array, exact: Array) -> Array:
        return np.exp(np.minimum(estimate - exact, _LOG_CEILING))

    ratios = moments(sweep, ratio, "estimate", truth.value).means()
    # The ratio is near log-normal, and a sample seldom holds enough of that tail to show its variance.
    seen = value_moments(sweep).variance.fillna(0)
    ratios = replace(ratios, noise=np.maximum(ratios.noise, np.expm1(seen.clip(0, _LOG_CEILING)) / ratios.n))
    mean = average(ratios).blurred(2 * ratios.over_records(truth.error)).through(lambda x: x.clip(0))

    claim, near = Claim(1.0, LIKELIHOOD_MARGIN, counts_dead=True, exact=True), regime(sweep)
    if sweep.declared.mean_field:
        claim = replace(claim, allowance=near.size, caveat="a mean field biases it by O(1/N)", exact=False)
    claim = claim.unless((near.cause == "lost") & (mean.measured < 1), allowance=np.inf, caveat=near.caveat)
    spread = np.maximum(seen, likelihood_spread(sweep)).mean("record")
    rare = text("the log-likelihood's variance is {:.2g}, so rare replicas carry the mean; raise N", spread)
    claim = claim.unless((spread > 1) & (mean.measured < 1), allowance=np.inf, caveat=rare)
    return judge("unbiased_likelihood", sweep, mean, claim, where=np.isfinite(truth.value).any("record"))


@remembered
def _biases(sweep: Sweep) -> Sample:
    return value_moments(sweep).means().plus(-limit(sweep).value).times(1 / units(sweep))
