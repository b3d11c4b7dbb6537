"""The law of the weight W that a particle gathers in a stretch, jointly with its state X at the end."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from bips_core.errors import NoExactAnswer
from bips_core.numerics.arrays import Array
from bips_core.theory.histograms import moved_rows, shifted_rows
from bips_core.theory.schedule import SelectionInterval
from bips_core.theory.system import System

_MOST_ATOMS = 1 << 18  # pairs of a weight and a state
_MOST_ATOMS_IN_ALL, _MOST_BINNED_ENTRIES = 4e8, 5e8  # over the whole record: about half a minute each
_CELLS, _CELLS_A_NODE = 4096, 6
_LEAST_BINS, _MOST_BINS, _BIN_WIDTH, _POINTS_A_BIN, _LOG_REACH = 128, 512, 0.01, 16, 10.0
_POWERS, _LOG_RARE, _FEW_STEPS = np.outer([-1, 1], 2.0 ** np.arange(1, 9, 1.5)), 16.0, 5  # see `_reach`


class Weights(NamedTuple):
    """The values of the mean offspring, which is W times the growth of the population, and E[W] on each.

    `at_states` takes functions of those values, (value, function), to E[W · function; X = x].
    """

    means: Array
    masses: Array
    at_states: Callable[[Array], Array]


def are_equal(system: System, stretch: SelectionInterval) -> bool:
    """Whether every weight is exactly one, at any N."""
    for t, increments in _steps(system, stretch):
        if increments is not None:
            possible = system.leaving(t - 1)[:, None] * system.move(t) > 0
            if (np.abs(increments * possible) > 1e-12).any():
                return False
        if (np.abs(system.factor(t)[system.arriving(t) > 0] - 1) > 1e-12).any():
            return False
    return True


def weights_of(system: System, stretch: SelectionInterval, dearness: int = 1) -> Weights:
    """`dearness` is the work that the caller will do for each value, which limits their number."""
    if stretch.first == stretch.last and system.log_increments(stretch.first) is None:
        return _one_step(system, stretch)
    if system.lattice.is_finite:
        most = min(_MOST_ATOMS, int(_MOST_ATOMS_IN_ALL / system.steps)) // dearness
        return _enumerated(system, stretch, most)
    return _binned(system, stretch)


def largest_weight(system: System, stretch: SelectionInterval) -> float:
    """sup W, over the paths through the lattice's states and the cells around them."""

    def peaks(t: int, logs: Array) -> Array:
        return system.lattice.cells(t, _CELLS).bounded(logs).reshape(len(logs), -1).max(axis=1)

    logs = np.where(_first_masses(system, stretch) > 0, 0.0, -np.inf)
    for t, increments in _steps(system, stretch):
        if increments is not None and increments.shape[1] == 1:
            increments = peaks(t - 1, increments[:, 0])[:, None]
        if increments is not None or t > stretch.first:
            moved = logs[:, None] + (0.0 if increments is None else increments)
            logs = np.where(system.move(t) > 0, moved, -np.inf).max(axis=0)
        logs = np.where(system.factor(t) > 0, logs + peaks(t, _log_factors(system, t)), -np.inf)
    return float(np.exp(logs.max()))


def _steps(system: System, stretch: SelectionInterval) -> Iterator[tuple[int, Array | None]]:
    return ((t, system.log_increments(t)) for t in range(stretch.first, stretch.last + 1))


def _first_masses(system: System, stretch: SelectionInterval) -> Array:
    """Where a weight changes on the way to the first step, the stretch is followed from the step before."""
    t = stretch.first
    return system.arriving(t) if system.log_increments(t) is None else system.leaving(t - 1)


def _log_factors(system: System, t: int) -> Array:
    return np.fmin(np.maximum(np.log(system.factor(t)), -200.0), 200.0)


def _one_step(system: System, stretch: SelectionInterval) -> Weights:
    t = stretch.last
    cells = system.lattice.cells(t, _CELLS)
    means = stretch.growth * np.exp(cells.bounded(_log_factors(system, t)))
    masses = cells.spread(system.leaving(t))
    return Weights(means, masses, lambda functions: cells.gathered(masses[:, None] * functions))


def _enumerated(system: System, stretch: SelectionInterval, most: int) -> Weights:
    """Follow every distinct value of the weight. `masses` is (value, state)."""
    masses = _first_masses(system, stretch)[None]
    logs = np.zeros(masses.shape)

    def check(values: int) -> None:
        if values * masses.shape[1] > most:
            steps = f"steps {stretch.first} to {stretch.last}"
            raise NoExactAnswer(f"{steps} give over {most:,} pairs of a weight and a state")

    for t, increments in _steps(system, stretch):
        if increments is not None or t > stretch.first:
            rows, states = np.nonzero(masses)
            _, kept, places = np.unique(logs[rows, states].round(11), return_index=True, return_inverse=True)
            check(len(kept))
            merged = np.zeros((len(kept), masses.shape[1]))
            np.add.at(merged, (places, states), masses[rows, states])
            logs = logs[rows, states][kept, None]
            if increments is None:
                masses = merged @ system.move(t)
            else:
                rows, states = np.nonzero(merged)
                check(len(rows))
                logs, masses = (
                    logs[rows] + increments[states],
                    merged[rows, states, None] * system.move(t)[states],
                )
        logs, masses = logs + np.log(system.factor(t)), masses * system.factor(t)

    def at_states(functions: Array) -> Array:
        return np.einsum("vs,vsf->sf", masses, functions.reshape(*masses.shape, -1))

    return Weights(stretch.growth * np.exp(logs.clip(-200.0, 200.0)).ravel(), masses.ravel(), at_states)


def _binned(system: System, stretch: SelectionInterval) -> Weights:
    """On a grid the weight has a density: follow a histogram of its log at each node, (node, bin)."""
    if system.entries * (20 if system.has_own_weights else 1) > _MOST_BINNED_ENTRIES:
        raise NoExactAnswer("following the weights on this grid would take over a minute")
    bins, width, origin = _bins(system, stretch)
    masses = np.outer(_first_masses(system, stretch), np.arange(bins) == origin)

    def shifted(t: int, logs: Array, factors: Array) -> Array:
        nodes = len(masses)
        cells = system.lattice.cells(t, _CELLS_A_NODE * nodes)
        shares = cells.spread(system.leaving(t)).reshape(nodes, -1).clip(1e-200)
        shares *= factors[:, None] / shares.sum(axis=1, keepdims=True)
        return shifted_rows(masses, cells.bounded(logs).reshape(nodes, -1) / width, shares)

    for t, increments in _steps(system, stretch):
        if increments is not None and increments.shape[1] > 1:
            masses = moved_rows(masses, increments / width, system.move(t))
        elif increments is not None:
            masses = system.move(t).T @ shifted(t - 1, increments[:, 0], np.ones(len(masses)))
        elif t > stretch.first:
            masses = system.move(t).T @ masses
        masses = shifted(t, _log_factors(system, t), system.factor(t))

    def at_states(functions: Array) -> Array:
        return masses @ functions.reshape(bins, _POINTS_A_BIN, -1).mean(axis=1)

    logs = (np.arange(0.5, _POINTS_A_BIN * bins) / _POINTS_A_BIN - 0.5 - origin) * width
    in_all = np.repeat(masses.sum(axis=0) / _POINTS_A_BIN, _POINTS_A_BIN)
    return Weights(stretch.growth * np.exp(logs), in_all, at_states)


def _bins(system: System, stretch: SelectionInterval) -> tuple[int, float, int]:
    """Their number and width, and the one that holds a weight of one."""
    likely = []
    for t, increments in _steps(system, stretch):
        likely.append(_log_factors(system, t)[system.leaving(t) > 1e-8])
        if increments is not None:
            pairs = system.leaving(t - 1)[:, None] * system.move(t) * system.factor(t)
            likely.append(np.broadcast_to(increments, pairs.shape)[pairs > 1e-9])
    below = min(_LOG_REACH, -sum(logs.min(initial=0.0) for logs in likely))
    above = min(_LOG_REACH, sum(logs.max(initial=0.0) for logs in likely))
    if _FEW_STEPS < len(likely) == stretch.last + 1 - stretch.first:  # and no weight changes on its way
        below, above = np.fmin([below, above], _reach(system, stretch))
    least = _LEAST_BINS * (1 + (len(likely) > _FEW_STEPS))
    bins = int(np.clip((below + above) / _BIN_WIDTH, least, _MOST_BINS))
    width = max(below + above, 1e-9) / (bins - 8)
    return bins, width, int(below / width) + 4


def _reach(system: System, stretch: SelectionInterval) -> Array:
    """How far below and above 0 log W goes, but for a negligible mass, by Chernoff's bound.

    Over many steps this is far less than the sum of their extremes.
    """
    moments, reach = system.arriving(stretch.first)[:, None], np.zeros(_POWERS.shape)
    for t in range(stretch.first, stretch.last + 1):
        moments = system.move(t).T @ moments if t > stretch.first else moments
        moments = moments * np.exp(np.outer(_log_factors(system, t), 1 + _POWERS))
        logs = np.log(np.abs(moments).sum(axis=0)).reshape(reach.shape)
        reach = np.maximum(reach, (logs + _LOG_RARE) / np.abs(_POWERS))
    return np.fmin.reduce(reach, axis=1)
