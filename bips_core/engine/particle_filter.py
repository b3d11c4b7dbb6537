"""What every method is: a start, a step, and a state that is plain data."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from bips_core.engine.block import Block, BlockResults
from bips_core.engine.collectors import Collectors
from bips_core.engine.compiled_steps import CompiledSteps, Stages, can_compile
from bips_core.engine.estimates import Estimates
from bips_core.engine.swarm import Swarm, WeighingModel
from bips_core.engine.traced_steps import TracedSteps, leave_stream
from bips_core.interface.binding import unbound
from bips_core.interface.time_grid import Step, TimeGrid
from bips_core.numerics.arrays import Array

Plans = dict[tuple[int, int], TracedSteps]


class Observer(Protocol):
    def __call__(self, stage: str, t: int, swarm: Swarm) -> None:
        """See the particles of step t when they are "predicted", "weighted" or "selected"."""

    def wants(self, t: int) -> bool:
        """Whether estimates are taken at step t."""


@dataclass(frozen=True)
class State:
    """All that a block of replicas carries from one step to the next. Nothing changes it once it is made."""

    swarm: Swarm
    stream: Any  # the state of the block's random generator


class ParticleFilter(ABC):
    """One method for one block of replicas. Between two steps it holds nothing that the `State` does not."""

    def __init__(self, block: Block) -> None:
        self.block, self.settings, self.rng = block, block.settings, block.rng
        self.calls = WeighingModel(block.model)
        self.traceable: tuple[
            str, ...
        ] = ()  # which of "move" and "weights" its steps may take from a program
        self._following: tuple[TracedSteps, Swarm] | None = None  # during `advance`

    @abstractmethod
    def grid(self) -> TimeGrid:
        """The steps that it takes through the block's record."""

    @abstractmethod
    def start(self) -> Swarm:
        """The particles as they are drawn from the initial law."""

    @abstractmethod
    def step(self, swarm: Swarm, step: Step, observe: Observer) -> None:
        """Take the particles from the end of the step before to the end of this one."""

    def finish(self, swarm: Swarm, t: int, observe: Observer) -> None:  # noqa: B027
        """Show the observer what it would otherwise see of step t only during the next step."""

    def weighted(self, swarm: Swarm, step: Step) -> Swarm:
        """The filter at the end of the step just taken, as a copy of the weighted particles."""
        return swarm.copy()

    def draw_initial(self, rng: np.random.Generator, n: int) -> Array:
        """This and the next two are plain numpy, to be traced. `room` may hold a float for each particle."""
        raise NotImplementedError

    def draw_move(self, rng: Any, x: Array, step: Step, room: Array | None = None) -> Any:
        """The states after the step's move, and for some methods their gains. `x` may be overwritten."""
        raise NotImplementedError

    def compute_weights(self, rng: Any, x: Array, step: Step, room: Array | None = None) -> Array:
        """What the step adds to each log-weight."""
        raise NotImplementedError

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
        """Tracing begins and ends here, so that a selection before the move is as `finish` would make it."""
        if step.t == plan.stop:
            swarm.tracing = replace(swarm.tracing, obstacle=plan.obstacle)
        elif step.t == plan.first:
            if swarm.tracing.sample is None:
                leave_stream(self.block.rng)
            swarm.tracing = plan.progress
        return plan.function(name, step.t, x)

    def stages(self) -> Stages | None:
        """`step` as the compiled call takes it, if it can."""
        return None

    def advance(self, swarm: Swarm, steps: Sequence[Step], collectors: Collectors, plans: Plans) -> None:
        """Take steps in a row, as many as possible in one call. Blocks with the same steps share `plans`."""
        early = (
            0  # steps before tracing begins, which come first so that it sees what they leave in the model
        )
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
        plan, compiled, i = plans[key], None, 0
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
            while i < len(steps) and swarm.count:
                if not (taken := compiled and compiled.take(steps[i].t, swarm, self.rng)):
                    self.step(swarm, steps[i], collectors)
                i += taken or 1
        finally:
            self._following = None

    def take_untraced(self, swarm: Swarm, steps: Sequence[Step], collectors: Collectors) -> None:
        """A method may override this with something faster that gives the same bits."""
        for step in steps:
            if swarm.count:
                self.step(swarm, step, collectors)

    def take_all(self, swarm: Swarm, grid: TimeGrid, collectors: Collectors, plans: Plans) -> None:
        """As `take_untraced`, this may be overridden."""
        self.advance(swarm, list(grid), collectors, plans)

    def results(self, swarm: Swarm, collectors: Collectors) -> BlockResults:
        return collectors.finish(swarm)

    def run(self, plans: Plans | None = None) -> BlockResults:
        """Filter the whole record."""
        block, grid, swarm = self.block, self.grid(), self.start()
        estimates = Estimates(block.model, block.output, swarm.x, self.settings.trace)
        density = getattr(self, "backward_density", None)  # a method may give smoothers its own
        collectors = Collectors(block, swarm, estimates, grid.steps_at(block.output.times), density)
        self.take_all(swarm, grid, collectors, {} if plans is None else plans)
        last = (self.weighted(swarm, [*grid][-1]), len(grid) - 1) if block.output.forecast else None
        if swarm.count:
            self.finish(swarm, len(grid) - 1, collectors)
        return replace(self.results(swarm, collectors), last=last)

    def saved(self, swarm: Swarm) -> State:
        """The swarm must not be changed afterwards."""
        return State(swarm, self.block.rng.bit_generator.state)

    def restored(self, state: State) -> Swarm:
        """A swarm to go on with, as if no step had been taken since the state was saved."""
        self.block.rng.bit_generator.state = state.stream
        return state.swarm.copy()
