"""The Srinivasan sampling process (Gerber, Chopin and Whiteley, "Negative association, ordering and
convergence of resampling methods")."""

import numpy as np

from bips_core.arrays import Array
from bips_core.compiled import kernel
from bips_core.laws.rounding import settle
from bips_core.rng import Rng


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
            if held < 1.0:
                if uniforms[i] * held < fraction:
                    holder = i
                continue
            if uniforms[i] * (2.0 - held) < 1.0 - fraction:
                offspring[holder] += 1
                holder = i
            else:
                offspring[i] += 1
            held -= 1.0
            placed += 1
        if held > 0.5:  # one, but for rounding
            offspring[holder] += 1
            placed += 1
        if placed != sizes[r]:
            settle(offspring, weights, bounds[r], bounds[r + 1], sizes[r] - placed)
