"""Propagate the variance that each step adds to the output times.

Noise made at step s reaches step t through a linear map Q, the product of the weighings and moves between
them, so it adds (Q u)ᵀ noise (Q u) to the variance of a function u. With n states, carrying the noise forward
costs n³ a step, and carrying the functions backward n² a step for each. The cheaper is used.
"""

from typing import NamedTuple

import numpy as np

from bips_core.errors import NoExactAnswer
from bips_core.numerics.arrays import Array
from bips_core.theory.noise import NoiseCovariance
from bips_core.theory.system import System

_MOST_OPERATIONS = 6e11  # about half a minute
_ELEMENTWISE = 100  # the cost of an entry outside a matrix product, in operations inside one


class Carried(NamedTuple):
    variances: dict[int, Array]  # by step: one for each function, or for each pair
    precision: float  # their rounding error, as a share of the log-likelihood's variance


def pairs(left: Array, right: Array, full: bool) -> Array:
    """Sum over states of products of functions, (state, ..., function): all pairs, or each with itself."""
    return np.einsum("i...a,i...b->...ab" if full else "i...a,i...a->...a", left, right)


def carry(
    system: System, noises: dict[int, NoiseCovariance], functions: dict[int, Array], full: bool
) -> Carried:
    """`noises[s]` is made just before the move out of step s; `functions[t]` apply on arrival at step t."""
    sizes = np.array([len(states) for states in system.lattice.states], float)
    width = next(iter(functions.values())).shape[1]
    columns = width * (len(functions) - np.searchsorted(sorted(functions), np.arange(system.steps)))
    forward_cost = (4 * sizes**3 + _ELEMENTWISE * sizes**2).sum()
    backward_cost = (columns * (2 * sizes**2 + _ELEMENTWISE * sizes * (width if full else 1))).sum()
    if noises and min(forward_cost, backward_cost) > _MOST_OPERATIONS:
        raise NoExactAnswer("the variances at so many output times would take over a minute; ask for fewer")
    if noises and forward_cost < backward_cost:
        variances = forward(system, noises, functions, full)
        # The last entry is the log-likelihood's. Where it is huge, going backward loses far less to rounding.
        if backward_cost > _MOST_OPERATIONS / 10 or variances[max(variances)].flat[-1] < 1e6:
            return Carried(variances, 1e-12)
    return Carried(backward(system, noises, functions, full), 1e-26)


def forward(
    system: System, noises: dict[int, NoiseCovariance], functions: dict[int, Array], full: bool
) -> dict[int, Array]:
    variances, covariance = {}, np.zeros((len(system.arriving(0)),) * 2)
    for t in range(system.steps):
        if t:
            factor, move = system.factor(t - 1), system.move(t)
            covariance *= np.outer(factor, factor)
            if noise := noises.get(t - 1):
                covariance += np.diag(noise.diagonal) - noise.left.T @ noise.right
            covariance = move.T @ covariance @ move
        if t in functions:
            variances[t] = pairs(functions[t], covariance @ functions[t], full)
    return variances


def backward(
    system: System, noises: dict[int, NoiseCovariance], functions: dict[int, Array], full: bool
) -> dict[int, Array]:
    times = sorted(functions, reverse=True)
    width = functions[times[0]].shape[1]
    totals = np.zeros((len(times), width, width) if full else len(times) * width)
    carried = np.empty((len(functions[times[0]]), 0))  # the functions of each output time, side by side
    for t in range(times[0], min(noises, default=times[0]), -1):
        if t in functions:
            carried = np.hstack([carried, functions[t]])
        carried = system.move(t) @ carried
        if noise := noises.get(t - 1):
            left, right, count = noise.left @ carried, noise.right @ carried, carried.shape[1]
            if full:
                first = np.vstack([noise.diagonal[:, None] * carried, -left])
                a, b = (rows.reshape(len(rows), -1, width) for rows in (first, np.vstack([carried, right])))
                totals[: count // width] += pairs(a, b, full=True)
            else:
                totals[:count] += noise.diagonal @ (carried * carried) - (left * right).sum(axis=0)
        carried *= system.factor(t - 1)[:, None]
    return dict(zip(times, totals if full else totals.reshape(-1, width), strict=True))
