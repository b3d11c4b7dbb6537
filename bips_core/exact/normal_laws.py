"""Distribution functions and quantiles of a coordinate or its square, under a mixture of normal laws."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from bips_core.engine.columns import EstimateColumns
from bips_core.numerics.arrays import Array

_HALVINGS = 60


class Marginal(NamedTuple):
    """The law of one default statistic at several times. The arrays are (component, time, 1)."""

    weights: Array
    means: Array  # of the coordinate, as is the next
    deviations: Array
    squared: bool

    def cdf(self, points: Array) -> Array:
        """(time, point)."""
        means, deviations = self.means, np.where(self.deviations > 0, self.deviations, 1.0)
        if self.squared:
            roots, sizes = np.sqrt(points.clip(0)), np.abs(means)
            below = ndtr((roots - sizes) / deviations) - ndtr((-roots - sizes) / deviations)
        else:
            below = ndtr((points - means) / deviations)
        of_atoms = (means * means if self.squared else means) <= points
        return (self.weights * np.where(self.deviations > 0, below, of_atoms)).sum(axis=0)

    def quantiles(self, levels: Array) -> Array:
        """(time, level), by bisection between bounds on the components' own quantiles."""
        lows = highs = self.means + self.deviations * ndtri(levels)
        if self.squared:
            lows = (np.abs(self.means) + self.deviations * ndtri(levels)).clip(0)
            highs = np.abs(self.means) - self.deviations * ndtri((1 - levels) / 2)
        low, high, power = lows.min(axis=0), highs.max(axis=0), 1 + self.squared
        for _ in range(_HALVINGS if (low < high).any() else 0):
            middle = 0.5 * (low + high)
            reached = self.cdf(middle**power) >= levels
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return high**power


def marginal(statistic: int, weights: Array, means: Array, variances: Array) -> Marginal:
    """`weights` is (component, time, 1); `means` and `variances` are (component, time, coordinate)."""
    squared, i = divmod(statistic, means.shape[-1])
    return Marginal(weights, means[..., [i]], np.sqrt(variances[..., [i]]), bool(squared))


def mixture_estimates(columns: EstimateColumns, weights: Array, means: Array, variances: Array) -> Array:
    """Every column of a model with the default statistics, (time, column). The arguments are `marginal`'s."""
    laws = weights, means, variances
    return np.hstack(
        [
            (weights * means).sum(axis=0),
            (weights * (means**2 + variances)).sum(axis=0),
            *(marginal(asked.statistic, *laws).cdf(asked.at) for asked in columns.cdf),
            *(marginal(asked.statistic, *laws).quantiles(asked.at) for asked in columns.quantiles),
        ]
    )


def normal_estimates(columns: EstimateColumns, means: Array, variances: Array) -> Array:
    """The same for one normal law at each time; `means` and `variances` are (time, coordinate)."""
    return mixture_estimates(columns, np.ones((1, 1, 1)), means[None], variances[None])
