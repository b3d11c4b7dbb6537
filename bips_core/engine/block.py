"""The work that a method is handed, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field

from bips_core.engine.swarm import Swarm
from bips_core.engine.traced_steps import TracingState
from bips_core.interface.model import Signal
from bips_core.interface.record import Record
from bips_core.numerics.arrays import Array
from bips_core.numerics.rng import Rng
from bips_core.settings import Output, Settings


@dataclass(frozen=True)
class Block:
    """Replicas that share one stream. All are run, so that none depends on how many are kept."""

    model: Signal
    record: Record
    settings: Settings
    output: Output
    rng: Rng
    replicas: int
    keep: int  # how many of them, from the first, are recorded
    clouds: tuple[int, ...]  # the places in the block of those whose particles are kept
    side_rng: Callable[..., Rng]  # more streams, by name, for outputs that must not disturb the first


@dataclass
class BlockResults:
    """A block's results. Every array in `arrays` has a row for each replica kept."""

    statistics: tuple[str, ...]
    arrays: dict[str, Array]
    clouds: dict[int, dict[str, Array]] = field(default_factory=dict)  # by the replica's place in the block
    tracing: TracingState = field(default_factory=TracingState)  # of the block that took the most steps
    last: tuple[Swarm, int] | None = (
        None  # for a forecast: the weighted particles of the last step, and its number
    )
