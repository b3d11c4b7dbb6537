"""What the central limit theorem says beyond each estimate's variance. All are taken at the largest N."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy import special

from analysis.claims.bias import FEWEST_TO_STANDARDISE, bias_claim
from analysis.claims.variances import beside_exact, variance_claim
from analysis.claims.verdicts import Claim, Row, judge
from analysis.data.arrays import Array, text
from analysis.data.labelled import Labelled, either
from analysis.data.labels import plain
from analysis.data.sweep import Sweep
from analysis.data.truth import exact_variance
from analysis.estimates.diagnostics import NEGLIGIBLE, likelihood_spread, shape
from analysis.estimates.intervals import Interval, Sample, average, level
from analysis.estimates.moments import moments, value_moments
from analysis.estimates.regime import Regime, regime, variance_regime

NORMALITY_MARGIN = 0.05
_Z = Labelled("z", np.linspace(-2, 2, 9))
_GAP_95 = 0.69  # over √n: the 95% point, by simulation, of the largest gap at these z from a fitted normal
_FEWEST_FOR_SHAPE = 400
_MOST_PAIRED = 8  # statistics


def normality(sweep: Sweep) -> list[Row]:
    """The largest gap between the distribution function of the standardised estimates and the normal's."""
    if not sweep.means:
        return []
    sweep = sweep.only(sweep.means)
    found = value_moments(sweep)
    varies = (found.n >= FEWEST_TO_STANDARDISE) & (found.variance > NEGLIGIBLE * found.mean**2)

    def below(estimate: Array, mean: Array, sd: Array) -> Array:
        standardised = (estimate - mean) / sd
        return (standardised <= _Z).where(np.isfinite(standardised))

    sd = np.sqrt(found.variance).where(varies)
    shares = moments(sweep, below, "estimate", found.mean, sd, width=_Z.size, cells=sweep.largest).means()
    gap = abs(shares.total(shares.mean * shares.n) / shares.replicas - special.ndtr(_Z)).max("z")
    n, records = shares.replicas.max("z"), varies.sum("record")
    half = _GAP_95 / np.sqrt(n)
    interval = Interval(gap, np.maximum(gap - half, 0), gap + half, n, records)
    near = regime(sweep)
    if (persists := _shape_persists(sweep)).any():
        near = near.unless(persists, **regime(sweep, False).values())
    berry_esseen = np.sqrt(near.size) / 2
    claim = Claim(0.0, NORMALITY_MARGIN, allowance=berry_esseen, caveat=near.caveat)
    applies = sweep.largest & (records > 0) & ~sweep.is_quasi_random
    return judge("normality", sweep, interval, claim, where=applies)


def _shape_persists(sweep: Sweep) -> Array:
    """Whether enough replicas show the same odd shape over a wide range of N. Then it is not N's doing."""
    skewness, excess = shape(sweep)
    oddness, replicas = skewness**2 + abs(excess), value_moments(sweep).n.sum("record").min("N")
    alike = oddness.max("N") < 2 * oddness.min("N")
    return alike & (oddness > 1) & (replicas >= _FEWEST_FOR_SHAPE) & (4 * sweep.N.min() <= sweep.N)


def covariances(sweep: Sweep) -> list[Row]:
    """N·Cov of each pair of statistics. The margin is a share of the product of their deviations."""
    others = plain(sweep.ds["other_statistic"].values) if sweep.has("other_statistic") else sweep.estimated
    names = [name for name in sweep.estimates if name in others]
    if "other_statistic" not in sweep.read("asymptotic_covariance").dims or len(names) < 2:
        return []
    sweep = sweep.only([names[round(k)] for k in np.linspace(0, len(names) - 1, _MOST_PAIRED)])
    count = len(sweep.statistics)
    f, g = (Labelled("pair", list(side)) for side in zip(*combinations(range(count), 2), strict=True))

    def products(estimate: Array, mean: Array) -> Array:
        return (estimate - mean).isel(statistic=f) * (estimate - mean).isel(statistic=g)

    columns = [others.index(name) for name in sweep.statistics]
    matrix = sweep.read("asymptotic_covariance").isel(other_statistic=columns)
    exact, of_f, of_g = (matrix.isel(statistic=a, other_statistic=b) for a, b in ((f, g), (f, f), (g, g)))
    mean = value_moments(sweep).mean
    sample = moments(sweep, products, "estimate", mean, width=count, cells=sweep.largest).means()
    sample = sample.times(sweep.N * sample.n / (sample.n - 1)).within(np.isfinite(exact))
    # Replicas that vary too little by chance also understate their own noise.
    seen = sweep.N * value_moments(sweep).variance
    shortfall = of_f * of_g / (seen.isel(statistic=f) * seen.isel(statistic=g))
    sample = replace(sample, noise=sample.noise * shortfall.fillna(1.0).clip(1.0, 4.0))
    scale, expected = sample.over_records(np.sqrt(of_f * of_g)), sample.over_records(exact)
    near = variance_regime(sweep).at({"statistic": f}).or_worse(variance_regime(sweep).at({"statistic": g}))
    claim = variance_claim(scale, near, abs(sample.overall) < abs(expected))
    claim, varies = replace(claim, expected=expected), sweep.largest & (scale > 1e-14)
    pairs = {"statistic": sweep.statistic[f], "other_statistic": sweep.statistic[g]}
    return judge("covariance", sweep, _paired(sample, exact), claim, where=varies, **pairs)


def path_space(sweep: Sweep) -> Iterator[Row]:
    """Means over the particles' paths: N·Var beside theory, and the bias in standard deviations."""
    if not sweep.has("path_estimate", "path_statistic"):
        return
    names = Labelled("path_statistic", plain(sweep.ds["path_statistic"].values))
    found = moments(sweep, lambda estimate: estimate, "path_estimate", width=names.size, order=4)
    exact = sweep.read("asymptotic_variance_path")
    variance, expected = beside_exact(found.variances().times(sweep.N), exact)
    sd, near = np.sqrt(variance.measured / sweep.N), _over_the_whole_record(sweep, 1)
    varies = sweep.largest & (sd > 1e-12)
    claim = variance_claim(expected, near, variance.measured < expected)
    yield from judge("path_variance", sweep, variance, claim, where=varies, statistic=names)

    biases = found.means().plus(-sweep.read("exact_path_estimate"))
    known = varies & np.isfinite(expected) & (biases.records > 0)
    in_sd = average(biases.times(1 / sd))
    yield from judge("path_bias", sweep, in_sd, bias_claim(0.0, near), where=known, statistic=names)


def single_run_variance(sweep: Sweep) -> Iterator[Row]:
    """N times the mean of a variance estimate from one run's genealogy, beside the replicas' and theory's."""
    if sweep.has("single_run_variance") and (names := [n for n in sweep.means if n in sweep.estimates]):
        estimators = plain(sweep.ds["estimator"].values) if sweep.has("estimator") else [""]
        yield from _single_run(sweep.only(names), "single_run_variance", Labelled("estimator", estimators))
    if sweep.has("single_run_variance_log_likelihood", "log_likelihood"):
        of_likelihood = sweep.only(["log_likelihood"])
        yield from _single_run(of_likelihood, "single_run_variance_log_likelihood", "lee_whiteley")


def _single_run(sweep: Sweep, variable: str, estimator: Array) -> list[Row]:
    sample = moments(sweep, lambda variance: variance, variable, width=2, cells=sweep.largest).means()
    sample, exact = sample.times(sweep.N), exact_variance(sweep)
    within, across = _paired(sample, exact), level(value_moments(sweep).variances().times(sweep.N))
    expected = sample.over_records(exact)
    note = text(
        "over replicas {:.4g} (95% interval {:.4g} to {:.4g})", across.measured, across.low, across.high
    )

    unknown, half = np.isnan(expected), within.high - within.measured
    note = note.where(~unknown, text("theory has no formula, so expected is the variance {}", note))
    within = within.widened(either(unknown, np.hypot(half, across.high - across.measured) - half, 0.0))
    # Families die out at every selection, so here the whole record counts, however fast the filter forgets.
    steps = np.fmax(sweep.numbers("M"), sweep.steps_taken)
    near = regime(sweep).or_worse(_over_the_whole_record(sweep, steps))
    expected = either(unknown, across.measured, expected)
    claim = variance_claim(expected, near, within.measured < expected)
    seen = sweep.largest & (within.replicas > 0) & (across.measured > 0)
    return judge("single_run_variance", sweep, within, claim, where=seen, remarks=[note], estimator=estimator)


def _over_the_whole_record(sweep: Sweep, steps: Array) -> Regime:
    """For a number that forgets nothing."""
    return Regime.of_size((steps / sweep.N + likelihood_spread(sweep)).mean("record"))


def _paired(sample: Sample, exact: Array) -> Interval:
    """The average, without the variation from record to record that the exact values foretell."""
    return average(sample.plus(-(exact - sample.over_records(exact)).fillna(0)))
