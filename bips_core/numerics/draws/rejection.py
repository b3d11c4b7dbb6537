"""Rejection without branches. The places that still want a draw wait on a stack.

A sampler takes a batch of places off its top, gathers their parameters, and makes one attempt for each in
vectorised loops. An attempt that fails is negative, and its place goes back on the stack.
"""

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import inlined, kernel
from bips_core.numerics.draws.words import BATCH

REJECTED = -1.0


@kernel
def split(first: Array, size: int) -> tuple[Array, Array]:
    """Two stacks: the places at which `first` holds, and the others. It has one entry, or `size`."""
    some, others = np.empty(size, np.uint64), np.empty(size, np.uint64)
    step, count = np.uint64(first.size > 1), np.uint64(0)
    for place in range(np.uint64(size)):
        some[count] = others[place - count] = place
        count += np.uint64(first[place * step])
    return some[:count], others[: np.uint64(size) - count]


@inlined
def top(stack: Array) -> Array:
    return stack[stack.size - BATCH if stack.size > BATCH else 0 :]


@kernel
def gather(parameter: Array, stack: Array) -> Array:
    """The parameter of each place in the top batch."""
    places = top(stack)
    values = np.empty(places.size)
    if parameter.size == 1:
        for j in range(places.size):
            values[j] = parameter[0]
    else:
        for j in range(places.size):
            values[j] = parameter[places[j]]
    return values


@kernel
def keep_accepted(attempts: Array, stack: Array, out: Array) -> Array:
    """Put the attempts of the top batch in their places. Returns the stack of the places still waiting."""
    places, left = top(stack), np.uint64(0)
    for j in range(places.size):
        place = places[left] = places[j]
        out[place] = attempts[j]
        left += np.uint64(attempts[j] < 0.0)
    return stack[: stack.size - places.size + np.int64(left)]
