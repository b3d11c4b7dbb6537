"""The log density of a model's move, from whichever optional method gives it, and a test that it is right."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit

from bips_core.errors import ModelError
from bips_core.interface.checked_model import CheckedModel, read_only
from bips_core.interface.closed_forms import (
    LEVELS,
    as_matrix,
    finite_move_fault,
    gaussian_move_fault,
    too_far,
)
from bips_core.interface.finite_states import StateIndex, matrix_at
from bips_core.interface.model import hook, written_hook
from bips_core.interface.parts import layout_of
from bips_core.interface.record import Record
from bips_core.interface.trial_states import DRAWS, FEW, distinct_steps, likely_states
from bips_core.numerics.arrays import Array

# In order of preference. `gaussian_move` comes last, since it may be only a guess for the auxiliary filter.
HOOKS = ("finite_form", "transition_log_density", "gaussian_move")
_MISDESCRIBED = "does not describe what transition draws"
_MOST_LINKED = 64  # coordinates whose correlations are tested, at a cost that grows as the square of this


class MoveDensity:
    """For rows x and z, log p(z at step t | x at step t - 1), up to a term in z alone."""

    def __init__(self, model: Any, name: str) -> None:
        self.calls, self.name = CheckedModel(model), name
        given: Any = hook(model, name)
        self._given = given
        if name == "finite_form":
            states, _, matrix = self.calls.run(name, None, given)
            given = partial(_finite, StateIndex(np.asarray(states)), np.log(np.asarray(matrix, float)))
        self._density = given
        if name == "gaussian_move":
            self._density = lambda t, x, z: gaussian_move_log_density(z, *given(t, x))

    @classmethod
    def of(cls, model: Any) -> "MoveDensity | None":
        return next(
            (cls(model, name) for find in (written_hook, hook) for name in HOOKS if find(model, name)), None
        )

    def __call__(self, t: int, x: Array, z: Array) -> Array:
        found = self.calls.run(self.name, t, self._density, t, read_only(x), read_only(z))
        values = self.calls.checked(self.name, t, found, (len(x),), float)
        if not (values < np.inf).all():
            raise self.calls.error(self.name, t, "gives no density: is some part of the move without noise?")
        return values

    def check(self, record: Record) -> None:
        """Raise ModelError unless the density fits the model's draws at every step."""
        model: Any = self.calls.model
        x, steps, rng = likely_states(model, record), range(1, record.steps), np.random.default_rng(2)

        def describe(rng: np.random.Generator, t: int) -> Iterator[Array]:
            z = self._moved(rng, t, x[:FEW])
            yield from (z, self(t, x[:FEW], z), self(t, x[1 : FEW + 1], z))

        for t in distinct_steps(steps, describe):
            self._check_exchanges(rng, t, x if t > 1 else np.concatenate([x] * 4))  # most faults show at once
            if self.name == "transition_log_density" and x.ndim == 1:
                self._check_on_line(rng, t, x[:3])
        fault = ""  # of the tests that the exact filter and conditional mutation make of the same methods
        if self.name == "finite_form":
            states, _, matrix = map(np.asarray, self._given())
            fault = self.calls.run(self.name, None, finite_move_fault, model, states, matrix, steps)
        elif (
            self.name == "gaussian_move" and steps and np.shape(model.gaussian_move(1, x)[1])[:1] != (DRAWS,)
        ):
            fault = self.calls.run(self.name, None, gaussian_move_fault, model, x, steps)
        if fault:
            raise ModelError(f"{type(model).__name__}: {fault}")

    def _check_exchanges(self, rng: np.random.Generator, t: int, x: Array) -> None:
        """Siblings are near enough to be confused. Only strangers differ in a slow coordinate."""
        start, sibling = self._moved(rng, t, x), self._moved(rng, t, x)
        z, again = self._moved(rng, t, start), self._moved(rng, t, start)
        own, theirs = self(t, start, z), self._moved(rng, t, sibling)
        if self.name == "transition_log_density" and x.ndim > 1:
            self._check_noiseless(t, start, z, again, own)
        near = np.abs(np.vstack([_less(z, start), _less(z, again)]))
        noise = _less(start, sibling)[:_MOST_LINKED]
        links = np.sign(noise) @ np.sign(noise).T * (1 - np.eye(len(noise)))
        scale = np.quantile(np.abs(noise), 0.8, axis=1, keepdims=True) + 1e-300

        def along_links(end: Array) -> Array:
            misses = (_less(z, end)[:_MOST_LINKED] / scale).clip(-3, 3)
            return (misses * (links @ misses)).sum(axis=0, keepdims=True)

        for rows in (np.arange(len(x)), rng.permutation(len(x))):
            other, moved = sibling.take(rows, axis=0), theirs.take(rows, axis=0)
            far = np.abs(np.vstack([_less(z, other), _less(z, moved)]))
            sides, middles = _less(start, other), _less(start, -1.0 * other)
            outwards = _scaled(sides) * _scaled(middles - np.median(middles, axis=1, keepdims=True))
            nearer = np.sign([*(far - near), (far - near).sum(axis=0)])
            aligned = _scaled(
                np.vstack([along_links(other) - along_links(start), along_links(moved) - along_links(again)])
            )
            if not _is_fair(own - self(t, other, z), np.vstack([nearer, _scaled(sides), outwards, aligned])):
                raise self.calls.error(self.name, t, _MISDESCRIBED)

    def _check_on_line(self, rng: np.random.Generator, t: int, starts: Array) -> None:
        """The exact filter's test, but for the constant: integrate the density between the sorted draws."""
        ranks = (LEVELS * DRAWS).astype(int)
        for start in starts:
            x = np.full(DRAWS, start)
            z = np.sort(self._moved(rng, t, x))[ranks[0] : ranks[-1] + 1]
            if z.dtype.kind != "f" or not (np.diff(z) > 0).all():
                continue  # there are atoms
            logs = self(t, x[: len(z) - 1], (z[1:] + z[:-1]) / 2)
            reached = np.append(0.0, (np.exp(logs - logs.max()) * np.diff(z)).cumsum())[ranks - ranks[0]]
            if too_far(LEVELS[0] + reached / reached[-1] * np.ptp(LEVELS) - LEVELS, DRAWS):
                raise self.calls.error(self.name, t, _MISDESCRIBED)

    def _moved(self, rng: np.random.Generator, t: int, x: Array) -> Array:
        model: Any = self.calls.model
        return self.calls.move("transition", t, partial(model.transition, rng, t), x.copy())

    def _check_noiseless(self, t: int, x: Array, z: Array, again: Array, own: Array) -> None:
        """A coordinate that the start decides, as a parameter or a lag, must rule out the other starts."""
        for k in np.flatnonzero((z == again).all(axis=0) & (z != z[0]).any(axis=0)):
            other = z.copy()
            other[:, k] = np.roll(z[:, k], 1)
            if np.array_equal(self(t, x, other), own):
                name = layout.coordinates[k] if (layout := layout_of(self.calls.model)) else f"coordinate {k}"
                fault = f'leaves out {name}, which moves without noise; use the "genealogy" smoother'
                raise self.calls.error(self.name, t, fault)


def _is_fair(odds: Array, features: Array) -> bool:
    """One of two states has moved. By the density, how likely is it that the other was the start?

    If that chance is right, its product with anything that changes sign when the two states are exchanged has
    mean zero. Each row of `features` does: which state is nearer to the result, which is the larger (for a
    wrong shift), which is further from the middle (for a wrong slope), and from which the result lies more as
    the noise's coordinates go together (for a wrong correlation).
    """
    scores = expit(-odds) * np.vstack([odds.clip(-4, 4) / 4, features])
    # The second term allows for a rare move, of a score up to 1, that no draw has made.
    margins = 6.5 * scores.std(axis=1) / np.sqrt(len(odds)) + 16 / len(odds)
    return bool((np.abs(scores.mean(axis=1)) <= margins).all())


def _scaled(rows: Array) -> Array:
    """Each row to lie between -1 and 1, with a fifth of it at the two ends."""
    return (rows / (np.quantile(np.abs(rows), 0.8, axis=1, keepdims=True) + 1e-300)).clip(-1, 1)


def _less(x: Array, z: Array) -> Array:
    """x - z, as (coordinate, row)."""
    return np.subtract(x, z, dtype=float).reshape(len(x), -1).T


def gaussian_move_log_density(z: Array, means: Array, covariance: Any) -> Array:
    """NaN if the covariance is singular."""
    if z.ndim == 1:
        variance = np.reshape(covariance, -1)
        return -0.5 * ((z - np.reshape(means, -1)) ** 2 / variance + np.log(2 * np.pi * variance))
    variances, axes = np.linalg.eigh(as_matrix(covariance, z.shape[1]))
    if variances[0] <= 1e-14 * variances[-1]:
        return np.full(len(z), np.nan)
    whitened = (z - np.reshape(means, z.shape)) @ (axes / np.sqrt(variances))
    return -0.5 * (np.einsum("ij,ij->i", whitened, whitened) + np.log(2 * np.pi * variances).sum())


def _finite(index: StateIndex, log_matrix: Array, t: int, x: Array, z: Array) -> Array:
    return matrix_at(log_matrix, t)[index(x), index(z)]
