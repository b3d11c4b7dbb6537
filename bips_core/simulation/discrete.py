"""Simulate records in discrete time."""

from typing import Any

import numpy as np

from bips_core.interface.calls import Calls, read_only
from bips_core.interface.model import MeanFieldModel, Model
from bips_core.interface.record import Record
from bips_core.numerics.arrays import Array
from bips_core.numerics.rng import Rng

FIELD_PARTICLES = 20_000


def simulate(model: Model, rng: Rng, records: int, steps: int) -> tuple[Array, Array]:
    """Observations (records, steps, columns) and states (records, steps, coordinates)."""
    if isinstance(model, MeanFieldModel):
        pairs = [_simulate_in_field(model, rng, steps) for _ in range(records)]
        return np.stack([y for y, _ in pairs]), np.stack([x for _, x in pairs])
    calls, observations, states = Calls(model), [], []
    x = calls.initial(model.initial, rng, records)
    for t in range(steps):
        if t:
            x = calls.checked(
                "transition", t, calls.run("transition", t, model.transition, rng, t, x), x.shape
            )
        states.append(np.array(x, float).reshape(records, -1))
        observations.append(_observe(calls, rng, t, x))
    return np.stack(observations, axis=1), np.stack(states, axis=1)


def _observe(calls: Calls, rng: Rng, t: int, x: Array) -> Array:
    y = calls.run("observe", t, calls.model.observe, rng, t, read_only(x))  # type: ignore[attr-defined]
    y = calls.checked("observe", t, y, (len(x), *np.shape(y)[1:2]), float)
    if np.isinf(y).any():
        raise calls.error("observe", t, "gave an infinite observation")
    return y.reshape(len(x), -1).copy()


def _simulate_in_field(model: MeanFieldModel, rng: Rng, steps: int) -> tuple[Array, Array]:
    """The signal moves with the filter's means, so it rides as particle 0 beside a large filter."""
    calls, observations, states = Calls(model), [], []
    x = calls.initial(model.initial, rng, 1 + FIELD_PARTICLES)
    y: Any = None
    for t in range(steps):
        if t:
            features = np.asarray(calls.run("features", t, model.features, read_only(x)))
            means = np.broadcast_to(features[1:].mean(axis=0), features.shape)
            moved = calls.run("mean_field_transition", t, model.mean_field_transition, rng, t, x, means, y)
            x = calls.checked("mean_field_transition", t, moved, x.shape)
        states.append(np.array(x[0], float).ravel())
        observations.append(_observe(calls, rng, t, x[:1])[0])
        y = Record(observations[-1][None]).observation(0)
        log_g = calls.run("log_likelihood", t, model.log_likelihood, t, read_only(x[1:]), y)
        log_g = calls.checked("log_likelihood", t, log_g, (FIELD_PARTICLES,), float)
        if not np.isfinite(log_g.max()):
            raise calls.error(
                "log_likelihood", t, "gave no usable weights for an observation that it simulated"
            )
        weights = np.exp(log_g - log_g.max())
        x[1:] = np.repeat(x[1:], rng.multinomial(FIELD_PARTICLES, weights / weights.sum()), axis=0)
    return np.stack(observations), np.stack(states)
