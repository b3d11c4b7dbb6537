"""Simulated records in continuous time: a path of the signal, and what is observed along it."""

from typing import Any

import numpy as np

from bips_core.errors import ModelError
from bips_core.interface.binding import sees_record
from bips_core.interface.checked_model import CheckedModel
from bips_core.interface.record import ROWS, ContinuousRecord
from bips_core.interface.time_grid import even_mesh
from bips_core.methods.continuous.checks import observed_columns
from bips_core.methods.continuous.moves import initial_states, moves_of
from bips_core.methods.continuous.weights import Sensor
from bips_core.numerics.arrays import Array
from bips_core.numerics.rng import Rng
from bips_core.simulation.discrete import Draft, observe

_LEAST_STEPS = 4096  # a coarser record is simulated with substeps, so that it still follows the model
_LEAST_SUBSTEPS = 32  # between two rows at which alone the signal is seen
_STEPS_AT_ONCE = 256


def simulate(model: Any, rng: Rng, records: int, shape: ContinuousRecord) -> tuple[Array, Array]:
    """Rows in the shape's form, (records, rows, columns), and the signal, (records, rows, coordinates)."""
    sizes = [1] * records if sees_record(model) else [records]
    parts = [_simulate(Draft(model, shape), rng, size, shape) for size in sizes]
    return np.concatenate([y for y, _ in parts]), np.concatenate([x for _, x in parts])


def _simulate(draft: Draft, rng: Rng, records: int, shape: ContinuousRecord) -> tuple[Array, Array]:
    model, mesh, intervals = draft.model, shape.mesh, len(shape.mesh) - 1
    columns = observed_columns(model)
    substeps = max(-(-_LEAST_STEPS // intervals), _LEAST_SUBSTEPS * (shape.form == ROWS))
    steps = intervals * substeps
    times = np.interp(np.arange(steps + 1) / substeps, np.arange(intervals + 1), mesh)
    is_even = np.array_equal(mesh, even_mesh(shape.horizon, intervals))
    lengths = (
        np.full(steps, shape.horizon / steps) if is_even else np.repeat(np.diff(mesh) / substeps, substeps)
    )
    moves, x = moves_of(model, "euler", 1.0), initial_states(model, rng, records)
    signal = np.empty((steps + 1, *x.shape), x.dtype)
    for t in range(steps + 1):
        signal[t] = x = moves.step(rng, t, x, times[t - 1].item(), lengths[t - 1].item()) if t else x
        if shape.form == ROWS and t % substeps == 0 and (row := t // substeps - shape.first_row) >= 0:
            draft.add(
                row, observe(CheckedModel(model), rng, row, x, shape.origin + mesh[t // substeps].item())
            )
    y = (
        _path(Sensor(model, columns), rng, signal, times, lengths)
        if columns
        else signal[:, :, None][:, :, :0]
    )
    finite = np.isfinite(signal).reshape(steps + 1, -1).all(axis=1) & np.isfinite(y).all(
        axis=(*range(1, y.ndim),)
    )
    if not finite.all():
        found = f"the simulated signal or its h is NaN or infinite at time {times[np.argmin(finite)]:g}"
        raise ModelError(f"{type(model).__name__}: {found}; if its drift is stiff, raise the resolution")
    signal = signal.reshape(steps + 1, records, -1)[::substeps][shape.first_row :]
    if shape.form == ROWS:
        rows = np.stack(draft.observations)
    else:
        rows = _in_form(y[::substeps].reshape(intervals + 1, records, columns), shape)[shape.first_row :]
    return rows.swapaxes(0, 1).copy(), signal.swapaxes(0, 1).astype(float, order="C")


def _path(sensor: Sensor, rng: Rng, signal: Array, times: Array, lengths: Array) -> Array:
    """Y at the `times`: (time, record, column)."""
    y = np.zeros((*signal.shape[:2], sensor.width))
    for start in range(0, len(lengths), _STEPS_AT_ONCE):
        some = slice(start, start + _STEPS_AT_ONCE + 1)
        stretch, dt = signal[some], lengths[start : start + _STEPS_AT_ONCE, None, None]
        if sensor.is_timed:
            h = np.array(
                [sensor.values(start, *at) for at in zip(stretch, times[some].tolist(), strict=True)]
            )
        else:
            h = sensor.values(start, stretch.reshape(-1, *signal.shape[2:])).reshape(-1, *y.shape[1:])
        dy = 0.5 * dt * (h[:-1] + h[1:]) + np.sqrt(dt) * rng.standard_normal(h[1:].shape)
        y[start + 1 : start + len(h)] = y[start] + dy.cumsum(axis=0)
    return y * sensor.noise


def _in_form(y: Array, shape: ContinuousRecord) -> Array:
    """At the start itself there is no increment, and no sample."""
    if shape.form == "path":
        return y
    increments = np.diff(y, axis=0, prepend=y[:1])
    if shape.form == "increments":
        return increments
    return increments / np.diff(shape.mesh, prepend=np.nan)[:, None, None]
