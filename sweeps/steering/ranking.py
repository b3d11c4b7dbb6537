"""The table that `bips tune` gives: the columns of advice, and what was measured."""

import math
from typing import Any

import pandas as pd

from analysis.advice.measuring import LARGER
from analysis.advice.search import seconds_range
from analysis.data.status_counts import LOSSES
from sweeps.steering.candidate import Candidate

_SIZES, _TIMES = ("N_low", "N", "N_high"), ("seconds_low", "seconds", "seconds_high")
_MEASURED = ("measured", "low", "high")
_COLUMNS = (
    *("N", "N_low", "N_high", "seconds", "seconds_low", "seconds_high", "extrapolated", "floor", *LOSSES),
    *("note", "warning", *_MEASURED, "confirmed"),
)
_NO_TRUTH = (
    f"with no exact answer close enough, the bias is judged from runs at {LARGER} times this N, which leaves"
    " out that of a fixed M or bandwidth"
)


def ranking(problems: list[list[Candidate]], caveat: str = "") -> pd.DataFrame:
    """In each problem the confirmed setting comes first, and the others by their forecasts.

    The `caveat` joins the note of each row that has an N.
    """
    names = {dim: f"model_{dim}" if dim in ("rank", *_COLUMNS) else dim for dim in problems[0][0].where}
    rows = []
    for candidates in problems:
        winner = next((candidate for candidate in candidates if candidate.confirmed), None)
        own = [{names[d]: label for d, label in c.where.items()} | _row(c, winner) for c in candidates]
        own.sort(key=lambda row: (not row["confirmed"], row.get("seconds", math.inf)))
        rows += [row | {"rank": rank if "N" in row else None} for rank, row in enumerate(own, 1)]
    for row in (row for row in rows if "N" in row):
        row["note"] = "; ".join(str(part) for part in (row["note"], caveat) if part)
    table = pd.DataFrame(rows, columns=["rank", *names.values(), *_COLUMNS])
    table.attrs["settings"] = list(names.values())
    return table.astype({"rank": "Int64", "N": "Int64"})


def _row(candidate: Candidate, winner: Candidate | None) -> dict[str, Any]:
    row: dict[str, Any] = {"confirmed": candidate is winner, "extrapolated": False, "warning": ""}
    row |= {"note": candidate.stopped or _why_not(candidate, winner), "floor": 0.0} | dict.fromkeys(LOSSES, 0)
    if not candidate.found or candidate.is_accused:
        return row
    goal, forecast, top = candidate.goal, candidate.forecast, max(candidate.found, key=lambda m: m.N)
    row |= {"floor": goal.as_given(top.floor)} | candidate.found[-1].lost
    if found := candidate.confirmed:
        sizes = min(forecast.N[0], found.N), found.N, max(forecast.N[2], found.N)
        row["note"] = f"confirmed on {found.replicas:,} fresh replicas" + f"; {_NO_TRUTH}" * found.lacks_truth
        if unfair := [m.N for m in candidate.found if not m.is_fair]:
            row["note"] += f"; at N = {max(unfair):,}, over 1% of the replicas died out or passed the cap"
        row["warning"] = found.doubt
        row["note"] += f"; {found.doubt}" * bool(found.doubt)
    elif top.floor < goal.square and (forecast.has_limit or candidate.is_placed):
        sizes = forecast.N[0], forecast.N[1], forecast.N[2]
        found = next((m for m in reversed(candidate.found) if sizes[1] == m.N), None)
        row["warning"] = "it has not been confirmed"
    else:
        return row
    row["note"] = "; ".join(filter(None, (row["note"], candidate.caution)))
    row |= dict(zip(_SIZES, sizes, strict=True))
    row |= dict(zip(_TIMES, seconds_range(candidate.found, sizes), strict=True))
    row["extrapolated"] = not min(m.N for m in candidate.found) <= sizes[1] <= top.N
    return row | ({name: goal.as_given(getattr(found, name)) for name in _MEASURED} if found else {})


def _why_not(candidate: Candidate, winner: Candidate | None) -> str:
    if winner is None or candidate is winner:
        return ""
    if candidate.forecast.seconds[0] > winner.forecast.seconds[2]:
        return "dropped, since it cannot be the cheapest"
    if candidate.is_placed:
        return "not clearly dearer than the confirmed setting"
    return "it may be cheaper, but the budget did not allow a longer look"
