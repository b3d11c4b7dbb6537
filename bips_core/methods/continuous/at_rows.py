"""The bootstrap filter of a diffusion or chain that is seen only at the rows' times."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from bips_core.engine.block import Block
from bips_core.engine.compiled_steps import MOVE, RECORD, SELECT, WEIGH, Stages
from bips_core.engine.particle_filter import Observer
from bips_core.engine.selection import NormalisedBranching
from bips_core.engine.swarm import Swarm
from bips_core.engine.traceable_filter import TraceableFilter
from bips_core.interface.model import Diffusion, timed
from bips_core.interface.record import ContinuousRecord
from bips_core.interface.time_grid import Step, TimeGrid
from bips_core.methods.continuous.moves import initial_states, moves_of
from bips_core.numerics.arrays import Array


class _WithTimesBetween(TimeGrid):
    def steps_at(self, times: Any) -> Array:
        """A time between two rows is a fraction of a step."""
        steps = np.interp(times, self.times, np.arange(len(self)))
        return np.where(np.abs(steps - steps.round()) < 1e-9, steps.round(), steps)


def row_steps(record: ContinuousRecord, times: Any) -> Array:
    return _WithTimesBetween(**vars(record.rows)).steps_at(times)


class AtRows(TraceableFilter):
    """A step selects, makes `substeps` moves to the next row, and weighs.

    An estimate between two rows comes from a copy of the particles, moved there on a stream of its own.
    """

    def __init__(self, block: Block) -> None:
        record = cast(ContinuousRecord, block.record)
        super().__init__(replace(block, settings=block.settings.replace(first_step=record.first_row)))
        self.record, self.model, self.is_timed = record, cast(Any, block.model), bool(timed(block.model))
        self.moves = moves_of(block.model, block.settings.scheme, 1.0)
        self.select = NormalisedBranching(self.settings, block.rng, block.model)
        self.traceable = ("move", "weights") if isinstance(block.model, Diffusion) else ()
        self.between: dict[int, list[float]] = {}  # for each step, those of its fractions that are recorded

    def grid(self) -> TimeGrid:
        for step in np.unique(row_steps(self.record, self.block.output.times)).tolist():
            if step % 1:
                self.between.setdefault(math.ceil(step), []).append(step)
        return _WithTimesBetween(**vars(self.record.rows))

    def start(self) -> Swarm:
        return Swarm(self.draw_initial(self.rng, self.block.replicas * self.settings.N), self.block.replicas)

    def step(self, swarm: Swarm, step: Step, observe: Observer) -> None:
        if t := step.t:
            for fraction in self.between.get(t, ()):
                observe("weighted", fraction, self._on_the_way(swarm, step, fraction % 1))  # type: ignore[arg-type]
            self.select(t - 1, swarm)
            observe("selected", t - 1, swarm)
            if not swarm.count:
                return
            swarm.x = self.moved(swarm.x, step)
        if step.y is not None:
            self.calls.weigh(
                "log_likelihood", t, self.log_weights(swarm.x, step, swarm.room()), swarm, step.y
            )
        observe("weighted", t, swarm)

    def stages(self) -> Stages | None:
        return None if self.between else self.select.stages(SELECT, MOVE, WEIGH, RECORD)

    def draw_initial(self, rng: np.random.Generator, n: int) -> Array:
        return initial_states(self.settings.start or self.model, rng, n)

    def draw_move(self, rng: Any, x: Array, step: Step, room: Array | None = None) -> Array:
        return self.calls.move("drift", step.t, partial(self._moves, rng, step, self.settings.substeps), x)

    def compute_weights(self, rng: Any, x: Array, step: Step, room: Array | None = None) -> Array:
        time, log_likelihood = self.record.origin + step.time, self.model.log_likelihood
        return self.calls.values("log_likelihood", step.t, lambda x: log_likelihood(time, x, step.y), x, room)

    def _moves(self, rng: Any, step: Step, count: float, x: Array) -> Array:
        """The first `count` of the step's moves, of which the last may be cut short."""
        start, dt = step.time - step.dt, step.dt / self.settings.substeps
        for k in range(math.ceil(count - 1e-9)):
            own = dt if count - k >= 1 else dt * (count - k)
            x = self.moves.step(rng, step.t, x, start + k * dt if self.is_timed else None, own)
        return x

    def _on_the_way(self, swarm: Swarm, step: Step, share: float) -> Swarm:
        rng, moved = self.block.side_rng("between", step.t, share), swarm.copy()
        move = partial(self._moves, rng, step, share * self.settings.substeps)
        moved.x, moved.carried = self.calls.move("drift", step.t, move, moved.x), swarm.carried
        return moved

    def backward_density(self, t: int, x: Array, z: Array) -> Array:
        start, end = self.record.mesh[t - 1 : t + 1].tolist()
        return self.moves.log_density(x, z, start, end - start, self.settings.substeps)
