"""The unnormalised filter on the nodes of a grid."""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np

from bips_core.errors import NoExactAnswer
from bips_core.exact.continuous.solver_steps import SolverSteps
from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel, span, summing_kernel

_WEIGHTS_AT_ONCE = 32_768
_NEGLIGIBLE = 1e-280  # smaller masses are dropped, since arithmetic on subnormal numbers is very slow


class Moves(Protocol):
    entries: int  # the work of one step, in products

    def advance(
        self, masses: Array, weights: Array, table: SolverSteps, steps: Array, least: float, backward: bool
    ) -> tuple[float, float]:
        """As `_advance`, over these steps. `backward`, the masses are the values of a function."""


class Diagonals:
    """One transition matrix for all steps, as its diagonals, each cut to the rows in which it is not zero."""

    def __init__(self, matrix: Array) -> None:
        self.matrix, self.forward = matrix, _diagonals(matrix)
        self.entries = int(np.diff(self.forward[1]).sum())

    @cached_property
    def backward(self) -> tuple[Array, Array, Array]:
        return _diagonals(self.matrix.T.copy())

    def advance(
        self, masses: Array, weights: Array, table: SolverSteps, steps: Array, least: float, backward: bool
    ) -> tuple[float, float]:
        diagonals = self.backward if backward else self.forward
        return _advance(masses, weights, table.fractions[steps], *diagonals, least)


class StepByStep:
    """Moves that differ. `move(vector, start, length, backward)` makes one."""

    def __init__(self, move: Callable[[Array, float, float, bool], Array], entries: int) -> None:
        self.move, self.entries = move, entries

    def advance(
        self, masses: Array, weights: Array, table: SolverSteps, steps: Array, least: float, backward: bool
    ) -> tuple[float, float]:
        log_total = refused = 0.0
        for row, start, length in zip(
            weights, table.times[steps].tolist(), table.lengths[steps].tolist(), strict=True
        ):
            refused += masses[row < 0].sum() if table.polynomial else 0.0
            weighed = (masses + least) * np.maximum(row, 0.0)
            log_total += np.log(total := weighed.sum())
            weighed /= total
            weighed[np.abs(weighed) < _NEGLIGIBLE] = 0.0
            masses[:] = self.move(weighed, start, length, backward)
        return log_total, refused


def propagate(
    start: Array, moves: Moves, weigh: Callable[..., Array], table: SolverSteps, *, raised: bool = False
) -> tuple[Array, Array]:
    """The normalised masses, (time, state), and the log of their total, at the table's stops.

    `weigh(points)` and `weigh(points, spans)` give log-weights. Masses that would underflow are dropped, or
    else `raised`; the two results differ if those masses matter.
    """
    least = 1e6 * _NEGLIGIBLE if raised else 0.0

    def passed(masses: Array, backward: bool) -> tuple[Array, Array]:
        log_total, arrived, log_totals = 0.0, {}, {}
        for stop, stretches in table.stretches(1 + _WEIGHTS_AT_ONCE // len(start), backward=backward):
            for points in stretches:
                weights, log_scale = _scaled(weigh(points), table.polynomial)
                grown, refused = moves.advance(masses, weights, table, points - backward, least, backward)
                if refused > 1e-9 and not backward:
                    raise NoExactAnswer("the polynomial weights are not all positive at this M")
                log_total += grown + log_scale.sum()
            arrived[stop], log_totals[stop] = masses.copy(), log_total
        return tuple(
            np.array([each[stop] for stop in table.stops.tolist()]) for each in (arrived, log_totals)
        )  # type: ignore[return-value]

    arrived, log_totals = passed(start.copy(), False)
    weights, log_scale = _scaled(weigh(table.stops, table.closing), False)
    totals = (closed := arrived * weights).sum(axis=1)
    if table.smoothed:
        closed = arrived * _scaled(weigh(table.stops), False)[0] * passed(np.ones(len(start)), True)[0]
    return closed / closed.sum(axis=1, keepdims=True), log_totals + log_scale + np.log(totals)


def _scaled(logs: Array, expanded: bool) -> tuple[Array, Array]:
    """The weights, with -1 for a negative one, and the log of the factor that was taken out of each row."""
    if expanded:
        return np.nan_to_num(np.exp(logs), nan=-1.0), np.zeros(len(logs))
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
