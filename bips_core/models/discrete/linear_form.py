"""The description of a model that the Kalman filter needs."""

from dataclasses import dataclass

import numpy as np

from bips_core.numerics.arrays import Array


@dataclass(frozen=True)
class LinearForm:
    """The next state is F x + coupling · (filter mean) + feedback · y + N(0, Q), and y = H x + N(0, R)."""

    mean: Array  # of the initial law: (d,)
    covariance: Array
    F: Array
    Q: Array
    H: Array
    R: Array
    coupling: float = 0.0
    feedback: float = 0.0

    @classmethod
    def scalar(
        cls, mean: float, *entries: float, coupling: float = 0.0, feedback: float = 0.0
    ) -> "LinearForm":
        covariance, F, Q, H, R = (np.array([[entry]], float) for entry in entries)
        return cls(np.array([mean], float), covariance, F, Q, H, R, coupling, feedback)
