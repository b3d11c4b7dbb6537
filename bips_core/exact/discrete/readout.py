"""The statistics of an exact filter, and their influence functions, from which variances are computed."""

import numpy as np

from bips_core.exact.cell_laws import CellValues
from bips_core.exact.discrete.problem import Problem
from bips_core.numerics.arrays import Array


class Readout:
    """`masses` at `states`, which are atoms or, given their `widths`, the middles of small cells in a row."""

    def __init__(
        self, problem: Problem, t: int, states: Array, masses: Array, widths: Array | None = None
    ) -> None:
        continuous = widths is not None
        self.widths = np.ones(len(masses)) if widths is None else widths
        self._distances = (self.widths[1:] + self.widths[:-1]) / 2
        functions = problem.statistics(t, states)
        # A statistic need not be defined outside the support, where interpolation may leave a trace of mass.
        undefined = ~np.isfinite(functions).all(axis=1)
        if undefined.any() and np.abs(masses[undefined]).sum() <= 1e-5 * continuous * masses.sum():
            functions[undefined], masses = 0.0, np.where(undefined, 0.0, masses)
        self.masses, self.continuous = masses / masses.sum(), continuous
        self.columns, self.means = problem.columns, functions.shape[1]
        self._cells = {s: CellValues(functions[:, s], widths) for s in self.columns.distributed}
        parts, quantiles = [self._cells[s].below(points) for s, points, _ in self.columns.cdf], []
        for s, levels, _ in self.columns.quantiles:
            found, slopes = self._quantiles(s, levels)
            parts.append(-slopes * self._cells[s].below(found))
            quantiles.append(found)
        if parts:
            functions = np.hstack([functions, *parts])
        means = self.masses @ functions
        self.values = self.columns.blank_undefined(
            np.concatenate([means[: self.columns.averages], *quantiles])
        )
        self.influence = functions - means  # (state, statistic); NaN for a quantile without a density

    def spreads(self) -> Array:
        """A scale for each statistic's error: the mean absolute influence, kept above 0 for rare events."""
        sizes = np.abs(self.influence)
        spreads = np.maximum(np.abs(self.masses) @ sizes, 1e-4 * sizes.max(axis=0).clip(max=1))
        spreads[self.means : self.columns.averages] = 0.5
        for s, _, place in self.columns.quantiles:
            spreads[place] = np.where(np.isnan(spreads[place]), spreads[s], spreads[place])
        return np.where(np.isnan(spreads), spreads[0], spreads)

    def roughness(self) -> Array:
        """The error that comes of the cells' size, where a function jumps.

        A jump whose place in its cell is unknown costs up to half the cell's mass. Where a statistic
        crosses a point the place is known, and only the change of mass from cell to cell is missed.
        """
        larger = np.maximum(np.abs(self.masses[1:]), np.abs(self.masses[:-1]))
        slopes = np.diff(self.influence[:, : self.means], axis=0) / self._distances[:, None]
        unexplained = np.minimum(np.abs(slopes[1:-1] - slopes[:-2]), np.abs(slopes[1:-1] - slopes[2:]))
        unexplained = np.minimum(unexplained, np.abs(np.diff(slopes, 2, axis=0)) / 2)
        of_means = (larger * self._distances)[1:-1] @ unexplained / 2
        changes = np.abs(np.diff(self.masses / self.widths)) * self._distances
        errors = [of_means]
        for s, _, place in (*self.columns.cdf, *self.columns.quantiles):
            flat = self._cells[s].is_flat
            unsure = larger * np.where(flat[1:] | flat[:-1], 0.5, 1e-4) + np.minimum(changes, larger) / 2
            errors.append(np.nan_to_num(unsure @ np.abs(np.diff(self.influence[:, place], axis=0))))
        return np.concatenate(errors)

    def _quantiles(self, s: int, levels: Array) -> tuple[Array, Array]:
        """The quantiles and their slopes in the level, which are one over the density."""
        if not self.continuous:
            return self._cells[s].quantiles(self.masses, levels), np.full(len(levels), np.nan)
        step = 0.02 * np.minimum(levels, 1 - levels)
        around = np.concatenate([levels - step, levels, levels + step])
        low, middle, high = self._cells[s].quantiles(self.masses, around).reshape(3, -1)
        return middle, np.where((low < middle) & (middle < high), (high - low) / (2 * step), np.nan)
