"""Inconclusive checks: those that are consistent with theory so far, and those in real doubt."""

import math
import shlex
from collections import Counter
from dataclasses import dataclass

import numpy as np

from analysis.advice.needs import Z_FIRM, shares_of
from analysis.claims.verdicts import CLEAR, VARIANCE_MARGIN, Row, growth_needed, is_fair, rounded_up
from analysis.data.declarations import attribute
from analysis.data.sweep import Sweep
from analysis.estimates.cost import measured_seconds
from analysis.estimates.intervals import Z
from analysis.text import counted, figure, listed, printable

_SECONDS_A_REPLICA, _SECONDS_TO_JUDGE = 5e-5, 5.0  # what `--decide` spends beside the filters themselves
_KINDS = {  # how a distance from theory is told, and of which checks
    "slopes within {}": ("rate", "rate_l1", "rate_l4", "particle_rate", "cdf_rate", "smoother_rate"),
    "variances within {percent}%": ("clt_variance", "path_variance", "single_run_variance"),
    "means within {} standard deviations": ("bias", "agreement", "path_bias", "smoother_bias"),
}


@dataclass(frozen=True)
class Undecided:
    consistent: list[Row]
    doubtful: list[Row]

    @classmethod
    def among(cls, rows: list[Row]) -> "Undecided":
        rows = [row for row in rows if row.check.verdict == "inconclusive"]
        return cls([row for row in rows if is_consistent(row)], [r for r in rows if not is_consistent(r)])


def is_consistent(row: Row) -> bool:
    """Whether nothing but the width of its interval keeps an inconclusive check from agreeing.

    The interval reaches into the margin, chance explains any gap beyond it, and more runs would decide.
    """
    interval, claim = row.basis.interval, row.basis.claim
    if not (is_fair(claim, row.status_counts) and "would decide it" in row.check.note):
        return False
    off = interval.measured - claim.expected
    half = interval.measured - interval.low if off > 0 else interval.high - interval.measured
    near = abs(off) <= claim.margin or (abs(off) - half <= claim.margin and abs(off) < CLEAR * half)
    is_practical = "no practical" not in row.check.note and interval.blur < claim.margin
    return bool(
        is_practical and math.isfinite(interval.high - interval.low) and (near or (claim.bound and off < 0))
    )


def so_far(sweep: Sweep, rows: list[Row], store: str) -> str:
    """How closely the checks that are consistent so far agree, and what would settle them."""
    if not rows:
        return ""
    distances = [
        words.format(figure(max(map(_reach, found)), 2), percent=f"{max(map(_relative_reach, found)):.0f}")
        for words, names in _KINDS.items()
        if (found := [row for row in rows if row.check.name in names])
    ]
    if not distances:
        farthest = max(rows, key=_relative_reach)
        distances = [f"{farthest.check.name} within {figure(_reach(farthest), 2)}"]
    subject = "1 check is" if len(rows) == 1 else f"{len(rows):,} checks are"
    sentences = [f"{subject} inconclusive only for want of precision, with {listed(distances)} of theory."]
    by_replicas = [row for row in rows if not row.basis.interval.by_records]
    if by_replicas:
        command = _command(sweep, store, _seconds(sweep, by_replicas))
        sentences.append(f"To settle {'most' if len(by_replicas) > 1 else 'it'}: `{command}`")
    if others := len(rows) - len(by_replicas):
        sentences.insert(1, f"{others:,} of them would take more `records`.")
    return " ".join(sentences)


def in_doubt(rows: list[Row]) -> str:
    """The commonest reason, since more replicas alone would not settle these in theory's favour."""
    if not rows:
        return ""
    names = [name for name, _ in Counter(row.check.name for row in rows).most_common()]
    names = names if len(names) <= 3 else [*names[:2], "others"]
    reasons = [_reason(row) for row in rows]
    kind = Counter(reason.partition(":")[0] for reason in reasons).most_common(1)[0][0]
    reason = next(reason for reason in reversed(reasons) if reason.startswith(kind))
    lead = "Most often" if len(rows) > 1 else "There"
    return f"{counted(len(rows), 'check')} ({listed(names)}). {lead}, {printable(reason)}."


def _reason(row: Row) -> str:
    note = row.check.note.partition("; ")[0] or "nothing could be measured"
    return "the gap from theory is near the margin: " + note if note.startswith("about") else note


def _reach(row: Row) -> float:
    """How far from theory's value the interval reaches, on either side."""
    check = row.check
    return max(check.high - check.expected, check.expected - check.low)


def _relative_reach(row: Row) -> float:
    return 100 * VARIANCE_MARGIN * _reach(row) / row.basis.claim.margin


def _seconds(sweep: Sweep, rows: list[Row]) -> int:
    """A budget for `--decide`, which stops once it has no more use for replicas."""
    counts = sweep.has_values.sum(["record", "replica"]).values.ravel()
    growth = np.ones(sweep.size)
    for row in rows:
        cells = list(shares_of(sweep, row.basis, counts))
        firm = (Z_FIRM / Z) ** 2 * growth_needed(row.basis.interval, row.basis.claim)
        growth[cells] = np.maximum(growth[cells], firm)
    each = np.zeros(sweep.size)
    if sweep.has("seconds"):
        each = measured_seconds(sweep).isel(quantile=1).set_dims(sweep.sizes).fillna(0).values.ravel()
    return rounded_up(_SECONDS_TO_JUDGE + float((growth - 1) * counts @ (each + _SECONDS_A_REPLICA)))


def _command(sweep: Sweep, store: str, seconds: int) -> str:
    """A store names the spec of its latest run, unless it is older than that or was run from a dict."""
    latest = (attribute(sweep.ds, "runs", []) or [{}])[-1]
    if latest.get("spec", "") is None:
        return f'sweeps.run(spec, "{printable(store or "STORE")}", decide={seconds})'
    words = ["bips", "run", latest.get("spec", "SPEC"), "-o", store or "STORE", "--decide", str(seconds)]
    return printable(shlex.join(words))
