"""Checks of model parameters. Each returns the value as an array, or says what is wrong with it."""

from typing import Any

import numpy as np

from bips_core.errors import ModelError
from bips_core.numerics.arrays import Array

_TOLERANCE = 1e-6  # room for probabilities typed to seven digits; they are then made to sum to one


def numbers(name: str, value: Any, *shape: int | None) -> Array:
    """Finite numbers of the given shape, in which None stands for any length."""
    try:
        array = np.array(value)
    except ValueError:
        raise ModelError(f"{name} has rows of different lengths") from None
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise ModelError(f"{name} must be {'finite numbers' if shape else 'a finite number'}, not {value!r}")
    if array.size == 1 and array.ndim < len(shape):
        array = array.reshape([1] * len(shape))
    fits = array.ndim == len(shape) and all(n in (m, None) for m, n in zip(array.shape, shape, strict=True))
    if not fits or array.size == 0:
        wanted = (
            " × ".join("n" if n is None else str(n) for n in shape) + " numbers" if shape else "one number"
        )
        raise ModelError(f"{name} must be {wanted}, not of shape {array.shape}")
    return array.astype(float)


def positive(name: str, value: Any, *shape: int | None, or_zero: bool = False) -> Array:
    array = numbers(name, value, *shape)
    if (array < 0).any() or (not or_zero and (array == 0).any()):
        raise ModelError(f"{name} must be {'zero or more' if or_zero else 'positive'}, not {value!r}")
    return array


def probabilities(name: str, value: Any, *shape: int | None) -> Array:
    """A probability vector, or a matrix whose rows are."""
    array = positive(name, value, *(shape or (None,)), or_zero=True)
    totals = array.sum(axis=-1, keepdims=True)
    for row, total in enumerate(totals.ravel()):
        if abs(total - 1) > _TOLERANCE:
            where = name if array.ndim == 1 else f"row {row} of {name}"
            raise ModelError(f"{where} must sum to 1, but sums to {total:.10g}")
    return array / totals


def generator_matrix(name: str, value: Any, size: int) -> Array:
    matrix = numbers(name, value, size, size)
    rates = matrix - np.diag(matrix.diagonal())
    if (rates < 0).any() or (np.abs(matrix.sum(axis=1)) > _TOLERANCE * (1 + rates.max())).any():
        raise ModelError(f"{name} must have rows that sum to 0, and no negative rate off the diagonal")
    return rates - np.diag(rates.sum(axis=1))


def covariance(name: str, value: Any, size: int, *, definite: bool = False) -> Array:
    """A covariance matrix. One number, or one for each coordinate, stands for a diagonal one."""
    if np.isscalar(value):
        value = [value] * size
    if all(np.isscalar(entry) for entry in value):
        value = np.diag(numbers(name, value, size))
    matrix = numbers(name, value, size, size)
    lowest = np.linalg.eigvalsh(matrix)[0]
    if (
        not np.allclose(matrix, matrix.T)
        or lowest < -1e-12 * np.abs(matrix).max()
        or (definite and lowest <= 0)
    ):
        raise ModelError(
            f"{name} must be symmetric and positive {'definite' if definite else 'semidefinite'}"
        )
    return matrix
