"""What the central limit theorem says beyond each estimate's variance. All are taken at the largest N."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy import special

from analysis.claims.bias import BIAS_MARGIN
from analysis.intervals import Interval, Sample, average, level
from analysis.labels import plain
from analysis.moments import Slab, moments, value_moments
from analysis.regime import allowance, caveat, likelihood_spread, remoteness
from analysis.truth import exact_variance, per_cell
from analysis.variance import beside_exact, variance_claim
from analysis.verdicts import Check, Claim, judge
from analysis.view import View

NORMALITY_MARGIN = 0.05
_SCORES = np.linspace(-2, 2, 9)
_LILLIEFORS = 0.886  # over √n: the 95% point of the distance from a fitted normal
_FEWEST_TO_STANDARDISE = 30
_MOST_PAIRED = 8  # statistics


def normality(view: View) -> Iterator[Check]:
    """The largest gap between the distribution function of the standardised estimates and the normal's."""
    cells = view.grid.largest()
    for name in view.means:
        one = view.only([name])
        found = value_moments(one)
        varies = (found.n >= _FEWEST_TO_STANDARDISE) & (found.variance > 1e-20 * found.mean**2)
        sd = np.where(varies, np.sqrt(found.variance), np.nan)

        def below(slab: Slab, mean: np.ndarray = found.mean, sd: np.ndarray = sd) -> np.ndarray:
            scores = (slab.values() - slab.take(mean)) / slab.take(sd)
            return np.where(np.isfinite(scores), scores <= _SCORES[:, None, None], np.nan)

        shares = moments(one, below, width=len(_SCORES), cells=cells).means()
        n = shares.total(shares.n)
        gap = np.abs(shares.total(shares.mean * shares.n) / n - special.ndtr(_SCORES)).max(axis=2)[:, 0]
        records, epsilon = varies.sum(axis=-1).ravel(), remoteness(one).ravel()
        for cell in cells[records[cells] > 0]:
            half = _LILLIEFORS / np.sqrt(n[cell, 0, 0])
            interval = Interval(
                gap[cell], max(gap[cell] - half, 0), gap[cell] + half, n[cell, 0, 0], records[cell], False
            )
            room = np.sqrt(allowance(epsilon[cell])) / 2  # Berry and Esseen's order
            claim = Claim(0.0, NORMALITY_MARGIN, allowance=room, caveat=caveat(epsilon[cell]))
            yield judge(
                "normality", view.grid.where(cell, statistic=name), interval, claim, view.grid.counts[cell]
            )


def covariances(view: View) -> Iterator[Check]:
    """N·Cov of each pair of statistics. The margin is a share of the product of their deviations."""
    if not view.has("asymptotic_covariance") or len(view.estimates) < 2:
        return
    spaced = np.unique(np.linspace(0, len(view.estimates) - 1, _MOST_PAIRED).round().astype(int))
    view = view.only([view.estimates[s] for s in spaced])
    grid, cells, mean = view.grid, view.grid.largest(), value_moments(view).mean
    first, second = np.array(list(combinations(range(len(spaced)), 2))).T

    def products(slab: Slab) -> np.ndarray:
        deviations = slab.values() - slab.take(mean)
        return deviations[:, :, first] * deviations[:, :, second]

    exact = np.stack(
        [view.get("asymptotic_covariance", other_statistic=s) for s in range(len(spaced))], axis=3
    )
    scale = np.sqrt(exact[:, :, first, first] * exact[:, :, second, second])
    exact = exact[:, :, first, second]
    sample = moments(view, products, width=len(spaced), cells=cells).means()
    sample = sample.times(per_cell(grid.N) * sample.n / (sample.n - 1)).within(np.isfinite(exact))
    intervals, expected, scale = (
        _paired(sample, exact),
        sample.over_records(exact),
        sample.over_records(scale),
    )
    epsilon = np.maximum(remoteness(view)[:, :, first], remoteness(view)[:, :, second])
    for cell in cells:
        for pair in np.flatnonzero(scale[cell, 0] > 1e-14):
            index, names = (cell, 0, pair), (view.statistics[first[pair]], view.statistics[second[pair]])
            claim = replace(variance_claim(scale[index], epsilon[index]), expected=expected[index])
            where = grid.where(cell, statistic=names[0], other_statistic=names[1])
            yield judge("covariance", where, intervals[index], claim, grid.counts[cell])


def path_space(view: View) -> Iterator[Check]:
    """Means over the particles' paths: N·Var beside theory, and the bias in standard deviations."""
    if not view.has("path_estimate", "path_statistic"):
        return
    grid, names = view.grid, plain(view.grid.ds["path_statistic"].values)
    found = moments(view, lambda slab: slab.read("path_estimate", "path_statistic"), len(names), order=4)
    exact = np.broadcast_to(view.get("asymptotic_variance_path", "path_statistic"), found.n.shape)
    variances, expected = beside_exact(found.variances().times(per_cell(grid.N)), exact)
    sd = np.sqrt(variances.measured / grid.N[:, None, None])
    biases = found.means().plus(-view.get("exact_path_estimate", "path_statistic"))
    biases_in_sd, epsilon = average(biases.times(1 / sd[..., None])), remoteness(view).min(axis=2)[:, 0]
    for cell in grid.largest():
        for s in np.flatnonzero(sd[cell, 0] > 1e-12):
            index, where, counts = (cell, 0, s), grid.where(cell, statistic=names[s]), grid.counts[cell]
            claim = variance_claim(expected[index], epsilon[cell])
            yield judge("path_variance", where, variances[index], claim, counts)
            if np.isfinite(expected[index]) and biases.present[index].any():
                claim = Claim(
                    0.0, BIAS_MARGIN, False, np.sqrt(allowance(epsilon[cell])), caveat(epsilon[cell])
                )
                yield judge("path_bias", where, biases_in_sd[index], claim, counts)


def single_run_variance(view: View) -> Iterator[Check]:
    """N times the mean of a variance estimate from one run's genealogy, beside the replicas' and theory's."""
    if view.has("single_run_variance") and (names := [n for n in view.means if n in view.estimates]):
        for k, estimator in enumerate(plain(view.grid.ds["estimator"].values)):
            yield from _single_run(view.only(names), "single_run_variance", estimator, {"estimator": k})
    if view.has("single_run_variance_log_likelihood", "log_likelihood"):
        yield from _single_run(
            view.only(["log_likelihood"]), "single_run_variance_log_likelihood", "lee_whiteley", {}
        )


def _single_run(view: View, variable: str, estimator: str, index_of: dict[str, int]) -> Iterator[Check]:
    grid, cells, N = view.grid, view.grid.largest(), per_cell(view.grid.N)
    sample = (
        moments(view, lambda slab: slab.read(variable, "statistic", **index_of), cells=cells).means().times(N)
    )
    intervals, exact = _paired(sample, exact_variance(view)), sample.over_records(exact_variance(view))
    across = level(value_moments(view).variances().times(N))
    # Families die out at every selection, so here the whole record counts, however fast the filter forgets.
    steps = np.fmax(grid.numbers("M"), 1 + (view.positions if view.steps is None else view.steps)[0])
    epsilon = steps / grid.N + likelihood_spread(view).mean(axis=-1).ravel()
    for index, where in view.places(cells):
        interval, replicas, expected = intervals[index], across[index], exact[index]
        if not interval.replicas or not replicas.measured > 0:
            continue
        remark = f"over replicas {replicas.measured:.4g} ({replicas.low:.4g} to {replicas.high:.4g})"
        if np.isnan(expected):
            expected, remark = (
                replicas.measured,
                f"theory has no formula, so expected is the variance {remark}",
            )
            half = interval.high - interval.measured
            interval = interval.widened(np.hypot(half, replicas.high - replicas.measured) - half)
        claim, where = variance_claim(expected, epsilon[index[0]]), where | {"estimator": estimator}
        yield judge("single_run_variance", where, interval, claim, grid.counts[index[0]], remark)


def _paired(sample: Sample, exact: np.ndarray) -> Interval:
    """The average, without the variation from record to record that the exact values foretell."""
    foretold = np.nan_to_num(exact - sample.over_records(exact)[..., None])
    return average(sample.plus(-foretold))
