"""A method whose move and weights are plain numpy, which its steps take from a traced program if they can."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bips_core.engine.block import Block
from bips_core.engine.collectors import Collectors
from bips_core.engine.compiled_steps import CompiledSteps, Stages, can_compile
from bips_core.engine.particle_filter import Observer, ParticleFilter, Plans
from bips_core.engine.swarm import Swarm
from bips_core.engine.traced_steps import TracedSteps, leave_stream
from bips_core.interface.binding import unbound
from bips_core.interface.time_grid import Step
from bips_core.numerics.arrays import Array


class TraceableFilter(ParticleFilter):
    def __init__(self, block: Block) -> None:
        super().__init__(block)
        self.traceable: tuple[str, ...] = ()  # which of "move" and "weights" may come from a program
        self._following: tuple[TracedSteps, Swarm] | None = None  # during `advance`

    @abstractmethod
    def draw_initial(self, rng: np.random.Generator, n: int) -> Array:
        """This and the next two are plain numpy, to be traced. `room` may hold a float for each particle."""

    @abstractmethod
    def draw_move(self, rng: Any, x: Array, step: Step, room: Array | None = None) -> Any:
        """The states after the step's move, and for some methods their gains. `x` may be overwritten."""

    @abstractmethod
    def compute_weights(self, rng: Any, x: Array, step: Step, room: Array | None = None) -> Array:
        """What the step adds to each log-weight."""

    def moved(self, x: Array, step: Step, room: Array | None = None) -> Any:
        if self._following and (traced := self._program(*self._following, "move", step, x)):
            return traced(self.rng, x, x)
        return self.draw_move(self.rng, x, step, room)

    def log_weights(self, x: Array, step: Step, room: Array | None = None) -> Array:
        if self._following and (traced := self._program(*self._following, "weights", step, x)):
            return traced(self.rng, x, room)
        return self.compute_weights(self.rng, x, step, room)

    def _program(
        self, plan: TracedSteps, swarm: Swarm, name: str, step: Step, x: Array
    ) -> Callable[..., Any] | None:
        self.switch_tracing(plan, swarm, step)
        return plan.function(name, step.t, x)

    def switch_tracing(self, plan: TracedSteps, swarm: Swarm, step: Step) -> None:
        """Tracing begins and ends here, so that a selection before the move is as `finish` would make it."""
        if step.t == plan.stop:
            swarm.tracing = replace(swarm.tracing, obstacle=plan.obstacle)
        elif step.t == plan.first:
            if swarm.tracing.sample is None:
                leave_stream(self.block.rng)
            swarm.tracing = plan.progress

    def stages(self) -> Stages | None:
        """`step` as the compiled call takes it, if it can."""
        return None

    def take_first(self, compiled: CompiledSteps, swarm: Swarm, step: Step, observe: Observer) -> int:
        """Take the step in which tracing may begin, and perhaps more. Returns how many were taken."""
        self.step(swarm, step, observe)
        return 1

    def advance(self, swarm: Swarm, steps: Sequence[Step], collectors: Collectors, plans: Plans) -> None:
        """Take steps in a row, as many as possible in one call. Blocks with the same steps share `plans`."""
        # The steps before tracing begins come first, so that it sees what they leave in the model.
        early = 0
        while swarm.tracing.sample is None and early < len(steps) and swarm.count:
            if steps[early].t and steps[early].y is not None:
                break
            self.step(swarm, steps[early], collectors)
            early += 1
        if not (steps := steps[early:]) or not swarm.count:
            return
        if (key := (steps[0].t, len(steps))) not in plans:
            functions = {"move": self.draw_move, "weights": self.compute_weights}
            chosen = {name: functions[name] for name in self.traceable if self.settings.trace}
            plans[key] = TracedSteps(
                chosen, steps, swarm.tracing, self.draw_initial, unbound(self.block.model)
            )
        plan, compiled = plans[key], None
        is_traced = plan.first < plan.stop or swarm.tracing.is_on
        if plan.obstacle and not is_traced:
            swarm.tracing = replace(swarm.tracing, obstacle=plan.obstacle)
        if plan.stop > plan.first + 1 and can_compile(swarm, collectors) and (stages := self.stages()):
            compiled = CompiledSteps(stages, plan, self.settings, collectors)
        if not is_traced:
            self.take_untraced(swarm, steps, collectors)
            return
        self._following = plan, swarm
        try:
            i = self.take_first(compiled, swarm, steps[0], collectors) if compiled else 0
            while i < len(steps) and swarm.count:
                if not (taken := compiled and compiled.take(steps[i].t, swarm, self.rng)):
                    self.step(swarm, steps[i], collectors)
                i += taken or 1
        finally:
            self._following = None
