"""A ball in the wind, seen by two observers: Example 2 of Crisan, Gaines and Lyons."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from bips_core.interface.model import Diffusion
from bips_core.interface.parameters import numbers, positive
from bips_core.models.continuous.linear import exact_step, gaussian_draws
from bips_core.models.continuous.sensor import NoisySensor
from bips_core.numerics.arrays import Array


@dataclass(frozen=True)
class TennisBall(Diffusion, NoisySensor):
    """Position and velocity, with dv = (−epsilon v − gravity e₃) dt + noise dβ.

    The ball is thrown from the initial law, and a record's time 0 comes `delay` later. Each observer, at
    `p` and `q`, sees `gain` times its elevation in two vertical planes.
    """

    epsilon: float = 0.01
    gravity: float = 9.81
    noise: float = 3.0
    gain: float = 1.0
    delay: float = 0.5
    p: Any = (60.0, 90.0, 0.0)
    q: Any = (30.0, 110.0, 0.0)
    initial_mean: Any = (100.0, 100.0, 0.0, -30.0, 0.0, 25.0)
    initial_sd: Any = (10.0, 10.0, 0.0, 5.0, 5.0, 0.0)

    def __post_init__(self) -> None:
        for name in ("epsilon", "noise", "delay"):
            positive(name, getattr(self, name), or_zero=True)
        for name, shape in {"gravity": (), "gain": (), "p": (3,), "q": (3,), "initial_mean": (6,)}.items():
            numbers(name, getattr(self, name), *shape)
        positive("initial_sd", self.initial_sd, 6, or_zero=True)

    def initial(self, rng: Generator, n: int) -> Array:
        A = np.zeros((7, 7))  # a seventh coordinate, always 1, carries gravity
        A[:3, 3:6], A[3:6, 3:6], A[5, 6] = np.eye(3), -self.epsilon * np.eye(3), -self.gravity
        F, Q = exact_step(A, self.noise * np.eye(7, 3, -3), self.delay)
        spread = F[:6, :6] * np.asarray(self.initial_sd)
        return gaussian_draws(rng, n, F[:6] @ [*self.initial_mean, 1.0], spread @ spread.T + Q[:6, :6])

    def drift(self, x: Array) -> Array:
        drift = x @ (np.eye(6, k=-3) - self.epsilon * np.diag([0.0, 0, 0, 1, 1, 1]))
        drift[:, 5] -= self.gravity
        return drift

    def diffusion(self, x: Array) -> Array:
        return self.noise * np.eye(6, 3, -3)

    def h(self, x: Array) -> Array:
        slopes = np.empty((len(x), 4))
        for k, observer in enumerate((self.p, self.q)):
            height = x[:, 2] - observer[2]
            for j in (0, 1):
                np.divide(height, x[:, j] - observer[j], out=slopes[:, 2 * k + j])
        np.arctan(slopes, out=slopes)
        slopes *= self.gain
        return slopes
