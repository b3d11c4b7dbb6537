"""The distribution function and quantiles of a statistic, from probabilities of points or small intervals."""

from functools import cached_property

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel


class CellValues:
    """A statistic's `values` at atoms or, given their `widths`, at the middles of cells in a row.

    Across a cell the statistic is taken as linear, so it is uniform there. It need not be monotone.
    """

    def __init__(self, values: Array, widths: Array | None) -> None:
        self.values, self.rises = values, np.zeros(len(values))  # how much it changes across each cell
        self.is_flat = np.ones(len(values), bool)  # or turns, so that the linear form says little
        if widths is not None and len(values) > 1:
            distances = np.maximum((widths[1:] + widths[:-1]) / 2, 1e-300)
            slopes = np.pad(np.diff(values) / distances, 1, mode="edge")
            # The lesser slope, so that a jump between flat parts counts as 0.
            self.rises = np.minimum(np.abs(slopes[:-1]), np.abs(slopes[1:])) * widths
            self.rises[~np.isfinite(self.rises)] = 0.0
            self.is_flat = np.sign(slopes[:-1]) * np.sign(slopes[1:]) <= 0

    def below(self, points: Array) -> Array:
        """The share of each cell in which the statistic is at most each point: (cell, point)."""
        gaps, rises = points - self.values[:, None], self.rises[:, None]
        return np.where(rises > 0, np.clip(0.5 + gaps / np.where(rises > 0, rises, 1.0), 0, 1), gaps >= 0)

    def quantiles(self, masses: Array, levels: Array) -> Array:
        """The least values at which `masses @ below` reaches the levels. The masses sum to 1."""
        levels, brackets = levels * (1 - 1e-13), []
        for ends, order in self._ends:
            reached = np.maximum.accumulate(masses[order].cumsum())  # interpolated masses may be negative
            brackets.append(ends[order[np.searchsorted(reached, levels).clip(max=len(order) - 1)]])
        if len(brackets) == 1:
            return brackets[0]
        return _bisected(self._ends[0][0], self._ends[1][0], np.ascontiguousarray(masses), levels, *brackets)

    @cached_property
    def _ends(self) -> list[tuple[Array, Array]]:
        """The least and the greatest value in each cell, each with its order; for atoms these are one."""
        sides = (-0.5, 0.5) if self.rises.any() else (0.0,)
        ends = [self.values + side * self.rises for side in sides]
        return [(values, np.argsort(values, kind="stable")) for values in ends]


@kernel
def _bisected(lows: Array, highs: Array, masses: Array, levels: Array, bottoms: Array, tops: Array) -> Array:
    """Each quantile lies between its bottom and top, so only the cells that reach there are revisited."""
    found, near = np.empty(levels.size), np.empty(lows.size, np.int64)
    for q in range(levels.size):
        low, high, passed, count = bottoms[q], tops[q], 0.0, 0
        for i in range(lows.size):
            if highs[i] <= low:
                passed += masses[i]
            elif lows[i] <= high:
                near[count] = i
                count += 1
        for halving in range(50):
            middle, reached = 0.5 * (low + high) if halving else low, passed  # the bottom may be an atom
            for i in near[:count]:
                if highs[i] <= middle:
                    reached += masses[i]
                elif lows[i] < middle:
                    reached += masses[i] * (middle - lows[i]) / (highs[i] - lows[i])
            low, high = (low, middle) if reached >= levels[q] else (middle, high)
        found[q] = high
    return found
