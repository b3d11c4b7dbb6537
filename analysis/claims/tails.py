"""Large deviations (Del Moral and Miclo, 2.31): the chance of a far estimate falls as exp(−N·rate)."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from analysis.grid import Grid
from analysis.intervals import Interval, Z, proportion
from analysis.moments import Slab, moments
from analysis.verdicts import VARIANCE_MARGIN, Check, Claim, judge
from analysis.view import View

_TIE = 1e-12  # an estimate this near the threshold is in the tail
_FEWEST_EVENTS = 10


def tails(view: View) -> Iterator[Check]:
    """For each record: the tail's probability at each N, and the rate at which it falls."""
    grid, threshold = view.grid, view.grid.spec.get("output", {}).get("tail")
    if threshold is None or not view.has("tail_rate", "exact") or not view.estimates:
        return
    first = view.estimated[0]
    if first.startswith(("cdf(", "quantile(")) or first.endswith("^2"):
        return  # the statistic whose tail it is has been selected away
    view = view.only([first])
    side = np.where(threshold > view.get("exact"), 1.0, -1.0)

    def in_tail(slab: Slab) -> np.ndarray:
        excess = (slab.values() - threshold) * slab.take(side)
        return np.where(np.isnan(excess), np.nan, excess >= -_TIE)

    found = moments(view, in_tail)
    n, events = found.n[:, 0, 0], np.nan_to_num(found.mean * found.n).round()[:, 0, 0]
    exact, rates = view.get("exact_tail_probability")[:, 0, 0], view.get("tail_rate")[:, 0, 0]
    intervals, records = proportion(events, n), _record_labels(grid)
    for cell, r in np.argwhere(exact > 0):
        claim = Claim(exact[cell, r], VARIANCE_MARGIN * exact[cell, r])
        where = grid.where(cell, statistic=first, **records[r])
        yield judge("tail_probability", where, intervals[cell, r], claim, grid.counts[cell])
    for line in grid.lines("N"):
        for r in np.flatnonzero((rates[line[0]] > 0) & np.isfinite(rates[line[0]]) & (len(line) > 1)):
            where = grid.where(line[0], without="N", statistic=first, **records[r])
            yield _rate(grid, line, where, events[line, r], n[line, r], exact[line, r], rates[line[0], r])


def _rate(
    grid: Grid,
    line: np.ndarray,
    where: dict[str, Any],
    events: np.ndarray,
    n: np.ndarray,
    exact: np.ndarray,
    rate: float,
) -> Check:
    """Weighted least squares of −log(√N · probability) on N: the √N is the sharp asymptotics' prefactor."""
    used = (events >= _FEWEST_EVENTS) & (events < n)
    if used.sum() < 2:
        remark = f"the tail was seen {_FEWEST_EVENTS} times at fewer than two N; lower N or add replicas"
        claim = Claim(rate, VARIANCE_MARGIN * rate)
        return judge("tail_rate", where, Interval.exactly(np.nan), claim, grid.counts[line], remark)
    N, share = grid.N[line][used], events[used] / n[used]
    precision = events[used] / (1 - share)
    offsets = N - np.average(N, weights=precision)
    weights = -precision * offsets / (precision @ offsets**2)
    slope, half = weights @ np.log(share * np.sqrt(N)), Z / np.sqrt(precision @ offsets**2)
    at_these_N = weights @ np.log(exact[used] * np.sqrt(N))
    room = abs(at_these_N - rate) if np.isfinite(at_these_N) else 1 / np.ptp(N)
    claim = Claim(
        rate, VARIANCE_MARGIN * rate, allowance=room, caveat="N is too small for the limit to apply"
    )
    interval = Interval(slope, slope - half, slope + half, n[used].min(), 1, False)
    return judge("tail_rate", where, interval, claim, grid.counts[line])


def _record_labels(grid: Grid) -> list[dict[str, Any]]:
    return [{"record": label} for label in grid.ds["record"].values.tolist()] if grid.records > 1 else [{}]
