"""Derive the states and transition matrix of a finite model, by enumerating the outcomes of its draws."""

from collections.abc import Callable, Iterator
from itertools import groupby
from typing import Any

import numpy as np

from bips_core.derivation.branches import branches
from bips_core.derivation.polynomials import NonPolynomial, is_known
from bips_core.derivation.recordings import (
    NotDerived,
    RecordedMethod,
    coordinates,
    initial_recording,
    move_recording,
)
from bips_core.interface.record import Record
from bips_core.numerics.arrays import Array

MOST_STATES = 512
_MOST_OUTCOMES = 1024  # of one move
_MOST_ENTRIES = 2e7  # of the matrices of all the steps
_BATCH = 50_000  # entries of the matrices that are found together


def finite_form(model: Any, record: Record) -> Callable[[], tuple[Array, Array, Array]]:
    """Its states are all that the record's moves can reach, in any order and number."""
    initial = initial_recording(model)
    first, law = successors(initial, 0, initial.sample[:1])
    moves = move_recording(model, range(1, record.steps))
    alike: dict[Any, list[int]] = {}
    for t, (number, row) in moves.places.items():
        alike.setdefault((number, moves.traces[number].by_step[row].tobytes()), []).append(t)
    states = first.astype(moves.sample.dtype)
    while True:
        size = len(states)
        matrices: dict[int, Array] = {}
        if len(alike) > 1 and record.steps * size**2 > _MOST_ENTRIES:
            raise NotDerived(f"a matrix of {size} states for each of {record.steps:,} steps is too large")
        for steps in _batches(moves, [t for t, *_ in alike.values()], size):
            ends, chances = _successors_at(moves, steps, states)
            if len(_union(states, ends)) > size:
                states = _closure(moves, steps, states)
                break
            matrices.update(zip(steps, _widened(chances, ends, states), strict=True))
        else:
            break
    matrix = matrices[1] if len(alike) == 1 else np.eye(size)
    if len(alike) > 1:
        matrix = np.tile(matrix, (record.steps, 1, 1))
        for steps in alike.values():
            matrix[steps] = matrices[steps[0]]
    form = states, _widened(law, first, states)[0], matrix
    return lambda: form


def _batches(moves: RecordedMethod, steps: list[int], size: int) -> Iterator[list[int]]:
    """Of steps that share a program, and so can be followed together."""
    length = max(1, _BATCH // size**2)
    for _, group in groupby(steps, lambda t: moves.places[t][0]):
        alike = list(group)
        yield from (alike[start : start + length] for start in range(0, len(alike), length))


def successors(recording: RecordedMethod, t: int, x: Array) -> tuple[Array, Array]:
    """The states that step t can lead to from any of `x`, and the chance of each: (x, those states)."""
    states, chances = _successors_at(recording, [t], x)
    return states, chances[0]


def _successors_at(recording: RecordedMethod, steps: list[int], x: Array) -> tuple[Array, Array]:
    """The same for steps that share a program: (step, x, state)."""
    (program, inputs), name = recording.at_each(steps), recording.name
    pairs, found = np.arange(len(steps) * len(x)).reshape(len(steps), -1), []
    for branch in branches(name, program, inputs, coordinates(x), _MOST_OUTCOMES):
        for value in (value for value in branch.values if not is_known(value)):
            what = value.what if type(value) is NonPolynomial else "gives real numbers"
            raise NotDerived(f"the outcomes of {name} cannot be listed, since it {what}")
        columns = np.broadcast_arrays(pairs, branch.chance(), *branch.values)
        found.append(np.column_stack([column[columns[1] > 0] for column in columns]))
    table = np.vstack(found)
    if not ((table[:, 2:] % 1 == 0) & (np.abs(table[:, 2:]) < 2**53)).all():
        raise NotDerived(f"the outcomes of {name} are not listed, since they are not all whole numbers")
    states, places = np.unique(table[:, 2:] + 0.0, axis=0, return_inverse=True)
    _check_size(states)
    matrix = np.zeros((pairs.size, len(states)))
    np.add.at(matrix, (table[:, 0].astype(int), places.ravel()), table[:, 1])
    if not (np.abs(matrix.sum(axis=1) - 1) < 1e-12).all():
        raise NotDerived(f"{name} gives a draw an impossible parameter")
    states = states.reshape(-1, *x.shape[1:]).astype(program.results[0].dtype)
    return states, matrix.reshape(*pairs.shape, -1)


def _closure(moves: RecordedMethod, steps: list[int], states: Array) -> Array:
    new = states
    while len(new):
        more = _union(states, _successors_at(moves, steps, new)[0])
        _check_size(more)
        states, new = more, np.delete(more, _places(states, more), axis=0)
    return states


def _check_size(states: Array) -> None:
    if len(states) > MOST_STATES:
        raise NotDerived(f"the state can take over {MOST_STATES} values")


def _union(first: Array, second: Array) -> Array:
    return np.unique(np.concatenate([first, second]), axis=0)


def _places(some: Array, states: Array) -> Array:
    """Of some of the states among all, which are sorted."""
    return np.unique(np.concatenate([some, states]), axis=0, return_inverse=True)[1].ravel()[: len(some)]


def _widened(chances: Array, ends: Array, states: Array) -> Array:
    matrix = np.zeros((*chances.shape[:-1], len(states)))
    matrix[..., _places(ends, states)] = chances
    return matrix
