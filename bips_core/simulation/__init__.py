"""Records drawn from a model, with their hidden paths."""

from typing import Any, cast

import numpy as np

from bips_core.interface.binding import sees_record
from bips_core.interface.model import MeanFieldModel, Signal
from bips_core.interface.record import ContinuousRecord, Record
from bips_core.numerics.arrays import Array
from bips_core.numerics.rng import Rng
from bips_core.simulation import continuous, discrete
from bips_core.simulation.stream import RecordRng


def simulate(model: Any, rng: Rng, records: int, shape: Record) -> tuple[Array, Array]:
    """Observations (records, rows, columns) and states (records, rows, coordinates), on `shape`'s rows."""
    rng = cast(Rng, RecordRng.following(rng))
    with np.errstate(all="ignore"):
        if isinstance(shape, ContinuousRecord):
            return continuous.simulate(model, rng, records, shape)
        return discrete.simulate(model, rng, records, shape)


def block_records(model: Signal, shape: Record) -> int:
    """How many records are simulated together, from one stream, however many are wanted."""
    alone = isinstance(model, MeanFieldModel) or sees_record(model)
    return 1 if alone else max(1, min(64, 2**22 // shape.values.size))
