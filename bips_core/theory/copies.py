"""Gaussian measures on two copies of a linear signal, one for each stretch so far (see gaussian.py)."""

from typing import NamedTuple

import numpy as np

from bips_core.exact.discrete.kalman import Gaussian
from bips_core.interface.linear_steps import Move, Observation
from bips_core.numerics.arrays import Array

_SAME = 1e-13


class Copies(NamedTuple):
    """The last is the stretch under way, whose copies are still one."""

    log_masses: Array  # (stretch,)
    means: Array  # (stretch, d)
    covariances: Array  # (2, stretch, d, d): of the midpoint, and of half the difference

    @classmethod
    def of(cls, law: Gaussian, mass: float) -> "Copies":
        return cls(np.log([mass]), law.mean[None], np.stack([law.covariance, 0 * law.covariance])[:, None])

    @property
    def masses(self) -> Array:
        return np.exp(self.log_masses)

    def weighed(self, seen: Observation | None, log_evidence: float) -> "Copies":
        """By ḡ at both copies. `log_evidence` is log η(g)."""
        if seen is None:
            return self
        H, R, P = seen.H, seen.R / 2, self.covariances
        innovations, spreads = seen.y - self.means @ H.T, H @ P @ H.T + R
        precisions = np.linalg.inv(spreads)
        gains = P @ H.T @ precisions
        kept = np.eye(H.shape[1]) - gains @ H
        squares = np.einsum("si,sij,sj->s", innovations, precisions[0], innovations)
        logs = -(squares + np.linalg.slogdet(4 * np.pi * spreads)[1].sum(axis=0)) / 2
        return Copies(
            self.log_masses + logs + 2 * (seen.log_factor - log_evidence),
            self.means + np.einsum("sij,sj->si", gains[0], innovations),
            kept @ P @ kept.swapaxes(2, 3) + gains @ R @ gains.swapaxes(2, 3),
        )

    def parted(self, law: Gaussian, mass: float) -> "Copies":
        """End the stretch under way, and begin the next from `law`."""
        old, new = self._merged(), Copies.of(law, mass)
        return Copies(
            np.append(old.log_masses, new.log_masses),
            np.vstack([old.means, new.means]),
            np.concatenate([old.covariances, new.covariances], axis=1),
        )

    def moved(self, move: Move) -> "Copies":
        shares = np.full((2, len(self.means), 1, 1), 0.5)
        shares[:, -1, 0, 0] = 1.0, 0.0
        covariances = move.F @ self.covariances @ move.F.T + shares * (move.root @ move.root.T)
        return Copies(self.log_masses, self.means @ move.F.T + move.offset, covariances)

    def _merged(self) -> "Copies":
        """Filters forget, so the oldest stretches come to differ only in mass. That keeps the work linear."""
        scales = np.sqrt(self.covariances[0, 0].diagonal().clip(0))
        same = (np.abs(self.means - self.means[0]) <= _SAME * (scales + np.abs(self.means[0]))).all(axis=1)
        gaps = np.abs(self.covariances - self.covariances[:, :1])
        same &= (gaps <= _SAME * np.outer(scales, scales)).all(axis=(0, 2, 3))
        log_masses, kept = self.log_masses.copy(), ~same
        log_masses[0], kept[0] = np.logaddexp.reduce(log_masses[same]), True
        return Copies(log_masses[kept], self.means[kept], self.covariances[:, kept])
