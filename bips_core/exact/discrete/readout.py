"""The statistics of one exact measure, and the functions whose means they are to first order."""

import numpy as np

from bips_core.arrays import Array
from bips_core.exact.discrete.problem import Problem


class Readout:
    """A measure given by `masses` at `states`: atoms, or the middles of small cells in a row if `continuous`."""

    def __init__(self, problem: Problem, t: int, states: Array, masses: Array, *, continuous: bool) -> None:
        self.masses, self.continuous = masses / masses.sum(), continuous
        functions = problem.statistics(t, states)
        functions[self.masses == 0] = 0.0  # a statistic need not be defined where there is no mass
        self.first, self.means = functions[:, 0], functions.shape[1]
        points, levels = np.array(problem.output.cdf, float), np.array(problem.output.quantiles, float)
        quantiles, slopes = self._quantiles(levels) if len(levels) else (levels, levels)
        if len(points) + len(levels):
            functions = np.hstack([functions, self._below(points), -slopes * self._below(quantiles)])
        means = self.masses @ functions
        self.values = np.concatenate([means[: len(means) - len(levels)], quantiles])
        self.influence = functions - means  # (state, statistic); NaN for a quantile without a density

    def spreads(self) -> Array:
        """Each statistic's standard deviation for a sample of one; the first's for a quantile that has none."""
        spreads = np.sqrt(np.abs(self.masses @ self.influence**2))
        return np.where(np.isnan(spreads), spreads[0], spreads)

    def roughness(self) -> Array:
        """The error that a jump of a statistic inside a cell can cause: half the cell's share of it."""
        terms = self.masses[:, None] * self.influence[:, : self.means]
        errors = np.zeros(len(self.values))
        errors[: self.means] = np.abs(np.diff(terms, 5, axis=0)).sum(axis=0) / 32
        if not self._rises().all():  # the first statistic has atoms, whose edges are such jumps
            steps = np.abs(np.diff(self.influence[:, self.means :], axis=0))
            errors[self.means :] = np.nan_to_num(
                np.abs(self.masses[1:]) * (self._rises()[1:] == 0) @ steps / 2
            )
        return errors

    def _rises(self) -> Array:
        """How much the first statistic changes across each cell; a jump between flat stretches counts as 0."""
        steps = np.pad(np.abs(np.diff(self.first)), 1, mode="edge")
        return np.minimum(steps[:-1], steps[1:])

    def _below(self, points: Array) -> Array:
        """The share of each cell in which the first statistic is at most each point."""
        gaps = points - self.first[:, None]
        if not self.continuous:
            return (gaps >= 0).astype(float)
        rises = self._rises()[:, None]
        return np.where(rises > 0, np.clip(0.5 + gaps / rises, 0, 1), gaps >= 0)

    def _quantiles(self, levels: Array) -> tuple[Array, Array]:
        """The quantiles and their slopes in the level, which are one over the density."""
        order = np.argsort(self.first, kind="stable")
        order = order[self.masses[order] > 0]
        values, masses = self.first[order], self.masses[order]
        reached = masses.cumsum() / masses.sum()
        if not self.continuous:
            places = np.searchsorted(reached, levels * (1 - 1e-13)).clip(max=len(values) - 1)
            return values[places], np.full(len(levels), np.nan)
        reached -= masses / 2
        step = 0.02 * np.minimum(levels, 1 - levels)
        low, middle, high = (np.interp(levels + side * step, reached, values) for side in (-1, 0, 1))
        return middle, np.where((low < middle) & (middle < high), (high - low) / (2 * step), np.nan)
