"""A polynomial fitted to noisy values by least squares, and the jackknife for what is read from it."""

import math
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np
from scipy import stats

from bips_core.numerics.arrays import Array

GROUPS = 16  # of the jackknife


class Polynomial:
    """Fitted by least squares. Each term is a product of `degree` entries of (1, x)."""

    def __init__(self, x: Array, y: Array, degree: int) -> None:
        ones, self.degree = np.column_stack([np.ones(len(x)), x]), degree
        self._terms = np.array(list(combinations_with_replacement(range(ones.shape[1]), degree)))
        design = math.prod(ones[:, factor] for factor in self._terms.T)
        self._coefficients = np.linalg.lstsq(design, y - y.max(), rcond=None)[0]
        self.fitted, self.freedom = design @ self._coefficients, len(y) - len(self._terms)
        self.residual_variance = ((y - y.max() - self.fitted) ** 2).sum() / self.freedom
        pairs = list(combinations(range(degree), 2))
        self._cells = np.concatenate([self._terms[:, pair] @ [ones.shape[1], 1] for pair in pairs])
        self._rests = np.stack([np.delete(self._terms, pair, axis=1) for pair in pairs])

    def at(self, x: Array) -> tuple[float, Array, Array]:
        """The value, the gradient, and minus the Hessian. The first two are by Euler's theorem."""
        one, k = np.append(1.0, x), self.degree
        parts = self._coefficients * one[self._rests].prod(axis=2)
        half = np.bincount(self._cells, parts.ravel(), len(one) ** 2).reshape(len(one), -1)
        hessian = half + half.T
        return float(one @ hessian @ one) / (k * (k - 1)), (hessian @ one)[1:] / (k - 1), -hessian[1:, 1:]

    def excess_over(self, lower: "Polynomial", level: float) -> float:
        """The root mean square of what its further terms add to the fit, less what chance adds so often."""
        extra = lower.freedom - self.freedom
        chance = extra * self.residual_variance * stats.f.isf(level, extra, self.freedom)
        return math.sqrt(max(((self.fitted - lower.fitted) ** 2).sum() - chance, 0.0) / len(self.fitted))


def jackknifed(x: Array, y: Array, degree: int) -> list[Polynomial]:
    groups = np.arange(len(x)) % GROUPS
    return [Polynomial(x[groups != k], y[groups != k], degree) for k in range(GROUPS)]


def jackknife_error(repeats: Any) -> Array:
    return np.std(repeats, axis=0) * math.sqrt(GROUPS - 1)
