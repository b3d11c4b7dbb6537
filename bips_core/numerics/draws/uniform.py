"""Uniform draws, and the draws that are made by inverting a distribution function at one uniform."""

from numpy import uint64

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel, polynomial_kernel
from bips_core.numerics.draws.words import BATCH, exponential, next_words, open_uniform


@kernel
def fill_uniform(lanes: Array, out: Array) -> None:
    """Multiples of 2^-53 in [0, 1), as numpy makes them."""
    for start in range(0, out.size, BATCH):
        part = out[start : start + BATCH]
        words = next_words(lanes, part.size)
        for i in range(part.size):
            part[i] = open_uniform(words[i]) - (0.0 if words[i] & uint64(2048) else 2.0**-53)


@polynomial_kernel
def fill_exponential(lanes: Array, out: Array) -> None:
    for start in range(0, out.size, BATCH):
        part = out[start : start + BATCH]
        words = next_words(lanes, part.size)
        for i in range(part.size):
            part[i] = exponential(words[i])


@polynomial_kernel
def fill_laplace(lanes: Array, out: Array) -> None:
    """An exponential, with its sign from a spare bit."""
    for start in range(0, out.size, BATCH):
        part = out[start : start + BATCH]
        words = next_words(lanes, part.size)
        for i in range(part.size):
            part[i] = exponential(words[i]) * (-1.0 if words[i] & uint64(1) else 1.0)
