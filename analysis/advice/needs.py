"""How much more precision each check needs before `--decide` stops adding replicas, and from which cells.

Stopping at the first verdict of a 95% interval would inflate the error rate, as in any sequential test. So a
check is `firm` only when its 99.8% interval gives a verdict too. Until then it is treated as inconclusive.
"""

import math
from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np
from scipy.special import ndtr, ndtri

from analysis.claims import rows_of
from analysis.claims.verdicts import CLEAR, Basis, Check, Claim, Row, is_fair, verdict
from analysis.data.arrays import at
from analysis.data.status_counts import StatusCounts
from analysis.data.sweep import Sweep
from analysis.estimates.intervals import Interval, Z

Z_FIRM = float(ndtri(0.999))
FEW, ENOUGH = 40, 120  # replicas: too few to forecast from, and the number that they are then raised to
LEAST_CHANCE = 0.25  # of settling a check, for replicas to be spent on it
# The least chance of any verdict, firm or not, for which cells are raised to their ceiling. Below 0.25, a
# value on the edge of its margin would get a verdict more often than from a single look.
_LONG_SHOT = 0.4
_FACTORS = np.geomspace(1.5, 1e6, 120)  # of precision. Growing by the least of them keeps the looks few.
_AIM = 0.75  # of the best chance that any number of replicas gives


class OpenReason(Enum):
    """Why a check is inconclusive."""

    BUDGET = "budget"  # nothing but CPU time
    CEILING = "ceiling"
    LIMIT = "limit"
    RECORDS = "records"
    LOST = "lost"
    TRUTH = "truth"


@dataclass(frozen=True)
class Need:
    check: Check
    obstacle: OpenReason
    caveat: str = ""  # the check's own reason, where the obstacle is the limit
    shares: dict[int, float] = field(default_factory=dict)  # of its variance, by each cell's flat position
    factor: float = math.inf  # by which that variance should fall
    chance: float = 0.0  # that this settles it
    prospects: np.ndarray | None = field(default=None, compare=False)  # of a verdict, at each of `_FACTORS`

    def gain(self, factors: np.ndarray) -> np.ndarray:
        """What precision greater by each factor is worth: the chance of a verdict, whether firm or not.

        Without prospects, as for a verdict that only has to be made firm, it is the part of the need met.
        """
        if self.prospects is None:
            return self.chance * np.minimum((factors - 1) / max(self.factor - 1, 1e-9), 1)
        return np.interp(np.log(factors), np.log([1, *_FACTORS]), [0, *self.prospects])


@np.errstate(all="ignore")
def needs_of(sweep: Sweep, ceiling: float) -> tuple[list[Check], list[Need]]:
    """All checks, and the needs of those that are not firm. A cell may have `ceiling` replicas a record."""
    rows, counts, needs = rows_of(sweep), replicas_run(sweep), []
    for row in rows:
        if not is_firm(row.basis.interval, row.basis.claim, row.status_counts):
            shares = shares_of(sweep, row.basis, counts)
            most = 1 / sum(share * min(counts[cell] / ceiling, 1) for cell, share in shares.items())
            fewest = sweep.records * counts[list(shares)].min()
            needs.append(replace(need_of(row, fewest, most), shares=shares))
    return [row.check for row in rows], needs


def replicas_run(sweep: Sweep) -> np.ndarray:
    """For each record, by the flat position of each cell."""
    return (~sweep.has_status("pending")).values.sum(axis=-1).mean(axis=-1).ravel()


def is_firm(interval: Interval, claim: Claim, status_counts: StatusCounts) -> bool:
    more, measured = Z_FIRM / Z - 1, interval.measured
    low = interval.low - more * max(measured - interval.low - interval.blur, 0)
    high = interval.high + more * max(interval.high - measured - interval.blur, 0)
    return verdict(replace(interval, low=low, high=high), claim, status_counts)[0] != "inconclusive"


def forecast(interval: Interval, claim: Claim, most: float) -> tuple[float, float]:
    """A factor of precision, up to `most`, that would probably make a check firm; and the chance of that."""
    factors = np.append(_FACTORS[most > _FACTORS], most)
    chances = _chances(interval, claim, factors, Z_FIRM)
    chosen = int(np.argmax(chances >= _AIM * chances.max()))
    return float(factors[chosen]), float(chances[chosen])


def need_of(row: Row, fewest: float, most: float) -> Need:
    """Its poorest cell has the `fewest` replicas, and its precision can grow by a factor of `most`."""
    check, interval, claim = row.check, row.basis.interval, row.basis.claim
    if not is_fair(claim, row.status_counts):
        return Need(check, OpenReason.LOST)
    if fewest < FEW:
        return Need(check, OpenReason.BUDGET, factor=min(ENOUGH / max(fewest, 1), most), chance=0.5)
    if interval.surely_by_records:
        return Need(check, OpenReason.RECORDS)
    if math.isnan(interval.measured):
        return Need(check, OpenReason.CEILING if check.name == "tail_rate" else OpenReason.TRUTH)
    if interval.blur >= claim.margin > 0:
        return Need(check, OpenReason.TRUTH)
    if most >= _FACTORS[0]:
        factor, chance = forecast(interval, claim, most)
        need = Need(check, OpenReason.BUDGET, factor=factor, chance=max(chance, LEAST_CHANCE))
        # To give up on a verdict that is not firm would be to keep it for being lucky.
        if check.verdict != "inconclusive":
            return need
        prospects = np.maximum.accumulate(_chances(interval, claim, _FACTORS, Z))
        if chance >= _AIM * LEAST_CHANCE:
            return replace(need, prospects=prospects)
        if prospects[most >= _FACTORS][-1] >= _LONG_SHOT:  # at the ceiling a verdict need not be firm
            return replace(need, factor=most, prospects=prospects)
    if claim.caveat and (
        math.isinf(claim.allowance) or forecast(interval, claim, _FACTORS[-1])[1] < _AIM / 2
    ):
        return Need(check, OpenReason.LIMIT, claim.caveat)
    return Need(check, OpenReason.CEILING)


def _chances(interval: Interval, claim: Claim, factors: np.ndarray, z: float) -> np.ndarray:
    """That an interval of `z` standard errors gives a verdict, once precision has grown by each factor.

    Before any data, the truth is taken to be normal about theory's value: as widely as the terms that theory
    leaves out allow or, if the measurement contradicts that, as widely as it shows.
    """
    off, error = interval.measured - claim.expected, _standard_error(interval, claim)
    if not (0 < error < 1e100 and claim.margin > 0):
        return np.zeros_like(factors)
    next_terms = min(math.sqrt((claim.margin + claim.allowance) ** 2 - claim.margin**2), 4 * claim.margin)
    prior = max((claim.margin / 3) ** 2 + (0 if claim.exact else next_terms / 2) ** 2, off**2 - 4 * error**2)
    trust, new = prior / (prior + error**2), 1 - 1 / factors
    mean = off * (1 - new + new * trust)  # of the measurement to come
    spread = error * np.sqrt(new**2 * trust + new / factors)
    half = z * error / np.sqrt(factors) + interval.blur

    inside = np.maximum(claim.margin - half, 0)
    above = np.maximum(claim.margin + claim.allowance + half, CLEAR * half)
    below = claim.margin + half if claim.bound else above
    agrees = ndtr((inside - mean) / spread) - ndtr((-inside - mean) / spread)
    return agrees + ndtr((mean - above) / spread) + ndtr((-below - mean) / spread)


def _standard_error(interval: Interval, claim: Claim) -> float:
    low, measured, high = interval.low, interval.measured, interval.high
    if measured == low == 0 and not claim.bound:  # an event never seen, whose bound is 3.7/n
        return math.sqrt(abs(claim.expected * high) / 3.7)
    if 0 < 3 * low < high and measured > 0:  # a ratio's interval narrows on the log scale
        return measured * math.log(high / low) / (2 * Z)
    return (max(high - measured, measured - low) - interval.blur) / Z


def shares_of(sweep: Sweep, basis: Basis, counts: np.ndarray) -> dict[int, float]:
    """Where a claim does not say, each cell's share is taken to fall with its replicas."""
    cells = at(sweep.cell_numbers, basis.place)
    chosen = cells.values.ravel()
    if basis.baseline:
        chosen = np.append(chosen, at(sweep.cell_numbers, {**basis.place, **basis.baseline}).values)
    shares = 1 / np.maximum(counts[chosen], 1)
    if basis.shares is not None:
        own = at(basis.shares, basis.place).set_dims(cells.sizes).values.ravel()
        shares = own if 0 < own.sum() < math.inf else shares
    return {
        int(cell): float(share / shares.sum()) for cell, share in zip(chosen, shares, strict=True) if share
    }
