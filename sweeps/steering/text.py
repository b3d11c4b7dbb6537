"""The messages that `--decide` and `tune` print."""

from collections import Counter

from analysis.advice.needs import OpenReason
from analysis.claims.verdicts import Check
from analysis.text import counted, describe, listed, printable, varying
from sweeps.steering.decide import Decision
from sweeps.units import duration_text

_OBSTACLES = {
    OpenReason.BUDGET: "out of budget; about {wanted} more would probably settle most of these",
    OpenReason.CEILING: "too near the edge of the margin, or too noisy, for {ceiling:,} replicas in a cell",
    OpenReason.LIMIT: "more replicas would only measure what the theorem leaves out",
    OpenReason.RECORDS: "the records set the width, not the replicas; raise `records`",
    OpenReason.LOST: "too many replicas died out or passed the cap; raise N or the cap",
    OpenReason.TRUTH: "the exact filter or reference is missing or too coarse; raise the reference's N or M",
}
_NAMES_SHOWN = 4


def decision_lines(decision: Decision) -> list[str]:
    before, after = (_inconclusive(checks) for checks in (decision.before, decision.after))
    spent, total = f"{duration_text(decision.seconds)} of CPU time", counted(len(decision.after), "check")
    if not decision.after:
        return ["Theory has nothing to check in this sweep, so no replica was added."]
    if decision.added.any():
        cells = f"{int((decision.added > 0).sum()):,} of {counted(decision.added.size, 'cell')}"
        added = f"Added {counted(int(decision.added.sum()), 'replica')} to {cells}"
        lines = [f"{added}, in {counted(decision.rounds, 'round')} and {spent}."]
        lines.append(f"Inconclusive: {after:,} of {total}, where there were {before:,}.")
    else:
        lines = [f"No replica was added. Inconclusive: {after:,} of {total}."]
    dims = varying(check.where for check in decision.after)
    for obstacle, words in _OBSTACLES.items():
        needs = [need for need in decision.needs if need.obstacle is obstacle]
        if needs := [need for need in needs if need.check.verdict == "inconclusive"]:
            reason = words.format(wanted=duration_text(decision.seconds_wanted), ceiling=decision.ceiling)
            lines.append(f"  {len(needs):,} ({_names([need.check for need in needs])}): {reason}.")
            if caveat := needs[-1].caveat:
                where = {dim: label for dim, label in needs[-1].check.where.items() if dim in dims}
                lines.append(f"    As at {describe(where) or 'the last'}: {printable(caveat)}.")
    if disagree := [check for check in decision.after if check.verdict == "disagrees"]:
        lines.append(f"Theory is contradicted in {counted(len(disagree), 'check')} ({_names(disagree)}).")
    return lines


def _inconclusive(checks: list[Check]) -> int:
    return sum(check.verdict == "inconclusive" for check in checks)


def _names(checks: list[Check]) -> str:
    names = [name for name, _ in Counter(check.name for check in checks).most_common()]
    return listed(names if len(names) <= _NAMES_SHOWN else [*names[: _NAMES_SHOWN - 1], "others"])
