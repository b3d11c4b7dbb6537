"""A signal in continuous time as a model in discrete time, whose weights take h to be linear within a step.

Weighing a step by h at its start, as `kushner` does, leaves an error of order 1/M whatever the scheme.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bips_core.interface.model import Model, Signal
from bips_core.interface.record import ContinuousRecord
from bips_core.interface.time_grid import even_mesh
from bips_core.methods.continuous.moves import initial_states, moves_of
from bips_core.methods.continuous.weights import Sensor
from bips_core.numerics.arrays import Array


class Interpolated(Model):
    """For the guided filter. Step t ends at the t-th mesh point; its weight needs both ends of the move."""

    def __init__(self, signal: Signal, record: ContinuousRecord, M: int, scheme: str) -> None:
        self.signal, self.mesh, self.dt = signal, even_mesh(record.horizon, M), record.horizon / M
        self.moves, self.sensor = moves_of(signal, scheme, self.dt), Sensor(signal, record.columns)
        # ∫h dY over a step is h(start)·(mean Y − Y(start)) + h(end)·(Y(end) − mean Y).
        # The time that a column has missed is shared between the two ends in the same way.
        y, times = record.path(self.mesh), np.union1d(record.mesh, self.mesh)
        path = record.path(times)
        areas = np.diff(times)[:, None] * (path[:-1] + path[1:]) / 2
        means = np.add.reduceat(areas, np.searchsorted(times, self.mesh[:-1])) / self.dt
        self.early, self.late = means - y[:-1], y[1:] - means

    def statistics(self, x: Array) -> Mapping[str, Array]:
        return self.signal.statistics(x)

    def initial(self, rng: Any, n: int) -> Array:
        return initial_states(self.signal, rng, n)

    def transition(self, rng: Any, t: int, x: Array) -> Array:
        return self.moves.step(rng, t, x, (t - 1) * self.dt)

    def log_likelihood(self, t: int, x: Array, y: Any) -> Array:
        return np.zeros(len(x))

    def propose(self, rng: Any, t: int, x: Array, y: Any) -> tuple[Array, Array]:
        sensor, dt = self.sensor, self.dt
        start = sensor.values(
            t, x, (t - 1) * dt
        ).copy()  # it may be a view of states that the move overwrites
        x = self.transition(rng, t, x)
        end = sensor.values(t, x, t * dt)
        if not sensor.observed:
            return x, (start + end)[:, 0] * (dt / 2)
        early, late = self.early[t - 1], self.late[t - 1]
        gains = start * (sensor.signal(early) - (start + end) * (dt / 6))
        gains += end * (sensor.signal(late) - end * (dt / 6))
        if (missed := (early + late)[sensor.width :]).any():
            gains += 0.5 * (start**2 * early[sensor.width :] + end**2 * late[sensor.width :])
            gains -= (start - end) ** 2 * (missed / 12)
        return x, gains[:, 0] if gains.shape[1] == 1 else np.einsum("np->n", gains)
