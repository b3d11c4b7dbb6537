"""The bootstrap filter: move by the model's own transition, and weigh by its likelihood."""

from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np

from bips_core.engine.block import Block
from bips_core.engine.particle_filter import Observer, ParticleFilter
from bips_core.engine.selection import NormalisedBranching
from bips_core.engine.swarm import Swarm
from bips_core.interface.calls import read_only
from bips_core.interface.model import MeanFieldModel, Model, needs_data
from bips_core.interface.parts import real_coordinates
from bips_core.interface.time_grid import Step, TimeGrid
from bips_core.numerics.arrays import Array


class Plain(ParticleFilter):
    """The other mutations override `look_ahead`, `move` and `weigh`."""

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        self.model = cast(Model, block.model)
        self.select: Callable[[int, Swarm], None] = NormalisedBranching(
            block.settings, block.rng, block.model
        )
        self.weighing = "log_likelihood" if needs_data(block.model) else "log_potential"
        self.mean_field = block.model if isinstance(block.model, MeanFieldModel) else None
        self.added_noise = block.settings.bandwidth * real_coordinates(block.model)

    def grid(self) -> TimeGrid:
        return self.block.record.rows

    def start(self) -> Swarm:
        replicas, initial = self.block.replicas, (self.settings.start or self.model).initial
        return Swarm(self.calls.initial(initial, self.rng, replicas * self.settings.size_at(0)), replicas)

    def step(self, swarm: Swarm, step: Step, observe: Observer) -> None:
        if t := step.t:
            self.look_ahead(swarm, step)
            self.select(t - 1, swarm)
            observe("selected", t - 1, swarm)
            if swarm.count:
                self.move(swarm, step)
        if swarm.count:
            observe("predicted", t, swarm)
            self.weigh(swarm, step)
            observe("weighted", t, swarm)

    def finish(self, swarm: Swarm, t: int, observe: Observer) -> None:
        if self.block.output.measure == "selected":
            self.select(t, swarm)
            observe("selected", t, swarm)

    def look_ahead(self, swarm: Swarm, step: Step) -> None:
        """Before selecting, weigh by what the step is expected to bring. This filter uses the past alone."""

    def move(self, swarm: Swarm, step: Step) -> None:
        if self.mean_field is None:
            swarm.x = self.moved(step.t, swarm.x)
        else:
            swarm.x = self.regularised(self._moved_in_field(self.mean_field, swarm, step))

    def weigh(self, swarm: Swarm, step: Step) -> None:
        t, y = step.t, step.y
        if y is not None:
            self.calls.weigh_by(self.weighing, t, lambda x: self.model.log_likelihood(t, x, y), swarm, y)

    def moved(self, t: int, x: Array) -> Array:
        return self.regularised(
            self.calls.move("transition", t, partial(self.model.transition, self.rng, t), x)
        )

    def regularised(self, x: Array) -> Array:
        return self.rng.normal(x, self.added_noise) if self.settings.bandwidth else x

    def _moved_in_field(self, model: MeanFieldModel, swarm: Swarm, step: Step) -> Array:
        t, y = step.t, step.y_before
        if y is None:
            y = np.nan if (columns := self.block.record.columns) == 1 else np.full(columns, np.nan)
        features = self.calls.run("features", t, model.features, read_only(swarm.x))
        features = self.calls.checked("features", t, features, (len(swarm), *np.shape(features)[1:2]))
        means = np.stack([swarm.means(column) for column in features.reshape(len(swarm), -1).T], axis=1)
        return self.calls.move(
            "mean_field_transition",
            t,
            lambda x, own_means: model.mean_field_transition(self.rng, t, x, own_means, y),
            swarm.x,
            swarm.spread(means).reshape(features.shape),
        )
