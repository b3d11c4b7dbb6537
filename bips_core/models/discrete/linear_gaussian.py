"""The linear Gaussian model in any dimension."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from bips_core.errors import NoExactAnswer
from bips_core.interface.model import Model
from bips_core.interface.move_density import gaussian_move_log_density
from bips_core.interface.parameters import covariance, numbers
from bips_core.models.discrete.linear_form import LinearForm
from bips_core.models.discrete.noise import gaussian_log_density
from bips_core.models.discrete.validation import check_columns
from bips_core.numerics.arrays import Array
from bips_core.stats import norm


@dataclass(frozen=True)
class LinearGaussian(Model):
    """A linear signal and linear observations with Gaussian noise, in any dimension.

    One number in place of a matrix stands for that multiple of the identity, and a flat list for a diagonal
    matrix; but a flat `observation_matrix` is one row. A state of one dimension is a scalar.
    """

    initial_mean: Any = 0.0
    initial_covariance: Any = 1.0
    transition_matrix: Any = 0.9
    state_covariance: Any = 1.0
    observation_matrix: Any = 1.0
    observation_covariance: Any = 1.0

    def __post_init__(self) -> None:
        self.linear_form()

    def initial(self, rng: Generator, n: int) -> Array:
        return self._states(self._form.mean + _gaussian(rng, n, self._roots["covariance"]))

    def transition(self, rng: Generator, t: int, x: Array) -> Array:
        if x.ndim == 1:
            return rng.normal(self._form.F[0, 0] * x, math.sqrt(self._form.Q[0, 0]), len(x))
        moved = _gaussian(rng, len(x), self._roots["Q"])
        moved += x @ self._transposed_F
        return moved

    def log_likelihood(self, t: int, x: Array, y: Any) -> Array:
        if x.ndim == 1 and np.ndim(y) == 0:
            return norm.logpdf(y, self._form.H[0, 0] * x, math.sqrt(self._form.R[0, 0]))
        y = np.atleast_1d(y)
        seen = ~np.isnan(y)
        whiten, matrix, constant = self._whitened if seen.all() else self._whitening(seen)
        deviations = matrix @ x.reshape(len(x), -1).T  # a row a column of the data, so that sums run fast
        deviations -= (whiten @ y[seen])[:, None]
        return constant - 0.5 * np.einsum("ji,ji->i", deviations, deviations)

    def observe(self, rng: Generator, t: int, x: Array) -> Array:
        return self._states(x.reshape(len(x), -1) @ self._form.H.T + _gaussian(rng, len(x), self._roots["R"]))

    def check_observations(self, values: Array) -> None:
        check_columns(values, len(self._form.H))

    def initial_log_density(self, x: Array) -> Array:
        return gaussian_log_density(x - self._form.mean[0], _scale(self._form.covariance))

    def transition_log_density(self, t: int, x: Array, z: Array) -> Array:
        if len(self._form.F) > 1:
            return gaussian_move_log_density(z, x @ self._transposed_F, self._form.Q)
        return gaussian_log_density(z - self._form.F[0, 0] * x, _scale(self._form.Q))

    def gaussian_move(self, t: int, x: Array) -> tuple[Array, Any]:
        if x.ndim == 1:
            return self._form.F[0, 0] * x, float(self._form.Q[0, 0])
        return x @ self._transposed_F, self._form.Q

    def linear_observation(self, t: int) -> tuple[Any, Any]:
        H, R = self._form.H, self._form.R
        return (float(H[0, 0]), float(R[0, 0])) if H.size == 1 else (H, R)

    def linear_form(self) -> LinearForm:
        return self._form

    @cached_property
    def _form(self) -> LinearForm:
        d = self._dimension()
        mean = [self.initial_mean] * d if _depth(self.initial_mean) == 0 else self.initial_mean
        rows = [self.observation_matrix] if _depth(self.observation_matrix) == 1 else self.observation_matrix
        H = _matrix("observation_matrix", rows, None, d)
        return LinearForm(
            numbers("initial_mean", mean, d),
            _covariance("initial_covariance", self.initial_covariance, d),
            _matrix("transition_matrix", self.transition_matrix, d, d),
            _covariance("state_covariance", self.state_covariance, d),
            H,
            _covariance("observation_covariance", self.observation_covariance, len(H), definite=True),
        )

    def _dimension(self) -> int:
        """The length of the first parameter that is not a single number."""
        H = self.observation_matrix
        sized = [self.transition_matrix, self.initial_mean, self.initial_covariance, self.state_covariance]
        sized += [H[0]] if _depth(H) == 2 else [H] if _depth(H) == 1 else [self.observation_covariance]
        return next((len(value) for value in sized if _depth(value)), 1)

    @cached_property
    def _transposed_F(self) -> Array:
        return self._form.F.T.copy()

    @cached_property
    def _roots(self) -> dict[str, Array]:
        return {name: _root(getattr(self._form, name)) for name in ("covariance", "Q", "R")}

    @cached_property
    def _whitened(self) -> tuple[Array, Array, float]:
        return self._whitening(np.ones(len(self._form.H), bool))

    def _whitening(self, seen: Array) -> tuple[Array, Array, float]:
        """The map that makes the seen columns' noise standard, H under it, and the density's log at 0."""
        whiten = np.linalg.inv(np.linalg.cholesky(self._form.R[np.ix_(seen, seen)]))
        constant = np.log(whiten.diagonal() / math.sqrt(2 * math.pi)).sum()
        return whiten, whiten @ self._form.H[seen], constant

    @staticmethod
    def _states(rows: Array) -> Array:
        return rows[:, 0] if rows.shape[1] == 1 else rows


def _depth(value: Any) -> int:
    """0 for a number, 1 for a flat list, 2 for a list of lists; ragged ones are refused later."""
    if not isinstance(value, list | tuple | np.ndarray) or getattr(value, "ndim", 1) == 0 or not len(value):
        return 0
    return 1 + _depth(value[0])


def _matrix(name: str, value: Any, rows: int | None, d: int) -> Array:
    if _depth(value) == 0:
        return numbers(name, value) * np.eye(d)
    return np.diag(numbers(name, value, d)) if _depth(value) == 1 else numbers(name, value, rows, d)


def _covariance(name: str, value: Any, size: int, *, definite: bool = False) -> Array:
    return covariance(name, _matrix(name, value, size, size), size, definite=definite)


def _root(matrix: Array) -> Array:
    """B with BᵀB = matrix and as many rows as its rank, so that no draw is wasted on a singular noise."""
    scales = np.sqrt(matrix.diagonal().clip(0))
    units = np.where(scales > 0, scales, 1.0)  # the rank must not depend on the coordinates' units
    values, vectors = np.linalg.eigh(matrix / np.outer(units, units))
    kept = values > 1e-14
    return np.ascontiguousarray((vectors[:, kept] * np.sqrt(values[kept])).T * scales)


def _gaussian(rng: Generator, n: int, root: Array) -> Array:
    return rng.standard_normal((n, len(root))) @ root


def _scale(matrix: Array) -> float:
    if matrix.size > 1:
        raise NoExactAnswer("the state has more than one dimension")
    return math.sqrt(matrix[0, 0])
