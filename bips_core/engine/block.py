"""The work that a method is handed, and what a method is."""

from collections.abc import Callable
from dataclasses import dataclass

from bips_core.engine.recorder import Recorded
from bips_core.interface.model import Signal
from bips_core.interface.record import Record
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
    side_rng: Callable[[], Rng]  # a second stream, for outputs that must not disturb the first


@dataclass(frozen=True)
class Method:
    """`options` gives the fields of Settings, besides N, that have a meaning for a model.

    `check` raises a SettingsError, with the reason, for what the method cannot do. It is called for many
    cells before any work starts, so it must be cheap; its record has the right shape and times, but the
    values of a record that is yet to be simulated are zeros.
    """

    options: Callable[[Signal], tuple[str, ...]]
    check: Callable[[Signal, Record, Settings, Output], None]
    run: Callable[[Block], Recorded]
