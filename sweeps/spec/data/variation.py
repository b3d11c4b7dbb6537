"""Warn where a record in continuous time does not suit its model, or the grid."""

from collections.abc import Iterable

import numpy as np
from scipy.special import chdtri

from bips_core.interface.record import ContinuousRecord
from bips_core.numerics.arrays import Array

_FALSE_ALARMS = 1e-5
_TOLERATED = 1.25  # the factor in the quadratic variation, or 12% in the noise's standard deviation
_ROWS_A_STEP = 8  # any fewer, and interpolating Y hides a visible part of its noise


def resolution_notices(record: ContinuousRecord, sizes: Iterable[int]) -> tuple[str, ...]:
    """`sizes` are the grid's values of M."""
    most = (intervals := len(record.mesh) - 1) // _ROWS_A_STEP
    if not (near := sorted(M for M in sizes if most < M)):
        return ()
    return (
        f"M = {near[0]}{' and above' * (near[-1] > near[0])} is too near the record's resolution of"
        f" {intervals} steps for a rate in M to mean anything, since Y is taken as linear between its rows."
        " The estimates hold; to measure a rate, use a finer record"
        + f" or an M of at most {most}" * (most > 1)
        + ".",
    )


def variation_notices(
    record: ContinuousRecord, columns: tuple[str, ...], noise: Array | float = 1.0
) -> tuple[str, ...]:
    """One sentence, on the first column whose quadratic variation is not σ² times the time observed."""
    for j, ((dy, dt), sigma) in enumerate(
        zip(record.increments(), np.broadcast_to(noise, record.columns), strict=True)
    ):
        if len(dy) < 3:
            continue
        rate, freedom = _rate(dy, dt), (len(dy) - 1) / 1.5  # neighbouring terms have a correlation of 1/4
        high, low = chdtri(freedom, [_FALSE_ALARMS / 2, 1 - _FALSE_ALARMS / 2]) / freedom
        if not min(low, 1 / _TOLERATED) <= rate / sigma**2 <= max(high, _TOLERATED):
            name = f"column {columns[j]} of Y" if record.columns > 1 else "Y"
            found, implied = _rounded(rate * dt.sum()), _rounded(sigma**2 * dt.sum())
            dV, remedy = f"{sigma:g} dV".removeprefix("1 "), _remedy(dy, dt, rate, record.form)
            return (
                f"The quadratic variation of {name} is {found}, where dY = h dt + {dV} implies {implied}, so"
                f" the model does not describe these data. {remedy}",
            )
    return ()


def _rate(dy: Array, dt: Array) -> float:
    """The quadratic variation in unit time, from the changes in dY/dt, out of which h cancels."""
    return float(np.mean(np.diff(dy / dt) ** 2 / (1 / dt[:-1] + 1 / dt[1:])))


def _remedy(dy: Array, dt: Array, rate: float, form: str) -> str:
    """Over pairs of rows, the rate of a Brownian path stays as it is, and that of white noise is halved."""
    pairs = len(dy) // 2
    dy_of_pairs, dt_of_pairs = (each[: 2 * pairs].reshape(pairs, 2).sum(axis=1) for each in (dy, dt))
    ratio = _rate(dy_of_pairs, dt_of_pairs) / rate if pairs > 15 and rate else 1.0
    if ratio < 0.7 and form == "path":
        return (
            'The rows look like separate readings, and not like a path. Set form = "increments" if they are'
            ' increments of Y, or form = "samples" if they are a sensor\'s samples of h.'
        )
    if ratio > 2 or not rate:
        return "The path is smooth, as if it had been filtered or interpolated; give Y as it was recorded."
    samples = " Samples every dt with a standard deviation s have σ = s √dt." * (form == "samples")
    return (
        f"If the noise is σ dV, set the model's observation_noise to σ, here {rate**0.5:.3g}; or check the"
        f" unit of time.{samples}"
    )


def _rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"
