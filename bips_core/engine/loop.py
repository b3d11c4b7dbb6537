"""The one loop that every stepped method runs on."""

from typing import Protocol

from bips_core.engine.swarm import Swarm
from bips_core.numerics.arrays import Array


class Selection(Protocol):
    def __call__(self, t: int, swarm: Swarm) -> None:
        """Branch the replicas that are due at step t."""


class System(Protocol):
    """The pieces that a method or variant hands to the loop."""

    steps: int

    @property
    def select(self) -> Selection: ...

    def initial(self, n: int) -> Array: ...

    def weigh(self, t: int, swarm: Swarm) -> None: ...

    def look_ahead(self, t: int, swarm: Swarm) -> None:
        """Before selecting, weigh by what step t is expected to bring."""

    def move(self, t: int, swarm: Swarm) -> None:
        """Move from step t - 1 to step t."""


class Observer(Protocol):
    def __call__(self, stage: str, t: int, swarm: Swarm) -> None: ...


def advance(system: System, swarm: Swarm, record: Observer, *, select_last: bool = False) -> None:
    for t in range(system.steps):
        last = t + 1 == system.steps
        record("predicted", t, swarm)
        system.weigh(t, swarm)
        record("weighted", t, swarm)
        if not swarm.count or (last and not select_last):
            return
        if not last:
            system.look_ahead(t + 1, swarm)
        system.select(t, swarm)
        record("selected", t, swarm)
        if not swarm.count or last:
            return
        system.move(t + 1, swarm)
        if not swarm.count:
            return
