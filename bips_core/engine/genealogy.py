"""Variance estimates from one run's genealogy.

Chan and Lai, "A general theory of particle filters in hidden Markov models and some applications"; Lee and
Whiteley, "Variance estimation in the particle filter". Both sum over the families that descend from each
initial particle, as if those were independent; Lee and Whiteley's factor corrects for their not being so.
"""

import numpy as np

from bips_core.engine.estimates import Estimates
from bips_core.engine.recorder import Recorded, by_replica
from bips_core.engine.swarm import Swarm
from bips_core.numerics.arrays import Array

ESTIMATORS = ("chan_lai", "lee_whiteley")
LAWS_COVERED = ("multinomial", "bernoulli", "poisson", "binomial")


class SingleRunVariance:
    def __init__(
        self, estimates: Estimates, law: str, swarm: Swarm, times: int, keep: int, stage: str
    ) -> None:
        self.estimates, self.keep, self.stage = estimates, keep, stage
        self.coupled = law == "multinomial"  # under the other laws, particles branch independently
        self.N, self.replicas = int(swarm.sizes[0]), len(swarm.sizes)
        self.factor = swarm.sizes / (swarm.sizes - 1)
        self.variance = np.full((times, keep, len(estimates.names), len(ESTIMATORS)), np.nan)
        self.likelihood_variance = np.full((times, keep), np.nan)
        swarm.carried["founder"] = np.arange(len(swarm))

    def see(self, stage: str, t: int, swarm: Swarm) -> None:
        if stage == "selected" and self.coupled:
            self.factor = np.where(swarm.selected, self.factor * swarm.sizes / (swarm.sizes - 1), self.factor)

    def take(self, k: int, t: int, swarm: Swarm, estimates: Array) -> None:
        if not len(swarm):
            return
        shares = swarm.weights / swarm.spread(swarm.totals)
        values = self.estimates.values(t, swarm.x)
        values += [values[0] <= point for point in self.estimates.points]
        for s, column in enumerate(values):
            deviations = np.where(shares > 0, column - swarm.spread(estimates[:, s]), 0.0)
            squares = self._family_squares(shares * deviations, swarm)
            self.variance[k, :, s] = np.stack([squares, squares * self.factor], axis=1)[: self.keep]
        if self.stage == "weighted":  # the likelihood is that of the weighted measure
            relative = 1 - self.factor * (1 - self._family_squares(shares, swarm))
            self.likelihood_variance[k] = relative[: self.keep]

    def finish(self, recorded: Recorded, swarm: Swarm, order: Array) -> None:
        arrays = {
            "single_run_variance": self.variance,
            "single_run_variance_log_likelihood": self.likelihood_variance,
        }
        recorded.arrays |= by_replica(arrays, order)

    def _family_squares(self, values: Array, swarm: Swarm) -> Array:
        families = np.bincount(swarm.carried["founder"], values, self.replicas * self.N)
        return np.where(swarm.sizes > 0, (families.reshape(self.replicas, -1) ** 2).sum(axis=1), np.nan)
