"""When an interval from the replicas may not cover, because the replicas that would widen it are too rare."""

import numpy as np

from analysis.data.arrays import Array, broadcast, text
from analysis.data.collapse import has_few_particles
from analysis.data.labelled import Labelled, either
from analysis.data.status_counts import MOST_LOST
from analysis.data.sweep import Sweep, remembered_by_statistic
from analysis.estimates import diagnostics
from analysis.estimates.moments import value_moments


@remembered_by_statistic
def warnings(sweep: Sweep) -> Array:
    """For each cell, time and statistic, why its intervals may not cover; empty if they should."""
    replicas, (_, excess) = value_moments(sweep).n.sum("record"), diagnostics.shape(sweep)
    ess, stopped = _least_recent_ess(sweep), diagnostics.stopped_share(sweep)
    of = " in the worst series" * (sweep.records_are_given and sweep.records > 1)
    reasons = [
        (
            has_few_particles(ess, sweep.N, replicas),
            "the effective sample size has just fallen to {:.0f}, so rare, large errors may be missing",
            ess,
        ),
        (
            excess > np.maximum(np.sqrt(replicas) / 7, 2),
            "a few replicas carry the error (kurtosis {:.0f}), so the interval may be too narrow",
            3 + excess,
        ),
        (
            stopped > MOST_LOST,
            "the interval is only for the {:.0%} of replicas that lasted" + of,
            1 - stopped,
        ),
    ]
    found = broadcast(Labelled((), np.array("", object)), replicas.sizes)
    for applies, words, figure in reasons:
        if applies.any():
            found = either(applies, text(words, figure), found)
    return found


def _least_recent_ess(sweep: Sweep) -> Array:
    """At each time or, if that was recorded, a step or two before."""
    ess = diagnostics.effective_size(sweep)
    if sweep.has("ess") and len(sweep.positions) == len(sweep.times) and len(sweep.all_times) > 1:
        order = sweep.in_order
        previous = dict(zip(order, [order[0], *order], strict=False))
        before = sweep.at_times(previous[position] for position in sweep.positions)
        recent = abs(sweep.steps_taken - before.steps_taken) <= 2
        ess = either(recent, np.fmin(ess, diagnostics.effective_size(before)), ess)
    return 1 / diagnostics.over_records(sweep, 1 / ess)
