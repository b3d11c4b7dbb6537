"""Check a smoother's rate and bias at the first output time, where it differs most from the filter."""

from collections.abc import Iterator
from dataclasses import replace

from analysis.claims.bias import bias
from analysis.claims.rates import rate_rows
from analysis.claims.verdicts import Row
from analysis.data.smoothers import smoothed
from analysis.data.sweep import Sweep


def smoothers(sweep: Sweep) -> Iterator[Row]:
    if not sweep.has("smoothed") or not (names := [name for name in sweep.means if name in sweep.estimates]):
        return
    sweep = Sweep(smoothed(sweep.ds), names).at_times(sweep.in_order[:1])
    for row in (*rate_rows(sweep, "rate"), *bias(sweep)):
        where = row.check.where | {"time": row.time}
        yield row._replace(check=replace(row.check, name=f"smoother_{row.check.name}", where=where))
