"""What the Poisson and binomial samplers share: inversion for small means, and Stirling's error."""

import math

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import inlined, polynomial_kernel, span
from bips_core.numerics.draws.rejection import REJECTED
from bips_core.numerics.draws.words import next_words, open_uniform
from bips_core.numerics.elementary import LOG_ROOT_TWO_PI, STIRLING_FROM, stirling_error

LARGEST_INVERTED = 40.0  # the mean past which rejection is faster
LARGEST_COUNT = 2.0**50  # leaves a float room to hold every whole number near it
_GROUP = 128  # draws that go in step, until the largest of them is found
_TERMS = 8  # that are summed between two looks at whether it is
_INVERSES = 1 / np.arange(1.0, 161.0)  # an inverted count passes their number with probability below 1e-45
_SMALL_ERRORS = np.array(
    [math.lgamma(z) - (z - 0.5) * math.log(z) + z - LOG_ROOT_TWO_PI for z in range(1, int(STIRLING_FROM))]
)


@polynomial_kernel
def invert(lanes: Array, terms: Array, a: Array, b: Array) -> Array:
    """Counts with P(0) = `terms` and P(k) / P(k - 1) = a / k - b, by summing until a uniform is passed.

    Where rounding leaves the whole sum below the uniform, the attempt is rejected.
    """
    words, left, counts = next_words(lanes, terms.size), np.empty(terms.size), np.empty(terms.size)
    for j in range(terms.size):
        left[j], counts[j] = open_uniform(words[j]) - terms[j], 0.0
    for first in range(0, terms.size, _GROUP):
        group = span(first, first + _GROUP if first + _GROUP < terms.size else terms.size)
        for k in range(0, _INVERSES.size, _TERMS):
            unfinished = 0
            for j in group:
                term, rest, passed = terms[j], left[j], 0
                for step in range(_TERMS):
                    passed += rest >= 0.0
                    term *= a[j] * _INVERSES[np.uint64(k + step)] - b[j]
                    rest -= term
                terms[j], left[j] = term, rest
                counts[j] += np.int32(passed)
                unfinished += rest >= 0.0
            if not unfinished:
                break
    for j in range(terms.size):
        counts[j] = counts[j] if left[j] < 0.0 else REJECTED
    return counts


@inlined
def factorial_error(k: float) -> float:
    """log k! less (k + 1/2) log(k + 1) - (k + 1) + log √2π, for a whole k from 0 up."""
    error = stirling_error(k + 1.0)
    for small in range(_SMALL_ERRORS.size):
        error = _SMALL_ERRORS[small] if k == small else error
    return error
