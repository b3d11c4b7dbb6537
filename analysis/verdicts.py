"""From an interval and a claim to a verdict."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from analysis.grid import CAPPED, DIED, PENDING, losses
from analysis.intervals import Interval, student

EXPONENT_MARGIN = 0.05
VARIANCE_MARGIN = 0.15
FEWEST_REPLICAS = 20  # with fewer, an interval's own width is too uncertain to contradict a theorem
_CLEAR = 1.7  # half-widths, or 3.3 standard errors: chance does that once in a thousand checks
MOST_LOST = 0.01  # beyond this share, the replicas that are left are no fair sample


@dataclass(frozen=True)
class Check:
    """One claim of the theory, tested in one place.

    `low` and `high` are a 95% interval for `measured`. `verdict` is "agrees", "faster", "disagrees" or
    "inconclusive"; `note` says what was left out, and what would decide an inconclusive check.
    """

    name: str
    where: dict[str, Any]
    measured: float
    low: float
    high: float
    expected: float
    verdict: str
    note: str = ""


@dataclass(frozen=True)
class Claim:
    """What theory says of a number."""

    expected: float
    margin: float
    bound: bool = False  # lower is allowed
    allowance: float = 0.0  # how much further off theory lets it be, short of the limit
    caveat: str = ""  # the reason for the allowance, or for having no expected value
    counts_dead: bool = False  # whether replicas that died out are in the measurement


NO_REPLICAS = np.zeros(5, int)  # the counts for a number that rests on none


def judge(
    name: str, where: dict[str, Any], interval: Interval, claim: Claim, counts: np.ndarray, *remarks: str
) -> Check:
    """`counts` holds the number of replicas of each status, for each of the cells concerned."""
    verdict, reason = _verdict(interval, claim, counts.reshape(-1, 5).tolist())
    note = "; ".join(part for part in (reason, *remarks, losses(counts)) if part)
    numbers = map(float, (interval.measured, interval.low, interval.high, claim.expected))
    measured, low, high, expected = numbers
    if math.isnan(measured):
        low = high = math.nan
    return Check(name, where, measured, low, high, expected, verdict, note)


def testable(found: Iterable[Check]) -> list[Check]:
    """Those of which theory has something to say."""
    return [check for check in found if math.isfinite(check.expected)]


def _verdict(interval: Interval, claim: Claim, cells: list[list[int]]) -> tuple[str, str]:
    if not math.isfinite(claim.expected):
        return "inconclusive", claim.caveat or "theory gives no value here"
    if math.isnan(interval.measured):
        return "inconclusive", "" if interval.replicas else "too few finished replicas to measure it"
    low, high = interval.low - claim.expected, interval.high - claim.expected
    if -claim.margin <= low and high <= claim.margin:
        return "agrees", ""
    beyond = max(low, -high) - claim.margin
    if not beyond > 0:
        return "inconclusive", _what_would_decide(interval, claim)
    if interval.replicas < FEWEST_REPLICAS:
        return "inconclusive", f"too few replicas to trust; about {2 * FEWEST_REPLICAS} would decide it"
    if claim.bound and high < 0:
        return "faster", ""
    if beyond <= claim.allowance:
        return "inconclusive", claim.caveat
    # An interval much wider than the margin clears it by chance about once in twenty.
    off = abs(interval.measured - claim.expected)
    if off < _CLEAR * (off - claim.margin - beyond):
        return "inconclusive", _what_would_decide(interval, claim)
    for counts in cells:
        lost = counts[CAPPED] + (0 if claim.counts_dead else counts[DIED])
        if lost > MOST_LOST * (sum(counts) - counts[PENDING]):
            return "inconclusive", "the replicas that lasted are no fair sample; raise N or the cap"
    return "disagrees", ""


def _what_would_decide(interval: Interval, claim: Claim) -> str:
    off, covered = abs(interval.measured - claim.expected), interval.low <= claim.expected <= interval.high
    if (
        not covered
        and claim.margin < off <= claim.allowance
        and not (claim.bound and interval.high < claim.expected)
    ):
        return claim.caveat  # more replicas would only measure the terms that the limit leaves out
    half = (interval.high - interval.low) / 2
    if interval.low > 0 and interval.high > 3 * interval.low:  # a ratio's interval narrows on the log scale
        half = interval.measured * math.log(interval.high / interval.low) / 2
    if not math.isfinite(half) or not claim.margin > 0:
        wanted = "30 records" if interval.by_records else "200 replicas"
        return f"there is no interval yet; start with about {wanted}"
    if half == 0:
        return "it lies on the edge of the margin"
    # If theory holds, a half-width of 0.6 margins fits inside the margin four times in five.
    aim = 0.6 * claim.margin
    if not covered:
        aim = max(abs(off - claim.margin), aim / 2)
    if claim.bound and interval.measured < claim.expected - claim.margin:  # only the upper end matters
        half, aim = interval.high - interval.measured, max(off - claim.margin, aim / 2)
    unseen = interval.measured == interval.low == 0  # the bound on an event never seen falls as 1/n
    factor = max(2.0, min(half / aim, 1e6) ** (1 if unseen else 2))
    if interval.by_records:
        return f"about {_rounded(_records_needed(interval.records, factor)):,} records would decide it"
    each = " of each record" if interval.records > 1 else ""
    return f"about {_rounded(factor * interval.replicas / interval.records):,} replicas{each} would decide it"


def _records_needed(records: int, factor: float) -> float:
    """To cut the squared width by this factor. Much of a few records' width is Student's quantile."""
    if records < 2:
        return factor
    candidates = np.geomspace(2 * records, factor * records, 200)
    narrowing = candidates / records * (student(np.array(records - 1)) / student(candidates - 1)) ** 2
    return float(np.interp(factor, narrowing, candidates))


def _rounded(count: float) -> int:
    """Upwards, and no finer than such a guess deserves."""
    unit = 10 ** math.floor(math.log10(max(count, 1)))
    return next(math.ceil(step * unit) for step in (1, 1.5, 2, 3, 4, 5, 7, 10) if step * unit >= count)
