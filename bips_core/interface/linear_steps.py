"""A linear Gaussian model along one record, as the Kalman filter takes it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bips_core.numerics.arrays import Array

_ROUNDING = 2e-15


class Move(NamedTuple):
    """The new state is F x + offset + root · (independent standard normals)."""

    F: Array
    offset: Array
    root: Array


class Observation(NamedTuple):
    """The log-likelihood is constant − |whiten · (y − H x)|² / 2, where `whiten` makes N(0, R) standard."""

    y: Array
    H: Array
    R: Array
    whiten: Array
    rows: Array  # whiten · H
    constant: float

    @classmethod
    def of(cls, y: Array, H: Array, R: Array) -> "Observation":
        """y = H x + N(0, R)."""
        whiten = np.linalg.inv(np.linalg.cholesky(R))
        return cls(y, H, R, whiten, whiten @ H, _log_peak(whiten))

    @property
    def log_factor(self) -> float:
        """The log-likelihood less the log density of N(H x, R) at y."""
        return self.constant - _log_peak(self.whiten)


class LinearSteps(NamedTuple):
    mean: Array  # of the initial law
    root: Array  # times its transpose, the covariance of the initial law
    move: Callable[[int], Move]  # into a step
    observation: Callable[[int], Observation | None]
    coupling: float = 0.0  # times the filter's mean, this is added to each move
    origin: str = ""  # the methods that all this was derived from, if it was


def _log_peak(whiten: Array) -> float:
    return float(np.log(whiten.diagonal() / np.sqrt(2 * np.pi)).sum())


def covariance_root(covariance: Array) -> Array:
    """From the correlations, so that each coordinate keeps its digits whatever its units."""
    scales = np.sqrt(covariance.diagonal().clip(0))
    units = np.where(scales > 0, scales, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(units, units))
    return scales[:, None] * vectors * np.sqrt(np.where(values > _ROUNDING, values, 0.0))
