"""What every method is: a start, a step, and a state that is plain data."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from bips_core.engine.block import Block, BlockResults
from bips_core.engine.collectors import Collectors
from bips_core.engine.estimates import Estimates
from bips_core.engine.swarm import Swarm, WeighingModel
from bips_core.interface.time_grid import Step, TimeGrid

Plans = dict[Any, Any]  # what blocks with the same steps work out once, such as their traced programs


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

    def advance(self, swarm: Swarm, steps: Sequence[Step], collectors: Collectors, plans: Plans) -> None:
        """Take steps in a row."""
        self.take_untraced(swarm, steps, collectors)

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
        plans = {} if plans is None else plans
        if (estimates := plans.get("estimates")) is None:
            estimates = plans["estimates"] = Estimates(
                block.model, block.output, swarm.x, self.settings.trace
            )
        density = getattr(self, "backward_density", None)  # a method may give smoothers its own
        collectors = Collectors(block, swarm, estimates, grid.steps_at(block.output.times), density)
        self.take_all(swarm, grid, collectors, plans)
        last = (self.weighted(swarm, [*grid][-1]), len(grid) - 1) if block.output.forecast else None
        if swarm.count:
            self.finish(swarm, len(grid) - 1, collectors)
        results = self.results(swarm, collectors)
        results.last = last
        return results

    def saved(self, swarm: Swarm) -> State:
        """The swarm must not be changed afterwards."""
        return State(swarm, self.block.rng.bit_generator.state)

    def restored(self, state: State) -> Swarm:
        """A swarm to go on with, as if no step had been taken since the state was saved."""
        self.block.rng.bit_generator.state = state.stream
        return state.swarm.copy()
