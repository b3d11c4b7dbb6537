"""Compare a model's closed forms with what it draws and weighs. Each function says what differs, or "".

A form that does not hold would put a wrong number where an exact one is expected. The tests are set so
that a true one is all but never refused.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import rel_entr

from bips_core.interface.finite_states import StateIndex, matrix_at
from bips_core.interface.model import Model
from bips_core.interface.time_grid import Step
from bips_core.interface.trial_states import DRAWS, FEW, distinct_steps, rounded
from bips_core.numerics.arrays import Array

LEVELS = np.arange(1, 16) / 16
_MOST_ROWS = 16  # of a transition matrix that are tested closely at one step


def too_far(deviations: Array, draws: int) -> bool:
    """Whether a distribution function, at a sample's quantiles, is seven standard errors off the LEVELS."""
    return bool((np.abs(deviations) > 7 * np.sqrt(LEVELS * (1 - LEVELS) / draws) + 2 / DRAWS).any())


def finite_initial_fault(model: Model, states: Array, law: Array) -> str:
    if fits(model.initial(np.random.default_rng(0), DRAWS), states, law):
        return ""
    return "the initial probabilities of finite_form are not those of what initial draws"


def finite_move_fault(model: Model, states: Array, matrix: Array, steps: Sequence[int]) -> str:
    rng, index = np.random.default_rng(0), StateIndex(states)
    starts = np.resize(rng.permutation(len(states)), max(len(states), 2 * FEW))

    def describe(rng: np.random.Generator, t: int) -> Iterator[Array]:
        yield model.transition(rng, t, states[starts])
        if matrix.ndim == 3:
            yield matrix[t]

    for t in distinct_steps(steps, describe):
        chances, moved = matrix_at(matrix, t), np.asarray(model.transition(rng, t, states[starts]))
        rows = rng.permutation(len(states))
        if moved.shape == states[starts].shape:  # first the rows whose draws were the least likely
            surprises = np.bincount(starts, chances[starts, index.nearest(moved)[0]] == 0)
            rows = rows[np.argsort(-surprises[rows], kind="stable")]
        for row in rows[:_MOST_ROWS]:
            drawn = model.transition(rng, t, np.repeat(states[[row]], DRAWS, axis=0))
            if not fits(drawn, states, chances[row]):
                return f"row {row} of finite_form's matrix is not what transition draws from at step {t}"
    return ""


def gaussian_move_fault(model: Any, x: Array, steps: Sequence[int]) -> str:
    """`x` holds DRAWS states to move from."""
    rng, d = np.random.default_rng(1), x[0].size

    def moved(rng: np.random.Generator, t: int, x: Array) -> tuple[Array, Array, Array]:
        means, covariance = model.gaussian_move(t, x.copy())
        z = np.asarray(model.transition(rng, t, x.copy()), float).reshape(len(x), d)
        return z, np.reshape(means, z.shape), covariance

    def describe(rng: np.random.Generator, t: int) -> Iterator[Array]:
        z, means, covariance = moved(rng, t, x[:FEW])
        covariance = as_matrix(covariance, d)
        spread = np.sqrt(covariance.diagonal()) + 1e-300
        yield from map(rounded, ((z - means) / spread, covariance / spread / spread[:, None]))

    if steps and np.shape(moved(rng, steps[0], x)[2])[:1] == (DRAWS,):
        return "gaussian_move gives each particle its own covariance, where one must serve for all"
    for t in distinct_steps(steps, describe):
        z, means, covariance = moved(rng, t, x)
        if not _has_moments(z - means, as_matrix(covariance, d), z):
            return (
                f"gaussian_move does not give the means and covariance of what transition draws at step {t}"
            )
        if not _is_gaussian(z, means, as_matrix(covariance, d)):
            return f"gaussian_move does not give transition's law at step {t}, which is not Gaussian about it"
    return ""


def gaussian_fault(model: Any, x: Array, steps: Sequence[Step]) -> str:
    """Of `gaussian_move` and `linear_observation` together. The latter is tested at every row."""
    x, rng = x.astype(float), np.random.default_rng(2)
    if fault := gaussian_move_fault(model, x, [step.t for step in steps]):
        return fault
    for t, row in ((step.t, np.atleast_1d(step.y)) for step in steps if step.y is not None):
        z, q = np.asarray(model.transition(rng, t, x[:8].copy())), model.gaussian_move(t, x[:8].copy())[1]
        if not weighs_linearly(model, t, z, as_matrix(q, x[0].size), row):
            part = " over the columns that are present" if np.isnan(row).any() else ""
            return (
                f"log_likelihood at step {t} is not the Gaussian density of linear_observation's matrix and"
                f" covariance{part}, constant included"
            )
    return ""


def weighs_linearly(model: Any, t: int, z: Array, q: Array, row: Array) -> bool:
    """At the record's own row, from states that the noise has moved towards it; and at a made-up row."""
    (c, r), seen, states = model.linear_observation(t), ~np.isnan(row), z.reshape(len(z), -1)
    c, r = observation_matrix(c, len(row), len(q))[seen], as_matrix(r, len(row))[seen][:, seen]
    spread, gain, precision, log_volume = _kalman_terms(*(np.asarray(m, float).tobytes() for m in (c, q, r)))
    made_up = row.copy()
    made_up[seen] = c @ states[0] + spread
    aims = row[seen] + _AIMS * spread
    near = states + (aims - states @ c.T) @ gain
    for y, x, deepest in ((made_up, states, np.inf), (row, near, 1000)):  # any deeper may underflow
        misses = y[seen] - x @ c.T
        squares = (misses @ precision * misses).sum(axis=1)
        due = -0.5 * (squares + log_volume)
        found = model.log_likelihood(t, x.reshape(z.shape).copy(), y if len(y) > 1 else y.item())
        if not ((abs(found - due) <= 1e-6 * (1 + abs(due))) | (squares > deepest)).all():
            return False
    return True


_AIMS = np.linspace(-2, 2, 8)[:, None]  # standard deviations from the observation


@lru_cache(maxsize=4)
def _kalman_terms(*matrices: bytes) -> tuple[Array, Array, Array, float]:
    """From the observation matrix and the two covariances, which most steps share."""
    c, q, r = map(np.frombuffer, matrices)
    p, d = round(r.size**0.5), round(q.size**0.5)
    c, q, r = c.reshape(p, d), q.reshape(d, d), r.reshape(p, p)
    gain = np.linalg.lstsq(c @ q @ c.T + 1e-6 * r, c @ q, 1e-10)[0]
    return np.sqrt(r.diagonal()), gain, np.linalg.inv(r), np.linalg.slogdet(2 * np.pi * r)[1]


def as_matrix(covariance: Any, size: int) -> Array:
    return np.asarray(covariance) if np.ndim(covariance) == 2 else np.eye(size) * covariance


def observation_matrix(given: Any, columns: int, d: int) -> Array:
    return np.eye(d) * given if np.ndim(given) == 0 else np.reshape(given, (columns, d))


def fits(drawn: Array, states: Array, law: Array) -> bool:
    """Whether each state's share of the draws is one that Chernoff's bound gives a chance above e^-30."""
    if np.shape(drawn) != (DRAWS, *states.shape[1:]):
        return False
    places, found = StateIndex(states).nearest(drawn)
    shares = np.bincount(places, minlength=len(states)) / DRAWS
    surprise = DRAWS * (rel_entr(shares, law) + rel_entr(1 - shares, 1 - law))
    return bool(found.all() and surprise.max() < 30)


def _has_moments(noise: Array, covariance: Array, states: Array) -> bool:
    """Whether the noise has mean zero and that covariance, within seven standard errors."""
    spread = np.sqrt(covariance.diagonal()) + 1e-9 * np.abs(states).max()  # the rest is rounding
    errors = np.abs(noise.T @ noise / DRAWS - covariance)
    centred = np.abs(noise.mean(axis=0)) <= 7 * spread / np.sqrt(DRAWS)
    return bool(centred.all() and (errors <= 7 * np.outer(spread, spread) * np.sqrt(2 / DRAWS)).all())


def _is_gaussian(z: Array, means: Array, covariance: Array) -> bool:
    """Along each axis of the noise: its tails, its symmetry, and that it does not depend on the means."""
    spread = np.sqrt(covariance.diagonal())
    noisy = spread > 1e-9 * np.abs(z).max(axis=0)
    units = ((z - means)[:, noisy] / spread[noisy]).T
    variances, axes = np.linalg.eigh(covariance[noisy][:, noisy] / np.outer(spread[noisy], spread[noisy]))
    units = np.vstack([units, (axes / np.sqrt(variances)).T[variances > 1e-6] @ units])
    sides = np.sign(means - np.median(means, axis=0))
    errors = [  # each in its standard deviations for one draw
        (np.abs(units).mean(axis=1) / units.std(axis=1) - np.sqrt(2 / np.pi)) / 0.213,
        (units * (units * units - 3)).mean(axis=1) / np.sqrt(6),
        units @ sides / DRAWS,
    ]
    return all((np.abs(error) <= 7 / np.sqrt(DRAWS)).all() for error in errors) and (np.abs(units) < 8).all()
