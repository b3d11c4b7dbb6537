"""Large deviations (Del Moral and Miclo, 2.31): the chance of a far estimate falls as exp(−N·rate)."""

from collections.abc import Iterator

import numpy as np

from analysis.claims.verdicts import VARIANCE_MARGIN, Claim, Row, judge
from analysis.data.arrays import Array, total
from analysis.data.labelled import either
from analysis.data.statistic_labels import parsed
from analysis.data.sweep import Sweep
from analysis.estimates.intervals import Interval, Z, proportion
from analysis.estimates.moments import moments
from analysis.estimates.slopes import slope_weights

_TIE = 1e-12  # an estimate this near the threshold is in the tail
_FEWEST_EVENTS = 10
_TOO_SMALL = "N is too small for the limit to apply"
_UNSEEN = f"the tail was seen {_FEWEST_EVENTS} times at fewer than two N; lower N or add replicas"


def tails(sweep: Sweep) -> Iterator[Row]:
    """For each record: the tail's probability at each N, and the rate at which it falls."""
    threshold = sweep.spec.get("output", {}).get("tail")
    if threshold is None or not sweep.has("tail_rate", "exact") or not sweep.estimates:
        return
    first = sweep.stored[0]
    if first not in sweep.estimated or parsed(first).kind != "mean" or first.endswith("^2"):
        return  # the statistic whose tail it is has been selected away
    sweep = sweep.only([first])

    def in_tail(estimate: Array, exact: Array) -> Array:
        excess = either(threshold > exact, estimate - threshold, threshold - estimate)
        return (excess >= -_TIE).where(~np.isnan(excess))

    found = moments(sweep, in_tail, "estimate", sweep.read("exact"))
    events, exact = (found.mean * found.n).fillna(0).round(), sweep.read("exact_tail_probability")
    record: dict[str, Array] = {"record": sweep.ds["record"].variable} if sweep.records > 1 else {}
    chance, claim = proportion(events, found.n), Claim(exact, VARIANCE_MARGIN * exact)
    yield from judge("tail_probability", sweep, chance, claim, where=exact > 0, **record)
    if sweep.sizes["N"] > 1:
        yield from _rate(sweep, events, found.n, record)


def _rate(sweep: Sweep, events: Array, n: Array, record: dict[str, Array]) -> list[Row]:
    """Weighted least squares of −log(√N · probability) on N: the √N is the sharp asymptotics' prefactor."""
    N, rate, used = sweep.N, sweep.read("tail_rate"), (events >= _FEWEST_EVENTS) & (events < n)
    precision, seen = events / (1 - events / n), used.sum("N") > 1
    weights = slope_weights(N, "N", used, precision)

    def decay(probability: Array) -> Array:
        return -total(weights * np.log(probability * np.sqrt(N)), "N", used)

    slope, half = decay(events / n).where(seen), Z * np.sqrt(total(weights**2 / precision, "N", used))
    room = abs(decay(sweep.read("exact_tail_probability")) - rate)
    room = room.where(np.isfinite(room), 1 / (N.where(used).max("N") - N.where(used).min("N")))
    measured = Interval(slope, slope - half, slope + half, n.where(used).min("N").where(seen, np.inf))
    claim = Claim(rate, VARIANCE_MARGIN * rate, allowance=room, caveat=_TOO_SMALL)
    applies, remark = (rate > 0) & np.isfinite(rate), either(seen, "", _UNSEEN)
    shares = (weights**2 / precision).where(used, 0.0)
    return judge(
        "tail_rate", sweep, measured, claim, where=applies, remarks=[remark], shares=shares, **record
    )
