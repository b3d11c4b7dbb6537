"""Correct the offspring counts of a law with a fixed total, when rounding leaves their sum off by one."""

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel


@kernel
def settle(offspring: Array, weights: Array, start: int, stop: int, missing: int) -> None:
    """Mend a total that rounding left short or long, without ever choosing a particle of weight zero."""
    if missing > 0:
        offspring[start + np.argmax(weights[start:stop])] += missing
    i = stop - 1
    while missing < 0:
        taken = min(offspring[i], -missing)
        offspring[i] -= taken
        missing += taken
        i -= 1
