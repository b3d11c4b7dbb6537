"""Compare an interval with theory's value and margin, and give the verdict."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from analysis.data.arrays import Array, Arrays, Index, any_beyond, entries, sizes_of
from analysis.data.labelled import Labelled
from analysis.data.status_counts import MOST_LOST, StatusCounts
from analysis.data.sweep import Sweep
from analysis.estimates.diagnostics import status_counts_so_far
from analysis.estimates.intervals import TAIL, Interval
from analysis.estimates.moments import is_estimated

EXPONENT_MARGIN = 0.05
VARIANCE_MARGIN = 0.15
FEWEST_REPLICAS = 20  # with fewer, an interval's own width is too uncertain to contradict a theorem
CLEAR = 1.7  # half-widths, or 3.3 standard errors: chance does that once in a thousand checks
# The most that a note may ask for. So many steps of one particle take about a day on one core.
_MOST_REPLICAS, _MOST_RECORDS, _MOST_WORK = 1e7, 1e4, 1e13
_MOST_GROWTH = 10**4  # of the replicas: beyond it, the guess itself is worthless
_TOO_WIDE = "no practical number of {} would decide it"


@dataclass(frozen=True)
class Check:
    """One measured quantity beside the value that theory gives it.

    Attributes:
        name: what was measured, such as "rate" or "clt_variance"; docs/checks.md lists them.
        where: the labels of the setting or cell, the statistic and the time.
        measured: the estimate from the replicas.
        low: the lower end of its 95% interval.
        high: the upper end.
        expected: theory's value or bound; NaN if there is none.
        verdict: "agrees", "faster", "disagrees" or "inconclusive".
        note: what was left out, and what would decide an inconclusive check.
        warning: why the interval may not cover, or empty. It is in the note too.
    """

    name: str
    where: dict[str, Any]
    measured: float
    low: float
    high: float
    expected: float
    verdict: str
    note: str = ""
    warning: str = ""


@dataclass(frozen=True)
class Claim(Arrays):
    """What theory says of a number."""

    expected: Array
    margin: Array
    bound: Array = False  # lower is allowed
    allowance: Array = 0.0  # how much further off theory lets it be, short of the limit
    caveat: Array = ""  # the reason for the allowance, or for having no expected value
    counts_dead: Array = False  # whether replicas that died out are in the measurement
    affordable: Array = _MOST_REPLICAS  # replicas in a cell, which `judge` works out
    exact: Array = False  # whether it holds at every N, so that an allowance is only for what a sample misses


def beyond(margin: Array, room: Array) -> Array:
    """The allowance of a claim that the next terms could miss by `room`. A margin is meant for such terms."""
    return np.hypot(margin, room) - margin


class Basis(NamedTuple):
    """What a check was judged on, and in which cells."""

    place: Index  # its position along each of its dimensions
    interval: Interval
    claim: Claim
    shares: Array  # for a slope, the variance that each cell of its line adds; still to be taken at `place`
    baseline: Index | None  # for a ratio or a difference, where the other cell is


class Row(NamedTuple):
    """A check, and what a table shows beside it."""

    check: Check
    time: Any
    status_counts: StatusCounts
    columns: Sequence[Any]
    basis: Basis


def judge(
    name: str,
    sweep: Sweep,
    interval: Interval,
    claim: Claim,
    *,
    where: Array = True,
    status_counts: StatusCounts | None = None,
    remarks: Sequence[Array] = (),
    columns: Sequence[Array] = (),
    shares: Array = None,
    baseline: Index | None = None,
    **labels: Array,
) -> list[Row]:
    """A check at each entry of the arrays `where` a condition holds, once for each filter that estimates it.

    Each is labelled with its cell and statistic, and with any other `labels`. `status_counts` are of the
    replicas that it rests on: by default those of its cell, or for a slope in N those of its line.
    `shares` and `baseline` are as in `Basis`.
    """
    labels = {"statistic": labels.pop("statistic", sweep.statistic)} | labels
    sizes = sizes_of(interval, claim, where, sweep.time, *labels.values())
    status_counts = status_counts or (
        status_counts_so_far(sweep) if "N" in sizes else status_counts_so_far(sweep).over("N")
    )
    work = (sweep.N * np.fmax(sweep.steps_taken.max(), sweep.numbers("M"))).max()
    claim = replace(claim, affordable=min(_MOST_REPLICAS, _MOST_WORK / float(work)))
    order = [*(dim for dim in sweep.dims if dim != "N"), "N", "time", *sizes]
    where = xr.as_variable(where) & any_beyond(sweep.distinct & is_estimated(sweep), sizes)
    chosen = where.set_dims({dim: sizes[dim] for dim in order if dim in sizes})

    cells = entries({dim: Labelled(dim, range(size)) for dim, size in sizes.items()}, chosen)
    results = entries(
        [labels, interval, claim, status_counts, remarks, sweep.time, columns, baseline], chosen
    )
    return [
        Row(
            _check(name, sweep.where(cell) | more, found, claimed, lost, notes),
            *(time, lost, extra),
            Basis(cell, found, claimed, shares, other),
        )
        for cell, (more, found, claimed, lost, notes, time, extra, other) in zip(cells, results, strict=True)
    ]


def once_for_all(rows: Iterable[Row], dims: Sequence[str]) -> list[Row]:
    """One of each set of checks that differ only in dimensions that do not bear on them."""
    first: dict[Any, Row] = {}
    for row in rows:
        where = {dim: label for dim, label in row.check.where.items() if dim not in dims}
        first.setdefault(tuple(where.items()), row._replace(check=replace(row.check, where=where)))
    return list(first.values())


def testable(rows: Iterable[Row]) -> list[Check]:
    """The checks of which theory has something to say."""
    return [row.check for row in rows if math.isfinite(row.check.expected)]


def _check(
    name: str,
    where: dict[str, Any],
    interval: Interval,
    claim: Claim,
    status_counts: StatusCounts,
    remarks: Sequence[str],
) -> Check:
    outcome, reason = verdict(interval, claim, status_counts)
    note = "; ".join(part for part in (reason, interval.warning, *remarks, status_counts.losses) if part)
    measured = float(interval.measured)
    low, high = (math.nan, math.nan) if math.isnan(measured) else (interval.low, interval.high)
    expected = float(claim.expected)
    return Check(name, where, measured, float(low), float(high), expected, outcome, note, interval.warning)


def is_fair(claim: Claim, status_counts: StatusCounts) -> bool:
    """Whether so few replicas were lost that the rest are a fair sample."""
    return not (status_counts.capped_share if claim.counts_dead else status_counts.stopped_share) > MOST_LOST


def verdict(interval: Interval, claim: Claim, status_counts: StatusCounts) -> tuple[str, str]:
    """In one place, where all three hold plain numbers: the verdict, and the reason for it."""
    if not math.isfinite(claim.expected):
        return "inconclusive", claim.caveat or "theory gives no value here"
    if math.isnan(interval.measured):
        return "inconclusive", "" if interval.replicas else "too few finished replicas to measure it"
    if not is_fair(claim, status_counts):
        return "inconclusive", "the replicas that lasted are no fair sample; raise N or the cap"
    low, high = interval.low - claim.expected, interval.high - claim.expected
    if -claim.margin <= low and high <= claim.margin:
        return "agrees", ""
    outside = max(low, -high) - claim.margin
    if not outside > 0:
        return "inconclusive", _what_would_decide(interval, claim)
    if interval.replicas < FEWEST_REPLICAS:
        return "inconclusive", f"too few replicas to trust; about {2 * FEWEST_REPLICAS} would decide it"
    if claim.bound and high < 0:
        return "faster", ""
    if outside <= claim.allowance:
        return "inconclusive", claim.caveat
    # An interval much wider than the margin clears it by chance about once in twenty.
    off = abs(interval.measured - claim.expected)
    if off < CLEAR * (off - claim.margin - outside):
        return "inconclusive", _what_would_decide(interval, claim)
    return "disagrees", ""


def may_disagree(interval: Interval, claim: Claim) -> Array:
    """False where `verdict` is sure not to be "disagrees". It takes arrays, and so is far quicker."""
    outside = np.fmax(interval.low - claim.expected, claim.expected - interval.high) - claim.margin
    return outside > np.fmax(claim.allowance, 0)


def _what_would_decide(interval: Interval, claim: Claim) -> str:
    off, covered = abs(interval.measured - claim.expected), interval.low <= claim.expected <= interval.high
    under_bound = claim.bound and interval.high < claim.expected
    if not covered and 0 < off - claim.margin <= claim.allowance and not under_bound:
        return claim.caveat  # more replicas would only measure the terms that the limit leaves out
    half = _half_width(interval)
    if not math.isfinite(half) or not claim.margin > 0:
        wanted = "30 records" if interval.by_records else "200 replicas"
        return f"there is no interval yet; start with about {wanted}"
    if half == 0:
        return "it lies on the edge of the margin"
    factor = growth_needed(interval, claim)
    if interval.by_records:
        records = rounded_up(_records_needed(interval.records, factor))
        if records > _MOST_RECORDS:
            return _TOO_WIDE.format("records")
        return f"about {records:,} records would decide it"
    if factor * interval.replicas > claim.affordable or factor > _MOST_GROWTH:
        return claim.caveat if math.isinf(claim.allowance) else _TOO_WIDE.format("replicas")
    each = " of each record" if interval.records > 1 else ""
    return (
        f"about {rounded_up(factor * interval.replicas / interval.records):,} replicas{each} would decide it"
    )


def growth_needed(interval: Interval, claim: Claim) -> float:
    """The factor by which the replicas or records of an inconclusive check must grow to decide it."""
    off, half = abs(interval.measured - claim.expected), _half_width(interval)
    # If theory holds, a half-width of 0.6 margins fits inside the margin four times in five.
    aim = 0.6 * claim.margin
    if not interval.low <= claim.expected <= interval.high:
        aim = max(abs(off - claim.margin), aim / 2)
    if claim.bound and interval.measured < claim.expected - claim.margin:  # only the upper end matters
        half, aim = interval.high - interval.measured, max(off - claim.margin, aim / 2)
    unseen = interval.measured == interval.low == 0  # the bound on an event never seen falls as 1/n
    return max(2.0, min(half / aim, 1e6) ** (1 if unseen else 2))


def _half_width(interval: Interval) -> float:
    if interval.low > 0 and interval.high > 3 * interval.low:  # a ratio's interval narrows on the log scale
        return interval.measured * math.log(interval.high / interval.low) / 2
    return (interval.high - interval.low) / 2


def _records_needed(records: int, factor: float) -> float:
    """To cut the squared width by this factor. Much of a few records' width is Student's quantile."""
    if records < 2:
        return factor
    candidates = np.geomspace(2 * records, factor * records, 200)
    quantiles = stdtrit(records - 1, 1 - TAIL) / stdtrit(candidates - 1, 1 - TAIL)
    return float(np.interp(factor, candidates / records * quantiles**2, candidates))


def rounded_up(count: float) -> int:
    """Upwards, and no finer than such a guess deserves."""
    unit = 10 ** math.floor(math.log10(max(count, 1)))
    return next(math.ceil(step * unit) for step in (1, 1.5, 2, 3, 4, 5, 7, 10) if step * unit >= count)
