"""Compare a model's closed forms with what it draws and weighs. Each function says what differs, or "".

A form that does not hold would put a wrong number where an exact one is expected. The tests are set so
that a true one is all but never refused.
"""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from scipy.special import rel_entr

from bips_core.interface.finite_states import StateIndex, matrix_at
from bips_core.interface.model import Model
from bips_core.interface.record import Record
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


def gaussian_fault(model: Any, record: Record) -> str:
    rng, steps = np.random.default_rng(0), record.steps
    x = np.asarray(model.initial(rng, DRAWS), float)
    d = x[0].size
    sampled = (1 + rng.permutation(steps - 1)[:_MOST_STEPS]).tolist()
    for t in sorted({*range(1, steps)[:2], *sampled, *_telling_steps(record)}):
        means, q = model.gaussian_move(t, x.copy())
        if np.shape(q)[:1] == (DRAWS,):
            return "gaussian_move gives each particle its own covariance, where one must serve for all"
        z, q = np.asarray(model.transition(rng, t, x.copy())), as_matrix(q, d)
        if not _is_gaussian(z.reshape(DRAWS, d) - np.reshape(means, (DRAWS, d)), q, z):
            return (
                f"gaussian_move does not give the means and covariance of what transition draws at step {t}"
            )
        if not record.is_missing(t) and not _weighs_linearly(model, t, z[:8], q, record.values[t]):
            part = " over the columns that are present" if np.isnan(record.values[t]).any() else ""
            return (
                f"log_likelihood at step {t} is not the Gaussian density of linear_observation's matrix and"
                f" covariance{part}, constant included"
            )
        x = z.astype(float) if t == 1 else x  # a fixed initial state cannot show how the means depend on it
    return ""


def _telling_steps(record: Record) -> list[int]:
    """Where a likelihood may have a special case: the first row with each set of gaps, and the extremes."""
    rows = record.values[1:]
    if not rows.size:
        return []
    gaps = np.isnan(rows)
    firsts = {row.tobytes(): t for t, row in reversed(list(enumerate(gaps)))}
    ends = np.array([np.where(gaps, np.inf, sign * rows).argmin(axis=0) for sign in (1, -1)])
    return [1 + t for t in (*sorted(firsts.values())[:_MOST_STEPS], *ends.T.ravel()[:_MOST_STEPS].tolist())]


def _weighs_linearly(model: Any, t: int, z: Array, q: Array, row: Array) -> bool:
    """At the record's own row, from states that the noise has moved towards it; and at a made-up row."""
    (c, r), seen, states = model.linear_observation(t), ~np.isnan(row), z.reshape(len(z), -1)
    c, r = observation_matrix(c, len(row), len(q))[seen], as_matrix(r, len(row))[np.ix_(seen, seen)]
    made_up, spread = row.copy(), np.sqrt(r.diagonal())
    made_up[seen] = c @ states[0] + spread
    aims = row[seen] + np.outer(np.linspace(-2, 2, len(z)), spread)
    near = states + (aims - states @ c.T) @ np.linalg.lstsq(c @ q @ c.T + 1e-6 * r, c @ q, 1e-10)[0]
    precision, log_volume = np.linalg.inv(r), np.linalg.slogdet(2 * np.pi * r)[1]
    for y, x, deepest in ((made_up, states, np.inf), (row, near, 1000)):  # any deeper may underflow
        misses = y[seen] - x @ c.T
        squares = (misses @ precision * misses).sum(axis=1)
        due = -0.5 * (squares + log_volume)
        found = model.log_likelihood(t, x.reshape(z.shape).copy(), y if len(y) > 1 else y.item())
        if not ((abs(found - due) <= 1e-6 * (1 + abs(due))) | (squares > deepest)).all():
            return False
    return True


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
    places, found = StateIndex(states).nearest(drawn)
    shares = np.bincount(places, minlength=len(states)) / DRAWS
    surprise = DRAWS * (rel_entr(shares, law) + rel_entr(1 - shares, 1 - law))
    return bool(found.all() and surprise.max() < 30)


def _is_gaussian(noise: Array, covariance: Array, states: Array) -> bool:
    """Whether the noise has mean zero and that covariance, within seven standard errors."""
    spread = np.sqrt(covariance.diagonal()) + 1e-9 * np.abs(states).max()  # the rest is rounding
    errors = np.abs(noise.T @ noise / DRAWS - covariance)
    centred = np.abs(noise.mean(axis=0)) <= 7 * spread / np.sqrt(DRAWS)
    return bool(centred.all() and (errors <= 7 * np.outer(spread, spread) * np.sqrt(2 / DRAWS)).all())
