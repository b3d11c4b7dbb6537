"""What every method is: a start, a step, and a state that is plain data."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Protocol

from bips_core.engine.block import Block, Recorded
from bips_core.engine.estimates import Estimates
from bips_core.engine.recorder import Recorder
from bips_core.engine.swarm import Swarm, WeighingCalls
from bips_core.interface.time_grid import Step, TimeGrid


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
        self.calls = WeighingCalls(block.model)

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

    def advance(self, swarm: Swarm, grid: TimeGrid, recorder: Recorder) -> None:
        """Take every step. A method may override this with something faster that gives the same bits."""
        for step in grid:
            self.step(swarm, step, recorder)
            if not swarm.count:
                return
        self.finish(swarm, len(grid) - 1, recorder)

    def results(self, swarm: Swarm, recorder: Recorder) -> Recorded:
        return recorder.finish(swarm)

    def run(self) -> Recorded:
        """Filter the whole record."""
        block, grid, swarm = self.block, self.grid(), self.start()
        estimates = Estimates(block.model, block.output, swarm.x)
        recorder = Recorder(block, swarm, estimates, grid.steps_at(block.output.times))
        self.advance(swarm, grid, recorder)
        return self.results(swarm, recorder)

    def saved(self, swarm: Swarm) -> State:
        """The swarm must not be changed afterwards."""
        return State(swarm, self.block.rng.bit_generator.state)

    def restored(self, state: State) -> Swarm:
        """A swarm to go on with, as if no step had been taken since the state was saved."""
        self.block.rng.bit_generator.state = state.stream
        return state.swarm.copy()
