"""The variance that a selection, or the moves of a stretch, add to the particles' empirical measure."""

from typing import NamedTuple

import numpy as np

from bips_core.numerics.arrays import Array


class NoiseCovariance(NamedTuple):
    """N times the covariance of a random measure on the states: diag(diagonal) - leftᵀ · right."""

    diagonal: Array
    left: Array  # (rank, state), as is the next
    right: Array
    lag: float = 0.0  # a selection's noise at N may be off by about lag/N times that of multinomial selection

    @classmethod
    def independent(cls, masses: Array) -> "NoiseCovariance":
        """E[u²] under these masses."""
        return cls(masses, *np.empty((2, 0, len(masses))))

    @classmethod
    def multinomial(cls, masses: Array) -> "NoiseCovariance":
        """E[u²] - E[u]²/E[1]."""
        return cls(masses, masses[None], masses[None] / max(masses.sum(), 1e-300))

    def scaled(self, factor: float) -> "NoiseCovariance":
        return NoiseCovariance(self.diagonal * factor, self.left * factor, self.right, self.lag * factor)

    def centred(self, law: Array) -> "NoiseCovariance":
        """The same form in u less its mean under `law`, so that a constant has no noise at all."""
        sums = self._row_sums()
        left = np.vstack([self.left, sums - sums.sum() * law, law])
        right = np.vstack([self.right, law, sums])
        if len(left) > len(law):
            left, right = left.T @ right, np.eye(len(law))
        return NoiseCovariance(self.diagonal, left, right, self.lag)

    def of_a_constant(self) -> float:
        return float(self._row_sums().sum())

    def _row_sums(self) -> Array:
        return self.diagonal - self.right.sum(axis=1) @ self.left
