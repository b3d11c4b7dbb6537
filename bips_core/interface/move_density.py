"""The log density of a model's move, from whichever optional method gives it, and a test that it is right."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit, softmax

from bips_core.interface.calls import Calls, read_only
from bips_core.interface.closed_forms import DRAWS, as_matrix
from bips_core.interface.finite_states import StateIndex, matrix_at
from bips_core.interface.model import hook
from bips_core.interface.probe import sample_states
from bips_core.interface.record import Record, spread_steps
from bips_core.numerics.arrays import Array

HOOKS = ("finite_form", "gaussian_move", "transition_log_density")
_TESTED_STEPS = 16
_PARTICLES, _FURTHEST = 256, 4096  # of the filter that finds states to test at, and its steps


class MoveDensity:
    """For rows x and z, log p(z at step t | x at step t - 1), up to a term in z alone."""

    def __init__(self, model: Any, name: str) -> None:
        self.calls, self.name = Calls(model), name
        given = getattr(model, name)
        if name == "finite_form":
            states, _, matrix = self.calls.run(name, None, given)
            given = partial(_finite, StateIndex(np.asarray(states)), np.log(np.asarray(matrix, float)))
        self._density = partial(_gaussian, given) if name == "gaussian_move" else given

    @classmethod
    def of(cls, model: Any) -> "MoveDensity | None":
        return next((cls(model, name) for name in HOOKS if hook(model, name)), None)

    def __call__(self, t: int, x: Array, z: Array) -> Array:
        found = self.calls.run(self.name, t, self._density, t, read_only(x), read_only(z))
        values = self.calls.checked(self.name, t, found, (len(x),), float)
        if not (values < np.inf).all():
            raise self.calls.error(self.name, t, "gives no density: is some part of the move without noise?")
        return values

    def check(self, record: Record) -> None:
        """Siblings are near enough to be confused. Only strangers differ in a slow coordinate."""
        rng = np.random.default_rng(1)  # the states have used the seed 0
        x = sample_states(self.calls.model, DRAWS)
        may_omit = self.name == "transition_log_density" and x.ndim > 1
        for t in spread_steps(record.steps, _TESTED_STEPS):
            start, sibling = self._moved(rng, t, x), self._moved(rng, t, x)
            z, again = self._moved(rng, t, start), self._moved(rng, t, start)
            own = self(t, start, z)
            if may_omit:
                self._check_noiseless(t, start, z, again, own)
            theirs = self._moved(rng, t, sibling)
            near = np.vstack([_gaps(z, start), _gaps(z, again)])
            for rows in (np.arange(DRAWS), rng.permutation(DRAWS)):
                other, moved = sibling.take(rows, axis=0), theirs.take(rows, axis=0)
                far = np.vstack([_gaps(z, other), _gaps(z, moved)])
                if not _is_fair(own - self(t, other, z), far - near):
                    raise self.calls.error(self.name, t, "does not describe what transition draws")
        if may_omit:
            self._check_along(record, rng, x[:_PARTICLES])

    def _check_along(self, record: Record, rng: np.random.Generator, x: Array) -> None:
        """A coordinate may be at rest near the initial law, so a small filter goes where the data lead."""
        model: Any = self.calls.model
        tested = spread_steps(min(record.steps, _FURTHEST), _TESTED_STEPS)
        for t in range(1, max(tested, default=0) + 1):
            if not record.is_missing(t - 1):
                weigh = partial(_weighed, model, t - 1, record.observation(t - 1))
                logs = self.calls.values("log_likelihood", t - 1, weigh, x)
                if not np.isfinite(logs.max()):
                    return
                x = x[rng.choice(len(x), len(x), p=softmax(logs))]
            if t in tested:
                start = np.repeat(x, DRAWS // len(x), axis=0)
                z, again = self._moved(rng, t, start), self._moved(rng, t, start)
                self._check_noiseless(t, start, z, again, self(t, start, z))
            x = self._moved(rng, t, x)

    def _moved(self, rng: np.random.Generator, t: int, x: Array) -> Array:
        model: Any = self.calls.model
        return self.calls.move("transition", t, partial(model.transition, rng, t), x.copy())

    def _check_noiseless(self, t: int, x: Array, z: Array, again: Array, own: Array) -> None:
        """A coordinate that the start decides, as a parameter or a lag, must rule out the other starts."""
        for k in np.flatnonzero((z == again).all(axis=0) & (z != z[0]).any(axis=0)):
            other = z.copy()
            other[:, k] = np.roll(z[:, k], 1)
            if np.array_equal(self(t, x, other), own):
                fault = f'leaves out coordinate {k}, which moves without noise; use the "genealogy" smoother'
                raise self.calls.error(self.name, t, fault)


def _weighed(model: Any, t: int, y: Any, x: Array) -> Array:
    return model.log_likelihood(t, x, y)


def _is_fair(odds: Array, leads: Array) -> bool:
    """One of two states has moved. By the density, how likely is it that the other was the start?

    If that chance is right, its product with anything that changes sign when the two states are exchanged has
    mean zero. The `leads` do: how much nearer, in each coordinate, is the start, and a second move from it.
    """
    scores = expit(-odds) * np.vstack([odds.clip(-4, 4) / 4, np.sign(leads), np.sign(leads.sum(axis=0))])
    # The second term allows for a rare move, of a score up to 1, that no draw has made.
    margins = 6.5 * scores.std(axis=1) / np.sqrt(DRAWS) + 16 / DRAWS
    return bool((np.abs(scores.mean(axis=1)) <= margins).all())


def _gaps(x: Array, z: Array) -> Array:
    """(coordinate, row)"""
    return np.abs(np.subtract(x, z, dtype=float)).reshape(len(x), -1).T


def _gaussian(move: Callable[..., Any], t: int, x: Array, z: Array) -> Array:
    means, covariance = move(t, x)
    if x.ndim == 1:
        variance = np.reshape(covariance, -1)
        return -0.5 * ((z - np.reshape(means, -1)) ** 2 / variance + np.log(variance))
    variances, axes = np.linalg.eigh(as_matrix(covariance, x.shape[1]))
    if variances[0] <= 1e-14 * variances[-1]:
        return np.full(len(x), np.nan)
    whitened = (z - np.reshape(means, z.shape)) @ (axes / np.sqrt(variances))
    return -0.5 * np.einsum("ij,ij->i", whitened, whitened)


def _finite(index: StateIndex, log_matrix: Array, t: int, x: Array, z: Array) -> Array:
    return matrix_at(log_matrix, t)[index(x), index(z)]
