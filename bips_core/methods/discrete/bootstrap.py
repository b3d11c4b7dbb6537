"""The bootstrap filter: move by the model's own transition, and weigh by its likelihood."""

from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np

from bips_core.engine.block import Block
from bips_core.engine.collectors import Collectors
from bips_core.engine.compiled_steps import MOVE, RECORD, SELECT, WEIGH, CompiledSteps, Stages
from bips_core.engine.joined_stages import JoinedStages, can_join
from bips_core.engine.particle_filter import Observer
from bips_core.engine.selection import NormalisedBranching
from bips_core.engine.swarm import Swarm
from bips_core.engine.traceable_filter import TraceableFilter
from bips_core.interface.checked_model import read_only
from bips_core.interface.model import MeanFieldModel, Model, needs_data
from bips_core.interface.parts import real_coordinates
from bips_core.interface.time_grid import Step, TimeGrid
from bips_core.numerics.arrays import Array


class Bootstrap(TraceableFilter):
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
        self.traceable = ("weights",) if self.mean_field else ("move", "weights")

    def grid(self) -> TimeGrid:
        return self.block.record.rows

    def start(self) -> Swarm:
        replicas = self.block.replicas
        return Swarm(self.draw_initial(self.rng, replicas * self.settings.size_at(0)), replicas)

    def step(self, swarm: Swarm, step: Step, observe: Observer) -> None:
        self._select_before(swarm, step, observe)
        self._move_and_weigh(swarm, step, observe)

    def take_first(self, compiled: CompiledSteps, swarm: Swarm, step: Step, observe: Observer) -> int:
        """Only the selection comes before tracing begins, so the compiled call can take the rest."""
        self._select_before(swarm, step, observe)
        if swarm.count:
            self.switch_tracing(compiled.plan, swarm, step)
            if taken := compiled.take_selected(swarm, self.rng):
                return taken
        self._move_and_weigh(swarm, step, observe)
        return 1

    def _select_before(self, swarm: Swarm, step: Step, observe: Observer) -> None:
        if t := step.t:
            self.look_ahead(swarm, step)
            self.select(t - 1, swarm)
            observe("selected", t - 1, swarm)

    def _move_and_weigh(self, swarm: Swarm, step: Step, observe: Observer) -> None:
        if (t := step.t) and swarm.count:
            self.move(swarm, step)
        if swarm.count:
            observe("predicted", t, swarm)
            self.weigh(swarm, step)
            observe("weighted", t, swarm)

    def _default_selection(self) -> NormalisedBranching | None:
        """The selection, if the rest of a step is as this class has it."""
        is_plain = type(self) is Bootstrap and not self.mean_field
        return self.select if is_plain and isinstance(self.select, NormalisedBranching) else None

    def stages(self) -> Stages | None:
        select = self._default_selection()
        return select.stages(SELECT, MOVE, WEIGH, RECORD) if select else None

    def take_untraced(self, swarm: Swarm, steps: Sequence[Step], collectors: Collectors) -> None:
        """Under the default selection, all that comes between two of the model's calls is one call."""
        select, last = self._default_selection(), steps[-1]
        if not (select and select.is_default and can_join(swarm, collectors)) or len(steps) < 3:
            super().take_untraced(swarm, steps, collectors)
            return
        joined, rng, weighing = JoinedStages(swarm, collectors, self.rng), self.rng, self.weighing
        # The particles are one tile, so these do what `draw_move` and `compute_weights` do, in fewer calls.
        calls, is_regularised = self.calls, self.settings.bandwidth
        transition, log_likelihood = self.model.transition, self.model.log_likelihood
        select(steps[0].t - 1, swarm)
        for step in steps:
            t, y, shape = step.t, step.y, swarm.x.shape
            if not swarm.count:
                return
            try:
                x = calls.checked("transition", t, transition(rng, t, swarm.x), shape)
            except Exception as error:
                calls.blame("transition", t, error)
            swarm.x = x = self.regularised(rng, x) if is_regularised else x
            if y is None or step is last or swarm.log_weights is not None or t in joined.unserved:
                self.weigh(swarm, step)
                collectors("weighted", t, swarm)
                if swarm.count and step is not last:
                    select(t, swarm)
                continue
            try:
                log_g = calls.checked(weighing, t, log_likelihood(t, read_only(x), y), shape[:1], float)
            except Exception as error:
                calls.blame(weighing, t, error)
            if not joined.take(t, log_g):
                calls.weigh(weighing, t, log_g, swarm, y)  # raises, or stops those that died
                joined.after_deaths(t)

    def finish(self, swarm: Swarm, t: int, observe: Observer) -> None:
        if self.block.output.measure == "selected":
            self.select(t, swarm)
            observe("selected", t, swarm)

    def look_ahead(self, swarm: Swarm, step: Step) -> None:
        """Before selecting, weigh by what the step is expected to bring. This filter uses the past alone."""

    def move(self, swarm: Swarm, step: Step) -> None:
        if self.mean_field is None:
            swarm.x = self.moved(swarm.x, step)
        else:
            swarm.x = self.regularised(self.rng, self._moved_in_field(self.mean_field, swarm, step))

    def weigh(self, swarm: Swarm, step: Step) -> None:
        if step.y is not None:
            self.calls.weigh(
                self.weighing, step.t, self.log_weights(swarm.x, step, swarm.room()), swarm, step.y
            )

    def draw_initial(self, rng: np.random.Generator, n: int) -> Array:
        return self.calls.initial((self.settings.start or self.model).initial, rng, n)

    def draw_move(self, rng: Any, x: Array, step: Step, room: Array | None = None) -> Array:
        t, transition = step.t, self.model.transition
        return self.regularised(rng, self.calls.move("transition", t, lambda x: transition(rng, t, x), x))

    def compute_weights(self, rng: Any, x: Array, step: Step, room: Array | None = None) -> Array:
        t, log_likelihood = step.t, self.model.log_likelihood
        return self.calls.values(self.weighing, t, lambda x: log_likelihood(t, x, step.y), x, room)

    def regularised(self, rng: Any, x: Array) -> Array:
        return rng.normal(x, self.added_noise) if self.settings.bandwidth else x

    def _moved_in_field(self, model: MeanFieldModel, swarm: Swarm, step: Step) -> Array:
        t, y = step.t, step.y_before
        if y is None:
            y = np.nan if (columns := self.block.record.columns) == 1 else np.full(columns, np.nan)
        features = self.calls.run("features", t, model.features, read_only(swarm.x))
        features = self.calls.rows("features", t, features, len(swarm))
        means = np.stack([swarm.means(column) for column in features.reshape(len(swarm), -1).T], axis=1)
        return self.calls.move(
            "mean_field_transition",
            t,
            lambda x, own_means: model.mean_field_transition(self.rng, t, x, own_means, y),
            swarm.x,
            swarm.spread(means).reshape(features.shape),
        )
