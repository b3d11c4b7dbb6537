"""Simulate records in discrete time."""

from dataclasses import replace
from typing import Any

import numpy as np

from bips_core.interface.binding import bound, sees_record
from bips_core.interface.checked_model import CheckedModel, read_only
from bips_core.interface.data import Data
from bips_core.interface.model import MeanFieldModel, Model
from bips_core.interface.record import Record
from bips_core.numerics.arrays import Array
from bips_core.numerics.rng import Rng

FIELD_PARTICLES = 20_000


class Draft:
    """Records as far as they have been simulated. A model that asks for `data` sees the first."""

    def __init__(self, model: Model, shape: Record) -> None:
        self.seen = np.full((shape.steps, max(shape.columns, 1)), np.nan)
        self.pending, self.observations = np.ones(shape.steps, bool), list[Array]()
        self.model: Any = bound(model, shape, Data(replace(shape, values=self.seen), self.pending))

    def add(self, t: int, y: Array) -> None:
        self.observations.append(y)
        if y.shape[1] == self.seen.shape[1]:  # the first trial does not know the columns yet
            self.seen[t], self.pending[t] = y[0], False


def simulate(model: Model, rng: Rng, records: int, shape: Record) -> tuple[Array, Array]:
    """Observations (records, steps, columns) and states (records, steps, coordinates)."""
    if isinstance(model, MeanFieldModel):
        parts = [_simulate_in_field(Draft(model, shape), rng, shape.steps) for _ in range(records)]
    else:
        sizes = [1] * records if sees_record(model) else [records]
        parts = [_simulate(Draft(model, shape), rng, size, shape.steps) for size in sizes]
    return np.concatenate([y for y, _ in parts]), np.concatenate([x for _, x in parts])


def _simulate(draft: Draft, rng: Rng, records: int, steps: int) -> tuple[Array, Array]:
    model = draft.model
    calls, states = CheckedModel(model), []
    x = calls.initial(model.initial, rng, records)
    for t in range(steps):
        if t:
            moved = calls.run("transition", t, model.transition, rng, t, x)
            x = calls.checked("transition", t, moved, x.shape)
        states.append(np.array(x, float).reshape(records, -1))
        draft.add(t, observe(calls, rng, t, x))
    return np.stack(draft.observations, axis=1), np.stack(states, axis=1)


def observe(calls: CheckedModel, rng: Rng, t: int, x: Array, time: float | None = None) -> Array:
    """Of row t. A model in continuous time is given its `time`."""
    method = calls.model.observe  # type: ignore[attr-defined]
    y = calls.run("observe", t, method, rng, t if time is None else time, read_only(x))
    y = calls.rows("observe", t, y, len(x), float)
    if np.isinf(y).any():
        raise calls.error("observe", t, "gave an infinite observation")
    # What comes of such a state would pass for a missing observation.
    if sees_record(calls.model) and np.isnan(y).any() and np.isnan(x).any():
        raise calls.error("observe", t, "was given a state that is NaN")
    return y.reshape(len(x), -1).copy()


def _simulate_in_field(draft: Draft, rng: Rng, steps: int) -> tuple[Array, Array]:
    """The signal moves with the filter's means, so it rides as particle 0 beside a large filter."""
    model = draft.model
    calls, states = CheckedModel(model), []
    x = calls.initial(model.initial, rng, 1 + FIELD_PARTICLES)
    y: Any = None
    for t in range(steps):
        if t:
            features = np.asarray(calls.run("features", t, model.features, read_only(x)))
            means = np.broadcast_to(features[1:].mean(axis=0), features.shape)
            moved = calls.run("mean_field_transition", t, model.mean_field_transition, rng, t, x, means, y)
            x = calls.checked("mean_field_transition", t, moved, x.shape)
        states.append(np.array(x[0], float).ravel())
        draft.add(t, observe(calls, rng, t, x[:1]))
        y = Record(draft.observations[-1]).observation(0)
        log_g = calls.run("log_likelihood", t, model.log_likelihood, t, read_only(x[1:]), y)
        log_g = calls.checked("log_likelihood", t, log_g, (FIELD_PARTICLES,), float)
        if not np.isfinite(log_g.max()):
            raise calls.error(
                "log_likelihood", t, "gave no usable weights for an observation that it simulated"
            )
        weights = np.exp(log_g - log_g.max())
        x[1:] = np.repeat(x[1:], rng.multinomial(FIELD_PARTICLES, weights / weights.sum()), axis=0)
    return np.stack(draft.observations, axis=1), np.stack(states)[None]
