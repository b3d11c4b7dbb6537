"""A filter that forgets its start keeps its error from growing (Del Moral and Miclo, 2.3, 2.11 and 2.33)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from analysis.grid import Grid
from analysis.intervals import Interval, Sample, average, contrast
from analysis.moments import Slab, moments, value_moments
from analysis.regime import RANDOM_LAWS, allowance, caveat, remoteness
from analysis.truth import limit, true_filter
from analysis.verdicts import NO_REPLICAS, Check, Claim, judge
from analysis.view import View

STABILITY_MARGIN = 0.05
GROWTH_MARGIN = 0.25  # on the power of time; errors that add up from step to step give 1
_FEWEST_TIMES, _MOST_TIMES = 32, 128
_BLOCKS = 8  # in each of the two windows


def stability(view: View) -> Iterator[Check]:
    """The exact filters' distance from each other over its bound (1 − ε²)ⁿ, at its largest after step 0."""
    if not view.has("start_distance", "stability_bound"):
        return
    view = _early(view)
    distance, bound = view.get("start_distance"), view.get("stability_bound")
    ratios = np.where((bound > 1e-9) & (bound < 1), distance / bound, np.nan)
    worst, seen = np.fmax.reduce(ratios, axis=(1, 2, 3)), set()
    for cell in np.flatnonzero(np.isfinite(worst)).tolist():
        where = {
            dim: label for dim, label in view.grid.where(cell).items() if dim not in ("N", "law", "period")
        }
        if (key := tuple(where.items())) not in seen:
            seen.add(key)
            claim, where = Claim(1.0, STABILITY_MARGIN, bound=True), where | {"statistic": "total_variation"}
            yield judge("stability", where, Interval.exactly(worst[cell]), claim, NO_REPLICAS)


def forgetting(view: View) -> Iterator[Check]:
    """The share of a wrong start's first error that the particles still have, when half is gone and later."""
    if not view.has("exact_from_start") or not view.estimates or len(view.all_times) < 2:
        return
    view = _early(view)
    grid, truth, found, epsilon = view.grid, true_filter(view).value, value_moments(view), remoteness(view)
    gaps = limit(view).value - truth
    unit = np.sign(gaps[:, :1]) / np.abs(gaps[:, :1]).mean(axis=-1, keepdims=True)
    sample = found.means().plus(-truth).times(unit)
    expected = sample.over_records(gaps * unit)
    intervals = average(sample.plus(-gaps * unit)).map(lambda excess: expected + excess)
    sd = np.sqrt(sample.over_records(found.variance * unit**2))
    for cell in grid.largest():
        if not sd[cell, 0, 0] < 1:  # the start is right, or too nearly so for these particles to tell
            continue
        halved, last = np.flatnonzero(np.abs(expected[cell, :, 0]) <= 0.5)[:1].tolist(), len(view.times) - 1
        for t in sorted({*halved, last}):
            index = (cell, t, 0)
            room = sd[index] * np.sqrt(allowance(epsilon[index]))  # the particles' own bias
            claim = Claim(expected[index], STABILITY_MARGIN, allowance=room, caveat=caveat(epsilon[index]))
            where = grid.where(cell, statistic=view.statistics[0], time=view.times[t])
            yield judge("forgetting", where, intervals[index], claim, grid.counts[cell])


def uniform_in_time(view: View) -> Iterator[Check]:
    """The power of time by which the mean square error grows from the record's first half to its second."""
    grid, count = view.grid, len(view.all_times)
    if grid.method != "discrete" or not view.estimates or count < _FEWEST_TIMES:
        return
    view = view.at(range(count // 8, count, -(-count // _MOST_TIMES)), view.estimates[:1])
    truth, steps = limit(view).value, 1 + (np.array(view.positions) if view.steps is None else view.steps)
    applies = (grid.numbers("period") > 0) & (grid.option("schedule") == "constant")
    applies &= ~np.isin(grid.option("law"), list(RANDOM_LAWS)) & np.isfinite(truth).all(axis=(1, 2)).any(
        axis=-1
    )
    windows = np.split(np.arange(len(steps)), [3 * len(steps) // 7])
    blocks = [block for window in windows for block in np.array_split(window, _BLOCKS)]
    weights = np.array([-1.0, 1.0]) / np.log(steps[windows[1]].mean() / steps[windows[0]].mean())

    def mean_squares(slab: Slab) -> np.ndarray:
        squares = (slab.values() - slab.take(truth)) ** 2
        return np.stack([squares[:, span].mean(axis=1) for span in (*windows, *blocks)], axis=1)

    cells = np.flatnonzero(applies)
    sample = moments(view, mean_squares, cells=cells).means().map(lambda array: array[:, :, 0])
    growth, levels = _growth(sample, weights), sample.over_records(sample.mean) * grid.N[:, None]
    exact = view.get("asymptotic_variance")[:, :, 0]
    foretold = np.log(np.stack([exact[:, w].mean(axis=(1, 2)) for w in windows], axis=1)) @ weights
    foretold = np.where(np.isnan(foretold), _least_among_selections(grid, foretold), foretold)
    foretold = np.where(np.isnan(foretold) & (view.get("stability_bound")[:, -1] < 0.1).any(), 0.0, foretold)
    epsilon = remoteness(view).mean(axis=(1, 2))
    for cell in cells[levels[cells, 0] > 1e-20]:
        room, reason = np.log1p(allowance(epsilon[cell])) * weights[1], caveat(epsilon[cell])
        if np.isnan(foretold[cell]):
            room, reason = np.inf, "the claim needs a filter that forgets, and this one is not known to"
        elif foretold[cell] > room:
            room, reason = (
                room + foretold[cell],
                f"on these data the exact variance grows too ({foretold[cell]:.2g})",
            )
        where = grid.where(cell, statistic=view.statistics[0])
        remark = f"N·MSE is {levels[cell, 0]:.3g} early and {levels[cell, 1]:.3g} late"
        claim = Claim(0.0, GROWTH_MARGIN, True, room, reason)
        yield judge("uniform_in_time", where, growth[cell], claim, grid.counts[cell], remark)


def _growth(sample: Sample, weights: np.ndarray) -> Interval:
    """Some stretches of data are harder than others, so blocks of time count as records do."""
    growth = contrast(sample.map(lambda array: array[:, :2]), weights)
    pooled = Sample(sample.over_records(sample.mean), np.zeros(sample.n.shape[:2]), sample.total(sample.n))
    over_time = contrast(pooled.map(lambda array: array[:, 2:].reshape(-1, 2, _BLOCKS)), weights)
    half, own = over_time.high - over_time.measured, growth.high - growth.measured
    return replace(growth.widened(np.fmax(half - own, 0)), by_records=growth.by_records | (half > own))


def _least_among_selections(grid: Grid, values: np.ndarray) -> np.ndarray:
    """Forgetting is a property of the model, so any law or period that shows it shows it for all."""
    axes = tuple(grid.dims.index(dim) for dim in ("law", "period", "ess_threshold") if dim in grid.dims)
    least = np.fmin.reduce(values.reshape(grid.shape), axis=axes, keepdims=True)
    return np.broadcast_to(np.where(least < GROWTH_MARGIN, least, np.nan), grid.shape).ravel()


def _early(view: View) -> View:
    return view.at(range(min(len(view.all_times), _MOST_TIMES // 2)), view.statistics[:1])
