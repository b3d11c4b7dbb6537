"""What a grid may leave out of the smoother, which loses a path at whatever step the grid fails it."""

import numpy as np

from bips_core.exact.discrete.mesh import Mesh
from bips_core.exact.discrete.survey import Survey
from bips_core.exact.logs import log_product
from bips_core.numerics.arrays import Array


def lost_to_smoother(survey: Survey, kept: list[Mesh]) -> dict[int, Array]:
    """By output time, the share of each of the survey's `magnitudes` that the meshes `kept` may lose.

    The lost paths have a bound on their mass in all, and one at each node. At worst they fill the nodes at
    which a statistic is largest.
    """
    flow, found = survey.flow, {}
    dropped = [~mesh.covers(x) for mesh, x in zip(kept, survey.states, strict=True)]
    before, after = _lost_before(survey, dropped), _lost_after(survey, dropped)
    in_all = survey.lost_likelihood()[-1] + sum(
        np.exp(flow.log_filter(t) + flow.log_futures[t])[out].sum() for t, out in enumerate(dropped)
    )
    for t in survey.problem.wanted:
        log_weights = flow.log_ratios[t] + np.logaddexp(flow.log_futures[t], after[t])
        masses = np.exp(np.logaddexp(before[t] + log_weights, flow.log_filter(t) + after[t]).clip(max=0))
        own = survey.magnitudes[t]
        sizes = np.exp((own.log_sizes - own.log_totals.clip(-600)).clip(max=600))
        order = np.argsort(-sizes, axis=0)
        filled = np.diff(np.minimum(masses[order].cumsum(axis=0), in_all), axis=0, prepend=0.0)
        found[t] = (filled * np.take_along_axis(sizes, order, axis=0)).sum(axis=0) + own.beyond
    return found


def _lost_before(survey: Survey, dropped: list[Array]) -> list[Array]:
    """The log of the most that the predictor lacks at each node."""
    flow, lost = survey.flow, []
    carried = np.full(len(dropped[0]), -np.inf)
    for t, out in enumerate(dropped):
        if t:
            carried = log_product(survey.log_kernel(t).T, carried + flow.log_ratios[t - 1])
        carried = np.where(out, flow.log_predicted[t], carried)
        lost.append(np.logaddexp(carried, survey.log_lost[t]))
    return lost


def _lost_after(survey: Survey, dropped: list[Array]) -> list[Array]:
    """The same for β."""
    flow, lost = survey.flow, [np.full(len(dropped[-1]), -np.inf)]
    for t in range(len(dropped) - 1, 0, -1):
        size, worth = len(dropped[t - 1]), flow.log_weights(t)
        later = np.logaddexp(lost[-1] + flow.log_ratios[t], np.where(dropped[t], worth, -np.inf))
        moved = np.maximum(survey.pull(t, later), survey.links_at(t).backward(later, size))
        lost.append(np.logaddexp(moved, survey.faults[t].backward(worth, size)))
    return lost[::-1]
