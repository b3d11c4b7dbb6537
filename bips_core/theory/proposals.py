"""Recover the importance weight K/q of a model's `propose` between all pairs of quadrature nodes.

`propose` returns that weight only at the points that it draws. K is known, so each draw gives the proposal
density q there. Elsewhere q is fitted as a Gaussian if it is one, and is otherwise interpolated.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bips_core.errors import NoExactAnswer
from bips_core.exact.discrete.grid import GridLattice
from bips_core.exact.discrete.lattice import Lattice
from bips_core.exact.discrete.problem import called, log_values, required_hook
from bips_core.interface.finite_states import StateIndex
from bips_core.numerics.arrays import Array

_FEW, _MANY, _FINITE_DRAWS = 64, 1024, (2**12, 2**16, 2**20)  # from each state
_MOST_DRAWS, _MOST_ENTRIES = 2e8, 5e7  # over the whole record
_MOST_AT_ONCE = 2e7
_HORIZONS = 32  # the later steps that an adjoint weight is taken over: the nearest, and the last
_MOST_BEYOND, _MOST_UNDRAWN = 0.05, 1e-3
_NO_DENSITY = "the weights of propose are not the move's density over a density of what it draws"


def later_worth(lattice: Lattice, ratios: list[Array]) -> list[Array]:
    """At each step, the most that the data up to some later step multiply each state's mass by."""
    if sum(len(states) ** 2 for states in lattice.states) > _MOST_ENTRIES:
        raise NoExactAnswer("the weights of propose over so many states and steps would not fit in memory")
    adjoint_weight, futures = [], np.empty((len(ratios[-1]), 0))
    for t in reversed(range(len(ratios))):
        futures = np.column_stack([futures, np.ones(len(futures))])
        adjoint_weight.append(futures.max(axis=1))
        if t:
            futures = np.delete(futures, 1, axis=1) if futures.shape[1] > _HORIZONS else futures
            futures = (lattice.kernel(t) @ (ratios[t][:, None] * futures)).clip(max=1e100)
    return adjoint_weight[::-1]


def log_proposal_weights(
    lattice: Lattice, propose: Callable[..., Any], t: int, adjoint_weight: Array
) -> Array:
    """log K/q for the move to step t: (start, end). `adjoint_weight` bounds the effect of later data."""
    flow = lattice.flow
    rows = np.flatnonzero(flow.log_filter(t - 1) > -200)
    starts, kernel = lattice.states[t - 1][rows], lattice.kernel(t)[rows]
    log_masses = flow.log_filter(t - 1)[rows, None] + np.log(kernel) + flow.log_ratios[t]
    rng, y = np.random.default_rng([t, len(rows)]), lattice.problem.record.observation(t)

    def draw(count: int) -> tuple[Array, Array]:
        if count * len(rows) * len(lattice.states) > _MOST_DRAWS:
            raise NoExactAnswer("finding the density of propose at so many steps would take over a minute")
        z, log_weights = called(propose, rng, t, np.repeat(starts, count, axis=0), y)
        return np.asarray(z), np.broadcast_to(log_weights, len(z)).reshape(-1, count)

    logs = np.zeros(lattice.kernel(t).shape)
    if isinstance(lattice, GridLattice):
        logs[rows] = _on_a_line(lattice, t, starts, draw, log_masses, adjoint_weight)
        return logs
    index, masses = StateIndex(lattice.states[t]), np.exp(log_masses)
    for count in _FINITE_DRAWS:
        z, log_weights = draw(count)
        ends = called(index, z).reshape(log_weights.shape)
        logs[rows], undrawn = _between_states(kernel, ends, log_weights, masses)
        if undrawn.sum(axis=0) @ adjoint_weight <= _MOST_UNDRAWN:
            return logs
        if 16 * count * len(rows) > _MOST_AT_ONCE:
            break
    raise NoExactAnswer("propose seldom or never draws states that matter")


def _between_states(kernel: Array, ends: Array, log_weights: Array, masses: Array) -> tuple[Array, Array]:
    """Also the `masses` of the moves that were never drawn, by which those share what q lacks of one."""
    starts, logs, counts = np.arange(len(ends))[:, None], np.zeros(kernel.shape), np.zeros(kernel.shape)
    logs[starts, ends] = log_weights
    np.add.at(counts, (starts, ends), 1.0)
    known, undrawn = (counts > 0) & (kernel > 0), np.where(counts > 0, 0.0, masses)
    q = np.where(known, kernel / np.exp(logs), 0.0)
    misfits = np.abs(counts - ends.shape[1] * q) > 7 * np.sqrt(counts) + 7
    if (misfits & known).any() or not np.allclose(logs[starts, ends], log_weights, atol=1e-6):
        raise NoExactAnswer(_NO_DENSITY)
    lacking = (1 - q.sum(axis=1)).clip(1e-15) / undrawn.sum(axis=1).clip(1e-300)
    return np.where(undrawn > 0, np.log(kernel) - np.log(undrawn * lacking[:, None]), logs), undrawn


def _on_a_line(
    lattice: GridLattice,
    t: int,
    starts: Array,
    draw: Callable[[int], tuple[Array, Array]],
    log_masses: Array,
    adjoint_weight: Array,
) -> Array:
    density, nodes = required_hook(lattice.problem.model, "transition_log_density"), lattice.states[t]
    log_moves = lattice.densities.log_transition(t, starts, nodes)
    matter = np.exp(log_masses) @ adjoint_weight > 1e-9

    def sample(count: int) -> tuple[Array, Array]:
        """Draws in order, and log q at them: NaN where K is zero."""
        z, log_weights = draw(count)
        order = np.argsort(z.reshape(-1, count), axis=1)
        z, log_weights = (np.take_along_axis(a.reshape(-1, count), order, 1) for a in (z, log_weights))
        at_draws = log_values(
            density, (z.size, 1), t, np.repeat(starts, count)[:, None], z.reshape(-1, 1).copy()
        )
        log_q = at_draws.reshape(z.shape) - log_weights
        return z, np.where(np.isfinite(log_q), log_q, np.nan)

    z, log_q = sample(_FEW)
    if (np.abs(_parabolas(z, log_q, z) - log_q)[matter] < 1e-5).all():
        _check_spacings(z[matter], log_q[matter])
        return log_moves - _parabolas(z, log_q, nodes)
    z, log_q = sample(_MANY)
    if np.nanquantile(np.abs(np.diff(log_q[matter])), 0.75) > 0.05:
        raise NoExactAnswer(_NO_DENSITY)
    _check_spacings(z[matter], log_q[matter])
    logs = log_moves - np.array([_interpolated(*row, nodes) for row in zip(z, log_q, strict=True)])
    squares = np.nan_to_num(np.exp((log_masses + logs + lattice.flow.log_ratios[t]).clip(max=200)))
    beyond = (nodes < z[:, :1]) | (nodes > z[:, -1:])
    if any(each[beyond].sum() > _MOST_BEYOND * each.sum() for each in (squares, squares * adjoint_weight**2)):
        raise NoExactAnswer(
            f"at step {t} the variance is infinite, or rests on states that propose seldom draws"
        )
    return logs


def _parabolas(z: Array, log_q: Array, at: Array) -> Array:
    """Through the first, the middle and the last draw of each row."""
    (a, b, c), (at_a, at_b, at_c) = (v[:, [0, v.shape[1] // 2, -1]].T[..., None] for v in (z, log_q))
    slope = (at_b - at_a) / (b - a)
    return at_a + (at - a) * (slope + (at - b) * ((at_c - at_b) / (c - b) - slope) / (c - a))


def _interpolated(z: Array, log_q: Array, at: Array) -> Array:
    """Beyond the draws, log q goes on falling as it did over the last few."""
    z, log_q = z[~np.isnan(log_q)], log_q[~np.isnan(log_q)]
    if len(z) < 16:
        return np.full(len(at), -np.inf)
    below, above = (max((log_q[i] - log_q[end]) / abs(z[i] - z[end]), 0.0) for i, end in ((2, 0), (-3, -1)))
    return np.interp(at, z, log_q) - below * (z[0] - at).clip(0) - above * (at - z[-1]).clip(0)


def _check_spacings(z: Array, log_q: Array) -> None:
    """Between neighbouring draws, q must have one draw's worth of mass on average."""
    count = z.shape[1]
    adjoint_weight = (count + 1) * np.diff(z) * np.exp((log_q[:, 1:] + log_q[:, :-1]) / 2)
    adjoint_weight = adjoint_weight[:, count // 16 : -count // 16].clip(max=12)
    if not abs(np.nanmean(adjoint_weight) - 1) < 0.02 + 4 / np.sqrt(np.isfinite(adjoint_weight).sum()):
        raise NoExactAnswer(_NO_DENSITY)
