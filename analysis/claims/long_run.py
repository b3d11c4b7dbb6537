"""A filter that forgets its start keeps its error from growing (Del Moral and Miclo, 2.3, 2.11 and 2.33)."""

import numpy as np
import xarray as xr

from analysis.claims.verdicts import Claim, Row, judge, once_for_all
from analysis.data.arrays import Array, broadcast, concat, text
from analysis.data.labelled import Labelled
from analysis.data.status_counts import StatusCounts
from analysis.data.sweep import Sweep
from analysis.data.truth import exact_variance, limit, true_filter
from analysis.estimates.intervals import Interval, Sample, average, contrast
from analysis.estimates.moments import moments, value_moments
from analysis.estimates.regime import Regime, regime

STABILITY_MARGIN = 0.05
GROWTH_MARGIN = 0.25  # on the power of time; errors that add up from step to step give 1
_FEWEST_TIMES, _MOST_TIMES = 32, 128
_BLOCKS = 8  # in each of the two windows


def stability(sweep: Sweep) -> list[Row]:
    """The exact filters' distance from each other over its bound (1 − ε²)ⁿ, at its largest after step 0."""
    if not sweep.has("start_distance", "stability_bound"):
        return []
    distance, bound = _early(sweep).read("start_distance"), _early(sweep).read("stability_bound")
    worst = (distance / bound).where((bound > 1e-9) & (bound < 1)).max(["time", "record"])
    measured, claim = Interval(worst, worst, worst), Claim(1.0, STABILITY_MARGIN, bound=True)
    known = broadcast(np.isfinite(worst), sweep.sizes)
    rows = judge(
        "stability",
        sweep,
        measured,
        claim,
        where=known,
        status_counts=StatusCounts(),
        statistic="total_variation",
    )
    return once_for_all(rows, ("N", "law", "period"))


def forgetting(sweep: Sweep) -> list[Row]:
    """The share of a wrong start's first error that the particles still have, when half is gone and later."""
    if not sweep.has("exact_from_start") or not sweep.estimates or len(sweep.all_times) < 2:
        return []
    sweep = _early(sweep)
    truth, found, near = true_filter(sweep).value, value_moments(sweep), regime(sweep)
    gap = limit(sweep).value - truth
    unit = np.sign(gap.isel(time=0)) / abs(gap.isel(time=0)).mean("record", skipna=False)
    shares = found.means().plus(-truth).times(unit)
    expected = shares.over_records(gap * unit)
    measured = average(shares.plus(-gap * unit)).through(lambda excess: expected + excess)

    sd = np.sqrt(shares.over_records(found.variance * unit**2))
    wrong = sd.isel(time=0) < 1  # else the start is right, or too nearly so for these particles to tell
    halved = abs(expected) <= 0.5
    telling = (halved & (halved.cumsum("time") == 1)) | (sweep.time == sweep.times[-1])
    claim = Claim(expected, STABILITY_MARGIN, allowance=sd * near.bias, caveat=near.caveat)
    return judge("forgetting", sweep, measured, claim, where=sweep.largest & wrong & telling, time=sweep.time)


def uniform_in_time(sweep: Sweep) -> list[Row]:
    """The power of time by which the mean square error grows from the record's first half to its second.

    At a fixed population, sup over t of N·E(estimate − exact)² is finite, so that power is at most 0.
    """
    count = len(sweep.all_times)
    if not sweep.estimates or count < _FEWEST_TIMES:
        return []
    sweep = sweep.only(sweep.estimates[:1])
    run = sweep.at_times(sweep.in_order[count // 8 :: -(-count // _MOST_TIMES)])
    fixed = sweep.law(lambda law: law.population == "fixed") & sweep.is_default("schedule")
    applies = fixed & (sweep.numbers("period") > 0) & np.isfinite(limit(run).value).all("time").any("record")
    if not sweep.rows_are_steps:  # a short horizon is all transient, which only the exact variance shows
        known = np.isfinite(exact_variance(run)).all(["time", "record"])
        applies = applies & known & ~sweep.method(lambda method: method.has_mass)
    if not applies.any():
        return []

    def block_squares(estimate: Array, exact: Array) -> Array:
        return _in_windows((estimate - exact) ** 2, blocks=True)

    squares = moments(run, block_squares, "estimate", limit(run).value, cells=applies).means()
    steps = _in_windows(run.steps_taken).mean("record")
    weights = Labelled("window", [-1.0, 1.0]) / np.log(steps.isel(window=1) / steps.isel(window=0))
    levels = sweep.N * squares.overall.isel(block=0)
    early, late = levels.isel(window=0), levels.isel(window=1)

    near, foretold = Regime.of_size(regime(run).epsilon.mean("time")), _exact_growth(run, weights)
    room = near.size * weights.isel(window=1)
    grows = text("on these data the exact variance grows too ({:.2g})", foretold)
    unknown = "the claim needs a filter that forgets, and this one is not known to"
    claim = Claim(0.0, GROWTH_MARGIN, True, room, near.caveat)
    claim = claim.unless(foretold > room, allowance=room + foretold, caveat=grows)
    claim = claim.unless(np.isnan(foretold), allowance=np.inf, caveat=unknown)
    remark = text("N·MSE is {:.3g} early and {:.3g} late", early, late)
    growth = _growth(squares, weights)
    return judge("uniform_in_time", sweep, growth, claim, where=applies & (early > 1e-20), remarks=[remark])


def _in_windows(array: Array, blocks: bool = False) -> Array:
    """Means over an early and a late `window` of time. With `blocks`, each is followed by its parts'."""
    count, means = array.sizes["time"], []
    for window in np.split(np.arange(count), [3 * count // 7]):
        spans = [window, *np.array_split(window, _BLOCKS)] if blocks else [window]
        parts = [array.isel(time=slice(span[0], span[-1] + 1)).mean("time", skipna=False) for span in spans]
        means.append(concat(parts, "block") if blocks else parts[0])
    return concat(means, "window")


def _growth(squares: Sample, weights: Array) -> Interval:
    """Some stretches of data are harder than others, so blocks of time count as records do."""
    growth = contrast(squares.at({"block": 0}), weights, "window")
    parts = squares.at({"block": slice(1, None)})
    pooled = Sample(parts.overall, xr.zeros_like(parts.overall), parts.replicas)
    pooled = pooled.map(lambda array: array.stack(record=["block"]))
    over_time = contrast(pooled, weights, "window")
    half, own = over_time.high - over_time.measured, growth.high - growth.measured
    return growth.widened(np.fmax(half - own, 0)).unless(half > own, between=np.inf)


def _exact_growth(run: Sweep, weights: Array) -> Array:
    """The same power for the exact variance; NaN unless the filter is known to forget.

    Forgetting is a property of the model, so any law or period that shows it shows it for all.
    """
    levels = _in_windows(exact_variance(run)).mean("record")
    power = (weights * np.log(levels)).sum("window", skipna=False)
    least = power.min([dim for dim in ("law", "period", "ess_threshold") if dim in power.dims])
    power = power.fillna(least.where(least < GROWTH_MARGIN))
    return power.fillna(0.0) if (run.read("stability_bound").isel(time=-1) < 0.1).any() else power


def _early(sweep: Sweep) -> Sweep:
    return sweep.only(sweep.statistics[:1]).at_times(sweep.in_order[: _MOST_TIMES // 2])
