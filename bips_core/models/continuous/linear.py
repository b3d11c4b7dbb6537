"""Linear diffusions of any dimension."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.linalg import expm

from bips_core.interface.model import Diffusion
from bips_core.interface.parameters import covariance, numbers
from bips_core.models.continuous.sensor import NoisySensor
from bips_core.numerics.arrays import Array


class LinearDiffusion(NamedTuple):
    """X₀ ~ N(mean, covariance), dX = A X dt + B dβ and h = H x."""

    mean: Array
    covariance: Array
    A: Array
    B: Array
    H: Array


def exact_step(A: Array, B: Array, dt: Array | float) -> tuple[Array, Array]:
    """The matrix and the noise's covariance of dX = A X dt + B dβ over a time dt, by Van Loan's method.

    Each argument may be a stack.
    """
    A, S = np.broadcast_arrays(A * dt, B @ B.swapaxes(-1, -2) * dt)
    d, halvings = A.shape[-1], max(0, int(np.frexp(np.abs(A).sum(axis=(-1, -2)).max())[1]))
    blocks = expm(np.block([[-A, S], [0 * A, A.swapaxes(-1, -2)]]) / 2**halvings)  # which must not overflow
    F = blocks[..., d:, d:].swapaxes(-1, -2)
    Q = F @ blocks[..., :d, d:]
    for _ in range(halvings):
        F, Q = F @ F, F @ Q @ F.swapaxes(-1, -2) + Q
    return F, Q


def gaussian_draws(rng: Generator, n: int, mean: Array, variance: Array) -> Array:
    """(n, d) draws; the covariance may be singular."""
    values, vectors = np.linalg.eigh(variance)
    return mean + rng.standard_normal((n, len(mean))) @ (vectors * np.sqrt(np.maximum(values, 0))).T


@dataclass(frozen=True)
class KalmanBucy(Diffusion, NoisySensor):
    """dX = drift_matrix X dt + noise_matrix dβ, h = observation_matrix x.

    `initial_mean` sets the dimension. One number stands for that multiple of the identity matrix.
    """

    initial_mean: Any = 0.0
    initial_variance: Any = 1.0
    drift_matrix: Any = -1.0
    noise_matrix: Any = 1.0
    observation_matrix: Any = 1.0

    def __post_init__(self) -> None:
        self.linear_form()

    @cached_property
    def _form(self) -> LinearDiffusion:
        mean = numbers("initial_mean", self.initial_mean, None)
        d = len(mean)

        def matrix(name: str, *shape: int | None) -> Array:
            value = getattr(self, name)
            return numbers(name, value) * np.eye(d) if np.isscalar(value) else numbers(name, value, *shape)

        return LinearDiffusion(
            mean,
            covariance("initial_variance", self.initial_variance, d),
            matrix("drift_matrix", d, d),
            matrix("noise_matrix", d, None),
            matrix("observation_matrix", None, d),
        )

    def linear_form(self) -> LinearDiffusion:
        return self._form

    def initial(self, rng: Generator, n: int) -> Array:
        x = gaussian_draws(rng, n, self._form.mean, self._form.covariance)
        return x[:, 0] if x.shape[1] == 1 else x

    def drift(self, x: Array) -> Array:
        return self._form.A[0, 0] * x if x.ndim == 1 else x @ self._form.A.T

    def diffusion(self, x: Array) -> Array | float:
        B = self._form.B
        return float(B[0, 0]) if B.size == 1 else B

    def h(self, x: Array) -> Array:
        return x[:, None] * self._form.H[:, 0] if x.ndim == 1 else x @ self._form.H.T
