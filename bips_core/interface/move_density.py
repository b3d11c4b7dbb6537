"""The log density of a model's move, from whichever optional method gives it, and a test that it is right."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit

from bips_core.interface.calls import Calls, read_only
from bips_core.interface.closed_forms import DRAWS, as_matrix
from bips_core.interface.finite_states import StateIndex, matrix_at
from bips_core.interface.model import hook
from bips_core.interface.probe import sample_states
from bips_core.numerics.arrays import Array

HOOKS = ("finite_form", "gaussian_move", "transition_log_density")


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

    def check(self, steps: int) -> None:
        """Move from one of two nearby states. By the density, how likely is it that the other was the start?

        If that chance is right, its product with anything that changes sign when the two states are
        exchanged has mean zero.
        """
        model: Any = self.calls.model
        rng, x = np.random.default_rng(1), sample_states(model, DRAWS)  # which has used the seed 0

        def moved(t: int, x: Array) -> Array:
            return self.calls.move("transition", t, partial(model.transition, rng, t), x.copy())

        for t in np.unique(np.linspace(1, steps - 1, min(steps - 1, 16), dtype=int)).tolist():
            start, other = moved(t, x), moved(t, x)
            z = moved(t, start)
            odds = self(t, start, z) - self(t, other, z)
            nearer = np.sign(_distances(z, other) - _distances(z, start))
            scores = expit(-odds) * np.stack([odds.clip(-4, 4) / 4, nearer])
            # The second term allows for a rare move, of a score up to 1, that no draw has made.
            margins = 6.5 * scores.std(axis=1) / np.sqrt(DRAWS) + 16 / DRAWS
            if not (np.abs(scores.mean(axis=1)) <= margins).all():
                raise self.calls.error(self.name, t, "does not describe what transition draws")


def _distances(x: Array, z: Array) -> Array:
    return np.abs(np.subtract(x, z, dtype=float)).reshape(len(x), -1).sum(axis=1)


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
