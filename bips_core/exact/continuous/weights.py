"""The log-weights that an exact filter gives its states at the points of its steps."""

from typing import Any

import numpy as np

from bips_core.errors import NoExactAnswer
from bips_core.exact.continuous.solver_steps import SolverSteps
from bips_core.methods.continuous.weights import Sensor, polynomial
from bips_core.numerics.arrays import Array


def log_weights(
    sensor: Sensor, x: Array, table: SolverSteps, points: Array, spans: Array | None = None, terms: Any = None
) -> Array:
    """(point, state); NaN for a polynomial weight that is negative.

    `spans` are by default those that leave the points. `terms` are the sensor's, if they do not vary.
    """
    if table.observed is not None:
        logs = np.zeros((len(points), len(x)))
        for k, point in enumerate(points.tolist()):
            if point in table.observed:
                logs[k] = _log_likelihood(sensor, x, *table.observed[point])
        return logs
    expands, spans = table.polynomial and spans is None, table.leaving[points] if spans is None else spans
    if sensor.is_timed:
        terms = np.array([sensor.terms(x, when) for when in table.times[points].tolist()])
    elif terms is None:
        terms = sensor.terms(x)

    def product(columns: slice) -> Array:
        own = spans[:, columns], terms[..., columns, :]
        return np.einsum("kc,kcn->kn", *own) if sensor.is_timed else own[0] @ own[1]

    if not expands:
        return product(slice(None))
    return np.log(polynomial(product(slice(sensor.width)), product(slice(sensor.width, None))))


def _log_likelihood(sensor: Sensor, x: Array, time: float, y: Any) -> Array:
    """A grid may reach states that the signal does not, where the likelihood is undefined."""
    method = sensor.calls.model.log_likelihood  # type: ignore[attr-defined]
    logs = sensor.calls.values("log_likelihood", None, lambda x: method(time, x, y), x)  # type: ignore[arg-type]
    if not np.isfinite(logs).any():
        raise NoExactAnswer(f"no state has a finite log_likelihood at the time {time:.12g}")
    return np.where(np.isnan(logs), -np.inf, logs)
