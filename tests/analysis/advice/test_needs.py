"""The rule for stopping, on a normal measurement whose true value is known."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from analysis.advice import needs
from analysis.claims.verdicts import Basis, Check, Claim, Row, verdict
from analysis.data.status_counts import StatusCounts
from analysis.estimates.intervals import Interval, Sample, Z, average

CLAIM, FIRST, CEILING, TRIALS = Claim(0.0, 0.1), 200, 100_000, 4000


def look(total, n):
    mean, half = total / n, Z / np.sqrt(n)
    interval = Interval(mean, mean - half, mean + half, n)
    check = Check(
        "mean", {}, mean, interval.low, interval.high, 0.0, verdict(interval, CLAIM, StatusCounts())[0]
    )
    return Row(check, 0, StatusCounts(), (), Basis({}, interval, CLAIM, None, None))


def steered(truth, looks=9):
    """The shares of the final verdicts, when replicas of unit variance are added as the needs say."""
    rng, found = np.random.default_rng(0), Counter()
    for _ in range(TRIALS):
        n, total, more = 0, 0.0, FIRST
        for _ in range(looks):
            n, total = n + more, total + rng.normal(more * truth, np.sqrt(more))
            row = look(total, n)
            if needs.is_firm(row.basis.interval, CLAIM, row.status_counts):
                break
            if (need := needs.need_of(row, n, CEILING / n)).obstacle is not needs.OpenReason.BUDGET:
                break
            more = int(n * min(need.factor, 12)) - n
        found[row.check.verdict] += 1
    return {name: found[name] / TRIALS for name in ("agrees", "disagrees")}


def test_at_the_edge_of_the_margin_many_looks_err_no_more_than_one():
    """One look at a 95% interval errs on each side in up to 2.5% of cases."""
    assert max(steered(CLAIM.margin).values()) <= 0.025


def test_stopping_at_the_first_verdict_would_err_more(monkeypatch):
    monkeypatch.setattr(needs, "Z_FIRM", Z)
    assert max(steered(CLAIM.margin).values()) > 0.03


@pytest.mark.parametrize(
    ("truth", "right", "wrong"), [(0, "agrees", "disagrees"), (0.2, "disagrees", "agrees")]
)
def test_clear_cases_are_settled_and_rightly(truth, right, wrong):
    found = steered(truth)
    assert found[right] > 0.97 and found[wrong] <= 0.001


def test_what_replicas_cannot_mend_is_named():
    row = look(10.0, FIRST)

    def obstacle(status_counts=row.status_counts, claim=CLAIM, **changes):
        basis = row.basis._replace(interval=replace(row.basis.interval, **changes), claim=claim)
        return needs.need_of(
            row._replace(basis=basis, status_counts=status_counts), FIRST, 500
        ).obstacle.value

    assert obstacle() == "budget"
    assert obstacle(between=1.5, records=100) == obstacle(between=3.0, records=6) == "records"
    assert obstacle(between=1.5, records=6) == "budget"  # noise alone does that one time in four
    assert obstacle(blur=0.11) == "truth"
    assert obstacle(StatusCounts(stopped_share=0.1)) == "lost"
    assert obstacle(claim=Claim(0.0, 0.1, False, np.inf, "why"), measured=1, low=0.9, high=1.1) == "limit"


def test_a_verdict_that_is_likely_at_the_ceiling_is_sought_although_it_would_not_be_firm():
    """The margin is 3.2 standard errors at 1000 replicas, and 2.0 at 400. A firm verdict needs over 3.1."""
    row = look(0.0, FIRST)
    sought, hopeless = needs.need_of(row, FIRST, 5), needs.need_of(row, FIRST, 2)
    assert (sought.obstacle.value, sought.factor) == ("budget", 5)
    assert hopeless.obstacle.value == "ceiling"


def test_records_that_are_all_alike_are_seldom_blamed_for_the_width():
    rng, trials, records = np.random.default_rng(0), 40_000, 6
    means = xr.Variable(("trial", "record"), rng.normal(size=(trials, records)))
    alike = Sample(means, xr.ones_like(means), xr.full_like(means, 1000))
    assert average(alike).surely_by_records.mean() < 0.002
    assert average(replace(alike, mean=6 * means)).surely_by_records.mean() > 0.95


def test_a_claim_that_holds_at_every_N_is_sought_whatever_a_small_sample_may_miss():
    """The likelihood's mean is 1 at every N, although a few replicas of a skewed one fall short."""
    interval, row = Interval(0.95, 0.76, 1.14, 2000), look(0.0, FIRST)

    def obstacle(exact, most):
        claim = Claim(1.0, 0.05, allowance=np.inf, caveat="rare replicas carry the mean", exact=exact)
        check = replace(row.check, verdict=verdict(interval, claim, StatusCounts())[0])
        basis = row.basis._replace(interval=interval, claim=claim)
        return needs.need_of(row._replace(check=check, basis=basis), 2000, most).obstacle.value

    assert (obstacle(True, 80), obstacle(False, 80), obstacle(True, 5)) == ("budget", "limit", "limit")
