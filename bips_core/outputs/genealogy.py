"""Variance estimates from one run's genealogy.

Chan and Lai, "A general theory of particle filters in hidden Markov models and some applications"; Lee and
Whiteley, "Variance estimation in the particle filter". Both sum over the families that descend from each
initial particle, as if those were independent; Lee and Whiteley's factor corrects for their not being so.
"""

import numpy as np

from bips_core.engine.collectors import Collector, CollectorSetup
from bips_core.engine.swarm import Swarm
from bips_core.numerics.arrays import Array
from bips_core.settings import OutputOption, Variable
from bips_core.settings.values import flag

ESTIMATORS = ("chan_lai", "lee_whiteley")
LAWS_COVERED = ("multinomial", "bernoulli", "poisson", "binomial")


class SingleRunVariance(Collector):
    def __init__(self, setup: CollectorSetup) -> None:
        super().__init__(setup)
        swarm, self.estimates, self.stage = setup.swarm, setup.estimates, setup.stage
        # Under the other laws, particles branch independently.
        self.coupled = setup.block.settings.law == "multinomial"
        self.N, self.replicas = int(swarm.sizes[0]), len(swarm.sizes)
        self.factor = swarm.sizes / (swarm.sizes - 1)
        shape = (setup.times, self.replicas, len(self.estimates.names), len(ESTIMATORS))
        self.variance = self.by_time["single_run_variance"] = np.full(shape, np.nan)
        self.relative = self.by_time["single_run_variance_log_likelihood"] = np.full(shape[:2], np.nan)
        swarm.carried["founder"] = np.arange(len(swarm))

    def see(self, stage: str, t: int, swarm: Swarm) -> None:
        if stage == "selected" and self.coupled:
            self.factor = np.where(swarm.selected, self.factor * swarm.sizes / (swarm.sizes - 1), self.factor)

    def take(self, k: int, t: int, swarm: Swarm, estimates: Array) -> None:
        if not len(swarm):
            return
        shares = swarm.weights / swarm.spread(swarm.totals)
        values = self.estimates.columns.averaged(self.estimates.values(t, swarm.x))
        for s, column in enumerate(values):
            deviations = np.where(shares > 0, column - swarm.spread(estimates[:, s]), 0.0)
            squares = self._family_squares(shares * deviations, swarm)
            self.variance[k, :, s] = np.stack([squares, squares * self.factor], axis=1)
        if self.stage == "weighted":  # the likelihood is that of the weighted measure
            self.relative[k] = 1 - self.factor * (1 - self._family_squares(shares, swarm))

    def _family_squares(self, values: Array, swarm: Swarm) -> Array:
        families = np.bincount(swarm.carried["founder"], values, self.replicas * self.N)
        return np.where(swarm.sizes > 0, (families.reshape(self.replicas, -1) ** 2).sum(axis=1), np.nan)


def _collector(setup: CollectorSetup) -> Collector | None:
    settings = setup.block.settings
    return SingleRunVariance(setup) if settings.law in LAWS_COVERED and settings.size_at(0) > 1 else None


OutputOption(
    "single_run_variance",
    False,
    flag,
    "variance estimates from each run's genealogy",
    methods=("discrete",),
    needs=("law", LAWS_COVERED),
    collector=_collector,
    labels=lambda model, output: {"estimator": ESTIMATORS},
    variables={
        "single_run_variance": Variable(("time", "statistic", "estimator"), "one run's variance"),
        "single_run_variance_log_likelihood": Variable(("time",), "one run's variance"),
    },
)
