"""Compare a model's closed forms with what it draws and weighs. Each function says what differs, or "".

A form that does not hold would put a wrong number where an exact one is expected. The tests are set so
that a true one is all but never refused.
"""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from scipy.special import rel_entr

from bips_core.interface.finite_states import matrix_at
from bips_core.interface.model import Model
from bips_core.numerics.arrays import Array

DRAWS = 4096
LEVELS = np.arange(1, 16) / 16
_MOST_STEPS = 32


def too_far(deviations: Array, draws: int) -> bool:
    """Whether a distribution function, at a sample's quantiles, is seven standard errors off the LEVELS."""
    return bool((np.abs(deviations) > 7 * np.sqrt(LEVELS * (1 - LEVELS) / draws) + 2 / DRAWS).any())


def finite_initial_fault(model: Model, states: Array, law: Array) -> str:
    if _fits(model.initial(np.random.default_rng(0), DRAWS), states, law):
        return ""
    return "the initial probabilities of finite_form are not those of what initial draws"


def finite_move_fault(model: Model, states: Array, matrix: Array, steps: int) -> str:
    rng = np.random.default_rng(0)
    for t in islice(_unlike_steps(model, states[rng.integers(len(states), size=512)], steps), _MOST_STEPS):
        for row in rng.permutation(len(states))[:8]:
            drawn = model.transition(rng, t, np.repeat(states[[row]], DRAWS, axis=0))
            if not _fits(drawn, states, matrix_at(matrix, t)[row]):
                return f"row {row} of finite_form's matrix is not what transition draws from at step {t}"
    return ""


def gaussian_fault(model: Any, steps: int, columns: int) -> str:
    rng = np.random.default_rng(0)
    x = np.asarray(model.initial(rng, DRAWS), float)
    d = x[0].size
    for t in sorted({*range(1, steps)[:2], *(1 + rng.permutation(steps - 1)[:_MOST_STEPS]).tolist()}):
        (means, q), (c, r) = model.gaussian_move(t, x.copy()), model.linear_observation(t)
        z = np.asarray(model.transition(rng, t, x.copy()))
        if not _is_gaussian(z.reshape(DRAWS, d) - np.reshape(means, (DRAWS, d)), as_matrix(q, d), z):
            return (
                f"gaussian_move does not give the means and covariance of what transition draws at step {t}"
            )
        expected, r = z.reshape(DRAWS, d)[:8] @ observation_matrix(c, columns, d).T, as_matrix(r, columns)
        y = expected[0] + np.sqrt(r.diagonal())
        squares = ((y - expected) * np.linalg.solve(r, (y - expected).T).T).sum(axis=1)
        due = -0.5 * (squares + np.linalg.slogdet(2 * np.pi * r)[1])
        if not np.allclose(model.log_likelihood(t, z[:8], y if columns > 1 else y.item()), due, 1e-6, 1e-6):
            return (
                f"log_likelihood at step {t} is not the Gaussian density of linear_observation's matrix and"
                " covariance, constant included"
            )
    return ""


def as_matrix(covariance: Any, size: int) -> Array:
    return np.asarray(covariance) if np.ndim(covariance) == 2 else np.eye(size) * covariance


def observation_matrix(given: Any, columns: int, d: int) -> Array:
    return np.eye(d) * given if np.ndim(given) == 0 else np.reshape(given, (columns, d))


def _unlike_steps(model: Model, x: Array, steps: int) -> Iterator[int]:
    """The steps whose move, from the same states and seed, is unlike that of every earlier step."""
    rng, seen = np.random.default_rng(0), set()
    start = rng.bit_generator.state
    for t in range(1, steps):
        rng.bit_generator.state = start
        if (moved := np.asarray(model.transition(rng, t, x.copy())).tobytes()) not in seen:
            seen.add(moved)
            yield t


def _fits(drawn: Array, states: Array, law: Array) -> bool:
    """Whether each state's share of the draws is one that Chernoff's bound gives a chance above e^-30."""
    if np.shape(drawn) != (DRAWS, *states.shape[1:]):
        return False
    direction = np.random.default_rng(0).uniform(1, 2, states[0].size)  # tells vector states apart
    keys, drawn_keys = (np.reshape(x, (len(x), -1)) @ direction for x in (states, drawn))
    order = np.argsort(keys)
    places = order[np.searchsorted((keys[order][1:] + keys[order][:-1]) / 2, drawn_keys)]
    shares = np.bincount(places, minlength=len(states)) / DRAWS
    surprise = DRAWS * (rel_entr(shares, law) + rel_entr(1 - shares, 1 - law))
    return np.allclose(states[places], drawn) and bool(surprise.max() < 30)


def _is_gaussian(noise: Array, covariance: Array, states: Array) -> bool:
    """Whether the noise has mean zero and that covariance, within seven standard errors."""
    spread = np.sqrt(covariance.diagonal()) + 1e-9 * np.abs(states).max()  # the rest is rounding
    errors = np.abs(noise.T @ noise / DRAWS - covariance)
    centred = np.abs(noise.mean(axis=0)) <= 7 * spread / np.sqrt(DRAWS)
    return bool(centred.all() and (errors <= 7 * np.outer(spread, spread) * np.sqrt(2 / DRAWS)).all())
