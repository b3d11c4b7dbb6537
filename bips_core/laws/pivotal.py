"""The Srinivasan sampling process (Gerber, Chopin and Whiteley, "Negative association, ordering and
convergence of resampling methods")."""

import numpy as np

from bips_core.laws.rounding import settle
from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel
from bips_core.numerics.rng import Rng


def ssp(rng: Rng, weights: Array, bounds: Array, scales: Array, sizes: Array) -> Array:
    """Each mean is rounded up or down, in pairs that keep the total."""
    offspring = np.empty(weights.size, np.int32)
    _round_in_pairs(rng.random(weights.size), weights, bounds, scales, sizes, offspring)
    return offspring


@kernel
def _round_in_pairs(
    uniforms: Array, weights: Array, bounds: Array, scales: Array, sizes: Array, offspring: Array
) -> None:
    """One particle at a time holds a fraction. It meets the next; one of them is rounded, fairly to both."""
    for r in range(sizes.size):
        holder, held, placed = bounds[r], 0.0, 0
        for i in range(bounds[r], bounds[r + 1]):
            mean = weights[i] * scales[r]
            offspring[i] = int(mean)
            placed += offspring[i]
            fraction = mean - offspring[i]
            held += fraction
            full = held >= 1.0  # one of the two is rounded up; otherwise one is rounded down
            chance, out_of = (1.0 - held + fraction, 2.0 - held) if full else (fraction, held)
            gains = uniforms[i] * out_of < chance  # whether i is the one that ends with more
            passes = gains != full  # the holder is the one rounded, and i holds the rest
            offspring[holder if passes else i] += full
            holder = i if passes else holder
            held -= full
            placed += full
        if held > 0.5:  # one, but for rounding
            offspring[holder] += 1
            placed += 1
        if placed != sizes[r]:
            settle(offspring, weights, bounds[r], bounds[r + 1], sizes[r] - placed)
