"""The parameters of a batch of draws, and rejection without branches.

The places that still want a draw wait on a stack. A sampler takes a batch of places off its top, gathers
their parameters, and makes one attempt for each in vectorised loops. An attempt that fails is negative, and
its place goes back on the stack.
"""

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import inlined, kernel
from bips_core.numerics.draws.words import BATCH

REJECTED = -1.0


@kernel
def batch_of(parameter: Array, start: int, count: int) -> Array:
    """The parameter of `count` draws in a row."""
    if parameter.size > 1:
        return parameter[start : start + count]
    values = np.empty(count)
    for j in range(count):
        values[j] = parameter[0]
    return values


@kernel
def push_from(least: float, values: Array, start: int, stack: Array, height: int) -> int:
    """Push the places, counted from `start`, whose values are `least` or more. Returns the new height."""
    end = np.uint64(height)
    for j in range(values.size):
        stack[end] = start + j
        end += np.uint64(values[j] >= least)
    return int(np.int64(end))


@inlined
def top(stack: Array) -> Array:
    return stack[stack.size - BATCH if stack.size > BATCH else 0 :]


@kernel
def gather(parameter: Array, stack: Array) -> Array:
    """The parameter of each place in the top batch."""
    places = top(stack)
    if parameter.size == 1:
        return batch_of(parameter, 0, places.size)
    values = np.empty(places.size)
    for j in range(places.size):
        values[j] = parameter[places[j]]
    return values


@kernel
def keep_accepted(attempts: Array, stack: Array, out: Array) -> Array:
    """Put the attempts of the top batch in their places. Returns the stack of the places still waiting."""
    places, left = top(stack), np.uint64(0)
    for j in range(places.size):
        place, attempt = places[j], attempts[j]
        places[left], out[place] = place, attempt
        left += np.uint64(attempt < 0.0)
    return stack[: stack.size - places.size + np.int64(left)]
