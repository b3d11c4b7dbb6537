"""Simulated records in continuous time: a path of the signal, and Y along it."""

import numpy as np

from bips_core.errors import ModelError
from bips_core.interface.model import Signal
from bips_core.methods.continuous.checks import observed_columns
from bips_core.methods.continuous.moves import moves_of
from bips_core.methods.continuous.weights import Sensor
from bips_core.numerics.arrays import Array
from bips_core.numerics.rng import Rng

_LEAST_STEPS = 4096  # a coarser record is simulated with substeps, so that it still follows the model
_STEPS_AT_ONCE = 256


def simulate(model: Signal, rng: Rng, records: int, horizon: float, resolution: int) -> tuple[Array, Array]:
    """Y, (records, resolution + 1, columns), and the signal, (records, resolution + 1, coordinates)."""
    columns, substeps = observed_columns(model), -(-_LEAST_STEPS // resolution)
    steps = resolution * substeps
    dt = horizon / steps
    moves, sensor = moves_of(model, "euler", dt), Sensor(model, columns)
    x = moves.initial(rng, records)
    signal, y = np.empty((steps + 1, *x.shape), x.dtype), np.zeros((steps + 1, records, columns))
    signal[0] = x
    with np.errstate(all="ignore"):
        for t in range(1, steps + 1):
            signal[t] = x = moves.step(rng, t, x)
        for start in range(0, steps if columns else 0, _STEPS_AT_ONCE):
            stretch = signal[start : start + _STEPS_AT_ONCE + 1]
            h = sensor.values(start, stretch.reshape(-1, *x.shape[1:])).reshape(-1, records, columns)
            dy = 0.5 * dt * (h[:-1] + h[1:]) + dt**0.5 * rng.standard_normal(h[1:].shape)
            y[start + 1 : start + len(h)] = y[start] + dy.cumsum(axis=0)
    finite = np.isfinite(signal).reshape(steps + 1, -1).all(axis=1) & np.isfinite(y).all(axis=(1, 2))
    if not finite.all():
        found = f"the simulated signal or its h is NaN or infinite at time {np.argmin(finite) * dt:g}"
        raise ModelError(f"{type(model).__name__}: {found}; if its drift is stiff, raise the resolution")
    signal = signal.reshape(steps + 1, records, -1)
    return y[::substeps].swapaxes(0, 1).copy(), signal[::substeps].swapaxes(0, 1).astype(float, order="C")
