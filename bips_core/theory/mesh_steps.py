"""The steps of a continuous-time method, in the forms that the recursions of discrete time take."""

from collections.abc import Callable, Iterator
from functools import partial, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bips_core.errors import NoExactAnswer
from bips_core.exact.continuous import ContinuousAnswers
from bips_core.exact.continuous.chains import step_matrices
from bips_core.exact.continuous.linear import LinearSignal
from bips_core.exact.continuous.scheme import Scheme
from bips_core.exact.continuous.sinh_grid import SinhGrid
from bips_core.exact.continuous.solver_steps import SolverSteps
from bips_core.exact.continuous.weights import log_weights
from bips_core.interface.linear_steps import LinearSteps, Move, Observation, covariance_root
from bips_core.interface.model import Chain
from bips_core.methods.continuous.moves import chain_law
from bips_core.methods.continuous.weights import Sensor
from bips_core.numerics.arrays import Array

_MOST_NODES, _MOST_ENTRIES, _MOST_KEPT = 600, 1e9, 3e7  # of a grid; of all its moves; of the distinct ones


class LatticeSteps(NamedTuple):
    """On a chain's states, or on the nodes of a `grid`. `initial` is the law as points and their masses."""

    initial: tuple[Array, Array]
    grid: SinhGrid | None
    distinct_moves: Callable[[], tuple[Array, Array]]  # the matrices, and which of them each step takes
    weigh: Callable[..., Array]

    def moves(self) -> list[Array]:
        matrices, kinds = self.distinct_moves()
        return [matrices[kind] for kind in kinds]

    def moves_between(self, stops: Array) -> list[Array]:
        """From each of these points to the next."""
        matrices, kinds = self.distinct_moves()
        legs = [tuple(kinds[a:b]) for a, b in pairwise(stops)]
        products = {leg: reduce(np.matmul, (matrices[kind] for kind in leg)) for leg in set(legs)}
        return [products[leg] for leg in legs]

    def log_weights(self, points: Array, spans: Array | None = None) -> Array:
        """A negative polynomial weight counts as 0. The discretised filter refuses one that matters."""
        return np.fmax(self.weigh(points, spans), -np.inf)


def lattice_steps(answers: ContinuousAnswers, table: SolverSteps, scheme_name: str) -> Iterator[LatticeSteps]:
    """A chain's own, or those on ever finer grids."""
    model, steps = answers.model, np.arange(len(table.spans))
    if isinstance(model, Chain):
        law = chain_law(answers.start, 0.0)[0]
        x = np.arange(len(law))
        weigh = partial(log_weights, Sensor(model, answers.record.columns), x, table)
        yield LatticeSteps((x, law), None, partial(step_matrices, model, table, steps), weigh)
        return
    solver = answers.grid
    scheme = solver.scheme(scheme_name)
    distinct = table.distinct_moves(steps, is_timed=scheme.is_timed)
    for grid, deviations in solver.grids(scheme, solver.reach):
        entries = len(grid) ** 2
        if len(grid) > _MOST_NODES or len(steps) * entries > _MOST_ENTRIES:
            return
        if len(distinct[0]) * entries > _MOST_KEPT:
            raise NoExactAnswer("the moves change with time, and are too many to keep on a grid")
        moves = partial(_grid_moves, scheme, grid, deviations, *distinct)
        yield LatticeSteps(solver.initial.atoms(grid, 0), grid, moves, scheme.weights(grid, table))


def _grid_moves(
    scheme: Scheme, grid: SinhGrid, deviations: float, starts: Array, lengths: Array, kinds: Array
) -> tuple[Array, Array]:
    steps = zip(starts.tolist(), lengths.tolist(), strict=True)
    return np.array([scheme.matrix(grid, dt, deviations, when) for when, dt in steps]), kinds


def linear_steps(signal: LinearSignal, table: SolverSteps, scheme: str) -> LinearSteps:
    """With a step for each of the table's, weighed by the increment of Y over it."""
    (Fs, Qs, kinds), sensors = signal.steps(table, scheme), signal.sensors(table.times)
    moves, (mean, root, constant) = (
        [_move(signal, *pair) for pair in zip(Fs, Qs, strict=True)],
        _start(signal),
    )

    def observation(t: int) -> Observation | None:
        if t == len(table.spans):
            return None
        dy, dt = np.split(table.spans[t], 2)
        if not (seen := dt > 1e-9 * table.dt).any():
            return None
        H, shift = np.hsplit(sensors[t % len(sensors)][seen], [len(mean)])
        dy, dt = (dy / signal.noise)[seen], dt[seen]
        found = Observation.of(dy / dt - shift @ constant, H, np.diag(1 / dt))
        return found._replace(constant=float((dy**2 / dt).sum() / 2))

    return LinearSteps(mean, root, lambda t: moves[kinds[t - 1]], observation)


def linear_rows(signal: LinearSignal, table: SolverSteps, scheme: str) -> LinearSteps:
    """With a step for each of the table's stops, weighed by the row that is observed there."""
    (Fs, Qs, kinds), moves = signal.steps(table, scheme), []
    for a, b in pairwise(table.stops):
        F, Q = Fs[kinds[a]], Qs[kinds[a]]
        for k in kinds[a + 1 : b]:
            F, Q = Fs[k] @ F, Fs[k] @ Q @ Fs[k].T + Qs[k]
        moves.append(_move(signal, F, Q))
    rows = {point: signal.rows[time] for point, (time, _) in (table.observed or {}).items()}
    return LinearSteps(*_start(signal)[:2], lambda t: moves[t - 1], lambda t: rows.get(table.stops[t]))


def _start(signal: LinearSignal) -> tuple[Array, Array, Array]:
    """The state's mean and the root of its covariance; and the coordinate that carries constants, if any."""
    d = len(signal.mean) - bool(signal.size)
    return signal.mean[:d], covariance_root(signal.covariance[:d, :d]), signal.mean[d:]


def _move(signal: LinearSignal, F: Array, Q: Array) -> Move:
    d = len(signal.mean) - bool(signal.size)
    return Move(F[:d, :d], F[:d, d:] @ signal.mean[d:], covariance_root(Q[:d, :d]))
