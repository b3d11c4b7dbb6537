"""Warn where a given path of Y is not as rough as dY = h(X) dt + dV makes it."""

import numpy as np
from scipy.special import chdtri

from bips_core.interface.record import ContinuousRecord
from bips_core.numerics.arrays import Array

_FALSE_ALARMS = 1e-5
_TOLERATED = 1.25  # the factor in the quadratic variation, or 12% in the noise's standard deviation


def variation_notices(record: ContinuousRecord, columns: tuple[str, ...]) -> tuple[str, ...]:
    """One sentence, on the first column whose quadratic variation is not the length of the record."""
    if record.steps < 4:
        return ()
    dt = np.diff(record.mesh)
    for j, dy in enumerate(np.diff(record.values, axis=0).T):
        rate, freedom = _rate(dy, dt), (len(dy) - 1) / 1.5  # neighbouring terms have a correlation of 1/4
        high, low = chdtri(freedom, [_FALSE_ALARMS / 2, 1 - _FALSE_ALARMS / 2]) / freedom
        if not min(low, 1 / _TOLERATED) <= rate <= max(high, _TOLERATED):
            name = f"column {columns[j]} of Y" if record.columns > 1 else "Y"
            found, implied = _rounded(rate * record.horizon), _rounded(record.horizon)
            return (
                f"The quadratic variation of {name} is {found}, where dY = h dt + dV implies {implied}, so"
                f" the model does not describe these data. {_remedy(dy, dt, rate)}",
            )
    return ()


def _rate(dy: Array, dt: Array) -> float:
    """The quadratic variation in unit time, from the changes in dY/dt, out of which h cancels."""
    return float(np.mean(np.diff(dy / dt) ** 2 / (1 / dt[:-1] + 1 / dt[1:])))


def _remedy(dy: Array, dt: Array, rate: float) -> str:
    """Over pairs of rows, the rate of a Brownian path stays as it is, and that of white noise is halved."""
    pairs = len(dy) // 2
    dy_of_pairs, dt_of_pairs = (each[: 2 * pairs].reshape(pairs, 2).sum(axis=1) for each in (dy, dt))
    ratio = _rate(dy_of_pairs, dt_of_pairs) / rate if pairs > 15 and rate else 1.0
    if ratio < 0.7:
        return (
            "The rows look like separate readings, and not like a path. If they are increments of Y, set"
            " increments = true. If they are a sensor's samples of h, with noise of standard deviation s"
            " every dt, give Y = cumsum(samples) √dt / s, and divide h by s √dt."
        )
    if ratio > 2 or not rate:
        return "The path is smooth, as if it had been filtered or interpolated; give Y as it was recorded."
    return f"If the noise is σ dV, divide both Y and h by σ, here {rate**0.5:.3g}; or check the unit of time."


def _rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"
