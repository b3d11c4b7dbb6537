"""The optimal proposal p(x_t | x_{t-1}, y_t) and its weight p(y_t | x_{t-1}), in closed form."""

from collections.abc import Sequence
from typing import Any, Protocol, cast

import numpy as np
from numpy.random import Generator

from bips_core.errors import NoExactAnswer
from bips_core.interface.checked_model import CheckedModel
from bips_core.interface.closed_forms import as_matrix, finite_move_fault, gaussian_fault, observation_matrix
from bips_core.interface.finite_states import StateIndex, matrix_at
from bips_core.interface.linear_steps import covariance_root
from bips_core.interface.model import Model, written_hook
from bips_core.interface.parts import real_coordinates
from bips_core.interface.time_grid import Step
from bips_core.numerics.arrays import Array


class Optimal(Protocol):
    hook: str  # the model's method that an error is laid to

    def fault(self, x: Array, steps: Sequence[Step]) -> str:
        """How it differs from the model at these steps, from these states; "" if it does not."""

    def look_ahead(self, t: int, x: Array, y: Any) -> Array:
        """log p(y at step t | state x at step t - 1)."""

    def draw(self, rng: Generator, t: int, x: Array, y: Any) -> Array:
        """The state at step t, given x and y."""


def optimal_move(calls: CheckedModel, added_noise: Any = 0.0) -> Optimal | None:
    """From the model's closed forms. `added_noise` is the standard deviation of a noise after its move."""
    model = cast(Model, calls.model)
    if written_hook(model, "gaussian_move") and written_hook(model, "linear_observation"):
        return GaussianOptimal(model, added_noise)
    if finite_form := written_hook(model, "finite_form"):
        try:
            form = finite_form()
        except NoExactAnswer:  # too many states to list
            return None
        return None if form is None else FiniteOptimal(calls, form[0], form[2])
    return None


class GaussianOptimal:
    """One Kalman update for each particle, over the entries of y that are present."""

    hook = "gaussian_move"

    def __init__(self, model: Any, added_noise: Any) -> None:
        self.model, self.added_variance = model, added_noise**2
        self.is_real = real_coordinates(model)

    def fault(self, x: Array, steps: Sequence[Step]) -> str:
        return gaussian_fault(self.model, x, steps)

    def look_ahead(self, t: int, x: Array, y: Any) -> Array:
        means, q, c, r, y = self._parts(t, x, y)
        if means.ndim == 1:
            s = c * c * q + r
            return np.square(y - c * means) * (-0.5 / s) - 0.5 * np.log(2 * np.pi * s)
        root = np.linalg.cholesky(c @ q @ c.T + r)
        white = (y - means @ c.T) @ np.linalg.inv(root).T
        return -0.5 * np.einsum("ij,ij->i", white, white) - np.log(np.sqrt(2 * np.pi) * root.diagonal()).sum()

    def draw(self, rng: Generator, t: int, x: Array, y: Any) -> Array:
        means, q, c, r, y = self._parts(t, x, y)
        if means.ndim == 1:
            s = c * c * q + r
            return rng.normal(means + (q * c / s) * (y - c * means), np.sqrt(q * r / s)).reshape(x.shape)
        gain = np.linalg.solve(c @ q @ c.T + r, c @ q).T
        kept = np.eye(len(q)) - gain @ c  # in Joseph's form, no variance is a difference of large numbers
        noise = rng.standard_normal(means.shape) @ covariance_root(kept @ q @ kept.T + gain @ r @ gain.T).T
        z = (means + (y - means @ c.T) @ gain.T + noise).reshape(x.shape)
        return z if np.all(self.is_real) else np.where(self.is_real, z, z.round())

    def _parts(self, t: int, x: Array, y: Any) -> tuple[Array, Any, Any, Any, Any]:
        """Means, state noise, observation matrix and noise, and y: all scalar, or else all matrices."""
        (means, q), (c, r) = self.model.gaussian_move(t, x), self.model.linear_observation(t)
        means = np.reshape(means, (len(x), -1))
        d, p = means.shape[1], np.size(y)
        if d == p == 1:
            return means[:, 0], np.ravel(q) + self.added_variance, np.ravel(c), np.ravel(r), y
        seen = ~np.isnan(np.ravel(y))
        q, c = as_matrix(q, d) + self.added_variance * np.eye(d), observation_matrix(c, p, d)
        return means, q, c[seen], as_matrix(r, p)[np.ix_(seen, seen)], np.ravel(y)[seen]


class FiniteOptimal:
    """Sums over the states. The rows of `transition` are those of `starts`, if they are not the `states`."""

    hook = "finite_form"

    def __init__(self, calls: CheckedModel, states: Any, transition: Any, starts: Any = None) -> None:
        self.calls, self.states, self.transition = calls, np.asarray(states), np.asarray(transition, float)
        self._indices = StateIndex(self.states if starts is None else starts)

    def fault(self, x: Array, steps: Sequence[Step]) -> str:
        model, numbers = cast(Model, self.calls.model), [step.t for step in steps]
        return finite_move_fault(model, self.states, self.transition, numbers)

    def look_ahead(self, t: int, x: Array, y: Any) -> Array:
        joint, log_units = self._joint(t, y)
        return (np.log(joint.sum(axis=1)) + log_units)[self._indices(x)]

    def draw(self, rng: Generator, t: int, x: Array, y: Any) -> Array:
        joint, rows, size = self._joint(t, y)[0], self._indices(x), len(self.states)
        joint[joint.sum(axis=1) == 0] = 1.0  # such particles have no weight, and may go anywhere
        ladder = joint.cumsum(axis=1)
        ladder = ladder / ladder[:, -1:] + np.arange(len(joint))[:, None]  # row i climbs from i to i + 1
        points = np.minimum(rows + rng.random(len(x)), np.nextafter(rows + 1.0, 0))
        drawn = np.searchsorted(ladder.ravel(), points, side="right") - rows * size
        alike = self.states.astype(x.dtype)  # which the first states, if whole, may have too narrow
        return (alike if np.array_equal(alike, self.states) else self.states)[drawn]

    def _joint(self, t: int, y: Any) -> tuple[Array, Array]:
        """K(x, z) g(z) with each row scaled to peak at one, and the logs of those scales."""
        model = cast(Model, self.calls.model)
        log_g = self.calls.values("log_likelihood", t, lambda x: model.log_likelihood(t, x, y), self.states)
        if not (log_g < np.inf).all():
            raise self.calls.bad_weights("log_likelihood", t, log_g, self.states, y)
        log_joint = np.log(matrix_at(self.transition, t)) + log_g
        peaks = np.nan_to_num(log_joint.max(axis=1), neginf=0.0)
        return np.exp(log_joint - peaks[:, None]), peaks
