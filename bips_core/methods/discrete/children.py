"""Auxiliary branching: approximate the optimal proposal of any model by a few draws from its transition."""

import numpy as np

from bips_core.engine.swarm import Swarm
from bips_core.interface.time_grid import Step
from bips_core.methods.discrete.bootstrap import Bootstrap


class AuxiliaryBranching(Bootstrap):
    """Each particle has a group of children. Groups are selected by their mean likelihood, and each
    offspring of a group is one of its children, drawn in proportion to the likelihood."""

    def weigh(self, swarm: Swarm, step: Step) -> None:
        if step.t == 0:
            super().weigh(swarm, step)

    def look_ahead(self, swarm: Swarm, step: Step) -> None:
        if step.y is None:
            return
        n, m, t, y = len(swarm), self.settings.children, step.t, step.y
        self.children = self.moved(
            np.concatenate([swarm.x] * m), step
        )  # child j of particle i is row j n + i
        log_g = self.log_weights(self.children, step)
        if not (log_g < np.inf).all():
            raise self.calls.bad_weights(self.weighing, t, log_g, self.children, y)
        peaks = np.nan_to_num(log_g.reshape(m, n).max(axis=0), neginf=0.0)
        self.running_sums = np.exp(log_g.reshape(m, n) - peaks).cumsum(axis=0)
        swarm.carried["group"] = np.arange(n)
        swarm.weigh(np.log(self.running_sums[-1] / m) + peaks)

    def move(self, swarm: Swarm, step: Step) -> None:
        if step.y is None:
            super().move(swarm, step)
            return
        groups = swarm.carried.pop("group")
        sums = self.running_sums[:, groups]
        chosen = (sums[:-1] <= self.rng.random(len(groups)) * sums[-1]).sum(axis=0)
        swarm.x = self.children[chosen * self.running_sums.shape[1] + groups]
