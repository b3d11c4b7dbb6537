"""The unnormalised filter on the nodes of a grid."""

import numpy as np

from bips_core.errors import NoExactAnswer
from bips_core.exact.continuous.solver_steps import SolverSteps
from bips_core.methods.continuous.weights import polynomial
from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel, span, summing_kernel

_WEIGHTS_AT_ONCE = 32_768
_NEGLIGIBLE = 1e-280  # smaller masses are dropped, since arithmetic on subnormal numbers is very slow


class Diagonals:
    """A transition matrix as its diagonals, each cut to the rows in which it is not zero."""

    def __init__(self, matrix: Array) -> None:
        self.offsets, self.bounds, self.values = _diagonals(matrix)
        self.entries = int(np.diff(self.bounds).sum())


def propagate(
    start: Array, move: Diagonals, terms: Array, table: SolverSteps, *, raised: bool = False
) -> tuple[Array, Array]:
    """The normalised masses, (time, state), and the log of their total, at the timetable's stops.

    `terms` has a column for each state: its h, and then its log-weight per unit of time. Masses that
    would underflow are dropped, or else `raised`; the two results differ if those masses matter.
    """
    stops, order = np.unique(table.stops, return_inverse=True)
    arrived, log_totals = np.empty((len(stops), len(start))), np.empty(len(stops))
    masses, log_total, done, rows = start.copy(), 0.0, 0, 1 + _WEIGHTS_AT_ONCE // len(start)
    least = 1e6 * _NEGLIGIBLE if raised else 0.0
    for k, stop in enumerate(stops.tolist()):
        for first in range(done, stop, rows):
            steps = slice(first, min(first + rows, stop))
            weights, log_scale = _weights(table.spans[steps], terms, table.polynomial)
            grown, refused = _advance(
                masses, weights, table.fractions[steps], move.offsets, move.bounds, move.values, least
            )
            if refused > 1e-9:
                raise NoExactAnswer("the polynomial weights are not all positive at this M")
            log_total += grown + log_scale.sum()
        arrived[k], log_totals[k], done = masses, log_total, stop
    weights, log_scale = _weights(table.closing, terms, False)
    closed = arrived[order] * weights
    totals = closed.sum(axis=1)
    return closed / totals[:, None], log_totals[order] + log_scale + np.log(totals)


def _weights(spans: Array, terms: Array, expanded: bool) -> tuple[Array, Array]:
    """A row of weights for each span, and the log of the factor that was taken out of it."""
    if expanded:
        return polynomial(spans[:, :-1] @ terms[:-1], spans[:, -1:] * terms[-1]), np.zeros(len(spans))
    logs, peaks = spans @ terms, np.zeros(len(spans))
    if np.abs(spans).max(axis=0) @ np.abs(terms).max(axis=1) > 50:
        peaks = logs.max(axis=1)
        logs -= peaks[:, None]
    return np.exp(logs, out=logs), peaks


@kernel
def _diagonals(matrix: Array) -> tuple[Array, Array, Array]:
    n = len(matrix)
    bounds = np.zeros((2 * n - 1, 2), np.int64)
    for i in range(n):
        for j in range(n):
            if matrix[i, j] != 0.0:
                d = j - i + n - 1
                if bounds[d, 1] == 0:
                    bounds[d, 0] = i
                bounds[d, 1] = i + 1
    used = np.flatnonzero(bounds[:, 1])
    values = np.zeros((used.size, n))
    for k in range(used.size):
        d = int(used[k])
        for i in range(bounds[d, 0], bounds[d, 1]):
            values[k, i] = matrix[i, i + d - n + 1]
    return used - n + 1, bounds[used], values


@summing_kernel
def _advance(
    masses: Array,
    weights: Array,
    fractions: Array,
    offsets: Array,
    bounds: Array,
    values: Array,
    least: float,
) -> tuple[float, float]:
    """Weigh, normalise and move, once for each row of weights.

    Returns the log of the growth, and the mass that met a negative weight, which counts as zero.
    """
    n, weighed = masses.size, np.empty(masses.size)
    log_total = refused = 0.0
    for step in range(len(weights)):
        total = 0.0
        for i in span(0, n):
            weighed[i] = (masses[i] + least) * max(weights[step, i], 0.0)
        for i in span(0, n):
            refused += masses[i] if weights[step, i] < 0.0 else 0.0
            total += weighed[i]
        log_total += np.log(total)
        stay, go = (1.0 - fractions[step]) / total, fractions[step] / total
        for i in span(0, n):
            masses[i] = stay * weighed[i]
            weighed[i] = 0.0 if abs(go * weighed[i]) < _NEGLIGIBLE else go * weighed[i]
        for d in range(offsets.size):
            first, target = np.uint64(bounds[d, 0]), np.uint64(bounds[d, 0] + offsets[d])
            for i in span(0, bounds[d, 1] - bounds[d, 0]):
                masses[target + i] += values[d, first + i] * weighed[first + i]
    return log_total, refused
