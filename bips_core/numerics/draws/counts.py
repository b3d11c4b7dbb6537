"""What the Poisson and binomial samplers share: inversion for small means, and Stirling's error."""

import math

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import inlined, polynomial_kernel, span
from bips_core.numerics.draws.words import next_words, open_uniform
from bips_core.numerics.elementary import LOG_ROOT_TWO_PI, STIRLING_FROM, as_bits, stirling_error

LARGEST_INVERTED = 40.0  # the mean past which rejection is faster
LARGEST_COUNT = 2.0**50  # leaves a float room to hold every whole number near it
_GROUP = 128  # draws that go in step, until the largest of them is found
_TERMS = 8  # that are summed between two looks at whether it is
_INVERSES = 1 / np.arange(1.0, 161.0)  # an inverted count passes their number with probability below 1e-45
_SMALL_ERRORS = np.array(
    [math.lgamma(z) - (z - 0.5) * math.log(z) + z - LOG_ROOT_TWO_PI for z in range(1, int(STIRLING_FROM))]
)


@polynomial_kernel
def invert(lanes: Array, at_zero: Array, a: Array, b: Array, counts: Array) -> None:
    """Counts with P(0) = `at_zero` and P(k) / P(k - 1) = a / k - b, by summing until a uniform is passed.

    If rounding leaves a whole sum below its uniform, all are drawn again.
    """
    terms, left, finished = np.empty(counts.size), np.empty(counts.size), False
    while not finished:
        words, finished = next_words(lanes, counts.size), True
        for j in range(counts.size):
            terms[j], left[j], counts[j] = at_zero[j], open_uniform(words[j]) - at_zero[j], 0
        for first in range(0, counts.size, _GROUP):
            for k in range(0, _INVERSES.size, _TERMS):
                signs = -1
                for j in span(first, first + _GROUP if first + _GROUP < counts.size else counts.size):
                    term, rest, short = terms[j], left[j], np.uint64(_TERMS)
                    for step in range(_TERMS):
                        short -= np.uint64(as_bits(rest)) >> np.uint64(63)
                        term *= a[j] * _INVERSES[np.uint64(k + step)] - b[j]
                        rest -= term
                    terms[j], left[j] = term, rest
                    counts[j] += np.int64(short)
                    signs &= as_bits(rest)
                if signs < 0:
                    break
            finished &= signs < 0


@inlined
def factorial_error(k: float) -> float:
    """log k! less (k + 1/2) log(k + 1) - (k + 1) + log √2π, for a whole k from 0 up."""
    error = stirling_error(k + 1.0)
    for small in range(_SMALL_ERRORS.size):
        error = _SMALL_ERRORS[small] if k == small else error
    return error
