"""Write a quadratic log-likelihood as a constant less half a sum of squares, as a Kalman filter takes it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bips_core.derivation.polynomials import Polynomial
from bips_core.derivation.recordings import NotDerived
from bips_core.numerics.arrays import Array

_ROUNDING = 1e-14
_LEAST_CURVATURE = 1e-9  # beside the largest; a smaller one would keep under seven digits


def table(rows: Sequence[Sequence[Any]], columns: int) -> Array:
    """(step, row, column), from numbers and arrays over the steps. If none varies, one step serves all."""
    steps = max((np.size(entry) for row in rows for entry in row if type(entry) is np.ndarray), default=1)
    out = np.empty((steps, len(rows), columns))
    for i, row in enumerate(rows):
        for j, entry in enumerate(row):
            out[:, i, j] = entry
    return out


def affine_tables(name: str, values: Sequence[Polynomial], unknowns: Sequence[Any]) -> tuple[Array, Array]:
    """The constants, (step, value), and the slopes, (step, value, unknown)."""
    constants = table([[value.constant] for value in values], 1)[..., 0]
    slopes = table([[value.slopes.get(i, 0.0) for i in unknowns] for value in values], len(unknowns))
    if not (np.isfinite(constants).all() and np.isfinite(slopes).all()):
        raise NotDerived(f"{name} is NaN or infinite at some step")
    return constants, slopes


def as_squares(name: str, value: Polynomial, unknowns: Sequence[Any]) -> tuple[Array, Array, Array]:
    """(constant, y, H), each with an axis for the steps, such that the value is constant − |y − H x|² / 2."""
    weights = affine_tables(name, [Polynomial(w) for w, _, _ in value.products], ())[0]
    (a, A), (b, B) = (affine_tables(name, [term[k] for term in value.products], unknowns) for k in (1, 2))
    constant, tilt = (array[:, 0] for array in affine_tables(name, [value], unknowns))
    ratios = np.nan_to_num(np.where(B.any(axis=2), (A * B).sum(axis=2) / (B * B).sum(axis=2), a / b))
    pairs = (a, ratios * b), (A, ratios[..., None] * B)
    are_squares = all((np.abs(one - other) <= _ROUNDING * np.abs(one)).all() for one, other in pairs)
    if are_squares and not tilt.any() and (weights * ratios <= 0).all():
        roots = np.sqrt(-2 * weights * ratios)
        return constant, -roots * b, roots[..., None] * B

    def terms(x: Array, sizes: Any = np.positive) -> tuple[Array, Array]:
        """The value and the gradient; or with `np.abs`, the sizes of what is added up in them."""
        first, second = (sizes(c) + _times(sizes(C), sizes(x)) for c, C in ((a, A), (b, B)))
        w, slopes = sizes(weights), sizes(tilt)
        gradient = slopes + _times(sizes(B).mT, w * first) + _times(sizes(A).mT, w * second)
        return constant + (slopes * x).sum(axis=1) + (w * first * second).sum(axis=1), gradient

    rows, inverse = _root_of_curvature(name, weights[..., None] * A, B)
    peak = np.zeros((1, len(unknowns)))
    for _ in range(3):  # Newton's step, and two more for its rounding
        peak = peak + _times(inverse, terms(peak)[1])
    height, gradient = terms(peak)
    if (np.abs(gradient) > 100 * _ROUNDING * terms(peak, np.abs)[1] + _ROUNDING * np.abs(rows).sum(1)).any():
        raise NotDerived(f"{name} is quadratic in the state, but has no maximum")
    return height, _times(rows, peak), rows


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def _root_of_curvature(name: str, A: Array, B: Array) -> tuple[Array, Array]:
    """H with HᵀH = −(AᵀB + BᵀA), and a generalised inverse of that, whatever the coordinates' units."""
    curvature, sizes = -(A.mT @ B + B.mT @ A), np.sqrt(2 * np.abs(A * B).sum(axis=1))
    units = np.where(sizes > 0, sizes, 1.0)
    values, axes = np.linalg.eigh(curvature / units[:, None] / units[..., None])
    zero = _ROUNDING * values.shape[1]
    if (values < -zero).any() or (curvature.any(axis=1) & (sizes == 0)).any():
        raise NotDerived(f"{name} is quadratic in the state, but has no maximum")
    is_flat = values <= zero
    least = np.where(is_flat, 1.0, values).min(axis=1)
    is_lost = is_flat & _bends(A / units[:, None], B / units[:, None], axes, zero / least)
    if is_lost.any() or (least < _LEAST_CURVATURE).any():
        raise NotDerived(f"rounding would spoil the quadratic in {name}; write it as a sum of squares")
    roots = np.sqrt(np.where(is_flat, 0.0, values))[:, None]
    half = np.where(roots > 0, axes / roots, 0.0) / units[..., None]
    return (axes * roots * units[..., None]).mT, half @ half.mT


def _bends(A: Array, B: Array, axes: Array, error: Array) -> Array:
    """Whether the sum of products curves along each of the axes, which are known to within `error`.

    Each product is taken at its own size, since in the matrix of all a far larger one would hide it.
    """
    error, terms = error[:, None, None], np.ones(1)
    for factors in (A, B):
        along = factors @ axes
        terms = terms * along * (np.abs(along) > error * np.linalg.norm(factors, axis=2, keepdims=True))
    return np.abs(terms.sum(axis=1)) > (error * np.abs(terms)).sum(axis=1)
