"""A few states of a model, to learn their shape and type and the names of its statistics."""

import numpy as np

from bips_core.arrays import Array
from bips_core.engine.calls import Calls
from bips_core.model import Chain, Signal

_STATES = 7  # unlike any likely dimension, so that a transposed result is caught


def sample_states(model: Signal) -> Array:
    if isinstance(model, Chain):
        return np.arange(_STATES) % len(model.initial)
    return Calls(model).initial(model.initial, np.random.default_rng(0), _STATES)  # type: ignore[attr-defined]
