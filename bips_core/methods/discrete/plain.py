"""The bootstrap filter: move by the model's own transition, and weigh by its likelihood."""

from functools import partial
from typing import cast

import numpy as np

from bips_core.engine.block import Block
from bips_core.engine.loop import Selection
from bips_core.engine.selection import NormalisedBranching
from bips_core.engine.swarm import Swarm, WeighingCalls
from bips_core.interface.calls import read_only
from bips_core.interface.model import MeanFieldModel, Model, needs_data
from bips_core.numerics.arrays import Array


class Plain:
    def __init__(self, block: Block) -> None:
        self.model, self.record, self.settings = cast(Model, block.model), block.record, block.settings
        self.rng, self.calls, self.steps = block.rng, WeighingCalls(block.model), block.record.steps
        self.observations, self.added_noise = block.record.observations, block.settings.bandwidth
        self.select: Selection = NormalisedBranching(block.settings, block.rng)
        self.weighing = "log_likelihood" if needs_data(block.model) else "log_potential"
        self.mean_field = block.model if isinstance(block.model, MeanFieldModel) else None

    def initial(self, n: int) -> Array:
        return self.calls.initial((self.settings.start or self.model).initial, self.rng, n)

    def weigh(self, t: int, swarm: Swarm) -> None:
        if (y := self.observations[t]) is not None:
            self.calls.weigh_by(self.weighing, t, lambda x: self.model.log_likelihood(t, x, y), swarm, y)

    def look_ahead(self, t: int, swarm: Swarm) -> None:
        """The bootstrap filter selects on the past alone."""

    def move(self, t: int, swarm: Swarm) -> None:
        if self.mean_field is None:
            swarm.x = self.moved(t, swarm.x)
        else:
            swarm.x = self.regularised(self._moved_in_field(self.mean_field, t, swarm))

    def moved(self, t: int, x: Array) -> Array:
        x = self.calls.move("transition", t, partial(self.model.transition, self.rng, t), x)
        return self.regularised(x) if self.added_noise else x

    def regularised(self, x: Array) -> Array:
        return self.rng.normal(x, self.added_noise) if self.added_noise else x

    def _moved_in_field(self, model: MeanFieldModel, t: int, swarm: Swarm) -> Array:
        features = self.calls.run("features", t, model.features, read_only(swarm.x))
        features = self.calls.checked("features", t, features, (len(swarm), *np.shape(features)[1:2]))
        means = np.stack([swarm.means(column) for column in features.reshape(len(swarm), -1).T], axis=1)
        y = self.record.observation(t - 1)
        return self.calls.move(
            "mean_field_transition",
            t,
            lambda x, own_means: model.mean_field_transition(self.rng, t, x, own_means, y),
            swarm.x,
            swarm.spread(means).reshape(features.shape),
        )
