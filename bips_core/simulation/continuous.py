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
from bips_core.methods.continuous.stiffness import drift_rate
from bips_core.methods.continuous.weights import Sensor
from bips_core.numerics.arrays import Array
from bips_core.numerics.rng import Rng
from bips_core.simulation.discrete import Draft, observe

_LEAST_STEPS = 4096  # a coarser record is simulated with substeps, so that it still follows the model
_LEAST_SUBSTEPS = 32  # between two rows at which alone the signal is seen
_LONGEST_STEP = 0.02  # times the drift's rate, which leaves a stationary variance 1% too large
_MOST_STEPS = 2**20  # that are taken to keep them so short
_STEPS_AT_ONCE = 256


def simulate(model: Any, rng: Rng, records: int, shape: ContinuousRecord) -> tuple[Array, Array]:
    """Rows in the shape's form, (records, rows, columns), and the signal, (records, rows, coordinates)."""
    sizes = [1] * records if sees_record(model) else [records]
    parts = [_simulate(Draft(model, shape), rng, size, shape) for size in sizes]
    return np.concatenate([y for y, _ in parts]), np.concatenate([x for _, x in parts])


def _simulate(draft: Draft, rng: Rng, records: int, shape: ContinuousRecord) -> tuple[Array, Array]:
    model, mesh, intervals = draft.model, shape.mesh, len(shape.mesh) - 1
    columns = observed_columns(model)
    is_even = np.array_equal(mesh, even_mesh(shape.horizon, intervals))
    counts = _substeps(model, shape, is_even)
    ends = np.append(0, counts.cumsum())
    steps, row_at = int(ends[-1]), {t: k for k, t in enumerate(ends.tolist())}
    times = np.interp(np.interp(np.arange(steps + 1), ends, np.arange(intervals + 1)), range(len(mesh)), mesh)
    lengths = np.full(steps, shape.horizon / steps) if is_even else np.repeat(np.diff(mesh) / counts, counts)
    moves, x = moves_of(model, "euler", 1.0), initial_states(model, rng, records)
    signal = np.empty((steps + 1, *x.shape), x.dtype)
    for t in range(steps + 1):
        signal[t] = x = moves.step(rng, t, x, times[t - 1].item(), lengths[t - 1].item()) if t else x
        if shape.form == ROWS and (row := row_at.get(t, -1) - shape.first_row) >= 0:
            draft.add(row, observe(CheckedModel(model), rng, row, x, shape.origin + mesh[row_at[t]].item()))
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
    signal = signal.reshape(steps + 1, records, -1)[ends][shape.first_row :]
    if shape.form == ROWS:
        rows = np.stack(draft.observations)
    else:
        rows = _in_form(y[ends].reshape(intervals + 1, records, columns), shape)[shape.first_row :]
    return rows.swapaxes(0, 1).copy(), signal.swapaxes(0, 1).astype(float, order="C")


def _substeps(model: Any, shape: ContinuousRecord, is_even: bool) -> Array:
    """For each interval. A path of even rows from 0 has the resolution that its spec chose."""
    lengths = np.diff(shape.mesh)
    least = max(-(-_LEAST_STEPS // len(lengths)), _LEAST_SUBSTEPS * (shape.form == ROWS))
    if is_even and shape.form == "path" and not shape.origin:
        return np.full(len(lengths), least)
    rate = drift_rate(model, np.linspace(0, shape.horizon, 9).tolist())
    density = min(rate / _LONGEST_STEP, _MOST_STEPS / shape.horizon)
    counts = np.maximum(np.ceil(density * lengths), least).astype(int)
    return np.full_like(counts, counts.max()) if is_even else counts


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
