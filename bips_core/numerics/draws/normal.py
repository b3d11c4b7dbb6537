"""Normal and Student's t draws, from a radius and an angle."""

import math

from numpy import uint64

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import inlined, polynomial_kernel, span
from bips_core.numerics.draws.batches import batch_of
from bips_core.numerics.draws.words import BATCH, exponential, next_words, open_uniform
from bips_core.numerics.elementary import cosine_and_sine, expm1

LEAST_FREEDOM = 0.125  # below it, the square of a radius can overflow


@polynomial_kernel
def fill_normal(lanes: Array, out: Array) -> None:
    """Box and Muller, "A note on the generation of random normal deviates"."""
    for start in range(0, out.size, BATCH):
        part = out[start : start + BATCH]
        words, pairs = next_words(lanes, part.size + part.size % 2), uint64(part.size // 2)
        for i in span(0, pairs):  # two short loops overlap their work better than one long one
            part[i] = math.sqrt(2.0 * exponential(words[i]))
        for i in span(0, pairs):
            part[i], part[pairs + i] = _on_circle(part[i], words[pairs + i])
        if part.size % 2:
            part[-1] = _on_circle(math.sqrt(2.0 * exponential(words[part.size - 1])), words[part.size])[0]


@polynomial_kernel
def fill_student(lanes: Array, freedom: Array, out: Array) -> None:
    """Bailey, "Polar generation of random variates with the t-distribution".

    The two coordinates of a point are not independent, so only one is used.
    """
    for start in range(0, out.size, BATCH):
        part = out[start : start + BATCH]
        own = batch_of(freedom, start, part.size)
        radii, angles = next_words(lanes, part.size), next_words(lanes, part.size)
        for i in range(part.size):
            part[i] = exponential(radii[i])
        for i in range(part.size):
            part[i] = own[i] * expm1(2.0 * part[i] / own[i])
        for i in range(part.size):
            part[i] = _on_circle(math.sqrt(part[i]), angles[i])[0]


@inlined
def _on_circle(radius: float, word: uint64) -> tuple[float, float]:
    """An angle in a quarter of the circle, which two spare bits turn into any of the four."""
    cosine, sine = cosine_and_sine((open_uniform(word) - 0.5) * (math.pi / 2))
    along, across = cosine * (-radius if word & uint64(1) else radius), sine * radius
    return (across if word & uint64(2) else along), (along if word & uint64(2) else across)
