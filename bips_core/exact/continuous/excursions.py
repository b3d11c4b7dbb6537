"""How far out a path can matter: what the data can give it there, against the cost of getting there."""

from typing import NamedTuple

import numpy as np

from bips_core.exact.continuous.scheme import Scheme
from bips_core.exact.continuous.sinh_grid import SinhGrid
from bips_core.exact.continuous.solver_steps import SolverSteps
from bips_core.numerics.arrays import Array

_STRETCHES = 64  # over each, a path is given the best gain of any one state
_NEGLIGIBLE = -18.0


class Excursions(NamedTuple):
    reach: Array  # in u, below and above the centre
    gain: float  # the most by which a path within that reach can outdo the log-likelihood


def excursions(
    scheme: Scheme, far: SinhGrid, log_start: Array, table: SolverSteps, log_likelihood: Array
) -> Excursions:
    """`log_start` is the initial law at the nodes of `far`, and `log_likelihood` a narrower grid's."""
    gains = _gains(scheme, far, table, log_likelihood)
    drift, noise = scheme.drift(far.nodes)[:, 0], np.linalg.norm(scheme.noise(far.nodes), axis=1) + 1e-100
    horizon, reach, best = max(table.times[len(table.spans)], 1e-100), np.zeros(2), 0.0
    for side, sign in enumerate((-1, 1)):
        outward = np.flatnonzero(sign * far.u >= 0)[::sign]
        if not len(outward):
            continue
        starts = log_start[outward]
        starts[0] = 0.0  # for all that start on the other side
        costs = _costs(sign * far.nodes[outward], sign * drift[outward], noise[outward], horizon)
        matters = outward[(starts[:, None] - costs).max(axis=0) + gains[outward] > _NEGLIGIBLE]
        reach[side], best = np.abs(far.u[matters]).max(initial=0.0), gains[matters].max(initial=best)
    return Excursions(reach, best)


def _gains(scheme: Scheme, far: SinhGrid, table: SolverSteps, log_likelihood: Array) -> Array:
    """For each node, the most by which a path that goes no farther out can outdo the log-likelihood."""
    order, terms = np.argsort(np.abs(far.u)), scheme.terms(far)
    cuts = np.union1d(np.linspace(0, len(table.spans), _STRETCHES + 1).astype(int), table.stops)
    running = np.vstack([np.zeros(table.spans.shape[1]), table.spans.cumsum(axis=0)])

    def best(spans: Array) -> Array:
        return np.maximum.accumulate(spans @ terms[:, order], axis=1)

    totals = np.vstack([np.zeros(len(far)), best(np.diff(running[cuts], axis=0)).cumsum(axis=0)])
    at_stops = totals[np.searchsorted(cuts, table.stops)] + best(table.closing)
    return (at_stops - log_likelihood[:, None]).max(axis=0)[np.argsort(order)]


def _costs(x: Array, drift: Array, noise: Array, horizon: float) -> Array:
    """A lower bound on -log P(a path goes out from one node to another), by large deviations: (from, to).

    It must climb against the drift, and outrun it within the horizon. Half the larger cost allows for the
    schemes' long steps.
    """

    def between(rates: Array) -> Array:
        least = np.minimum(rates[1:], rates[:-1]).clip(max=1e12)
        total = np.append(0.0, (least * np.diff(x)).cumsum())
        return (total - total[:, None]).clip(0)

    climb = 2 * between((-drift).clip(0) / noise**2)
    carried = horizon * np.maximum.accumulate(drift.clip(0) / noise)
    return np.maximum(climb, (between(1 / noise) - carried).clip(0) ** 2 / (2 * horizon)) / 2
