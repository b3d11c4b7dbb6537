"""The linear form of a diffusion, from the operations of its drift, noise and sensor."""

from functools import partial
from typing import Any

import numpy as np

from bips_core.derivation.linear import affine_maps, gaussian_initial
from bips_core.derivation.recordings import SAMPLE, RecordedMethod
from bips_core.interface.probe import sample_states
from bips_core.methods.continuous.coefficients import Coefficients
from bips_core.models.continuous.linear import LinearDiffusion
from bips_core.numerics.arrays import Array


def derived_form(model: Any) -> LinearDiffusion:
    """A constant in the drift or in `h` is carried by one more coordinate, the last, which never moves.

    It is as large as those constants, so that they leave the sizes of the matrices as they were.
    """
    x = sample_states(model, SAMPLE).astype(float)
    of = Coefficients(model, x)
    drift, noise, sensor = (
        affine_maps(RecordedMethod(name, partial(function, of), x))(0)
        for name, function in (("drift", _drift), ("diffusion", _noise), ("h", _sensor))
    )
    (mean, root), B = gaussian_initial(model)[0], np.column_stack([noise.root, np.zeros(x[0].size)])
    if not (drift.offset.any() or sensor.offset.any()):
        return LinearDiffusion(mean, root @ root.T, drift.F, B, sensor.F)
    size = max(1.0, *np.abs(drift.offset), *np.abs(sensor.offset))
    A, H = (np.column_stack([each.F, each.offset / size]) for each in (drift, sensor))
    covariance = np.pad(root @ root.T, (0, 1))
    return LinearDiffusion(np.append(mean, size), covariance, _with_row(A), _with_row(B), H)


def _with_row(matrix: Array) -> Array:
    return np.pad(matrix, ((0, 1), (0, 0)))


def _drift(of: Coefficients, rng: Any, x: Any, t: Any) -> Any:
    return of.model.drift(x) + 0.0 * x  # it may be one number


def _noise(of: Coefficients, rng: Any, x: Any, t: Any) -> Any:
    return of.push(of.noise(0, x), rng.standard_normal(of.increment_shape(len(x))))


def _sensor(of: Any, rng: Any, x: Any, t: Any) -> Any:
    return of.model.h(x)
