"""Draws from the rows of a table of probabilities."""

import numpy as np
from numpy.random import Generator

from bips_core.numerics.arrays import Array


class Categorical:
    """Inverts each row's distribution function, by a bisection that all particles take together."""

    def __init__(self, table: Array) -> None:
        rows, columns = table.shape
        self.depth = max(1, (columns - 1).bit_length())
        # Where no probability is left the threshold is infinite: rounding never picks an impossible column.
        remaining = table[:, ::-1].cumsum(axis=1)[:, ::-1][:, 1:]
        thresholds = np.full((rows, 1 << self.depth), np.inf)
        thresholds[:, : columns - 1] = np.where(remaining > 0, table.cumsum(axis=1)[:, :-1], np.inf)
        # Level k holds the midpoint of each of a row's 2^k intervals.
        self.levels = [
            thresholds[:, half - 1 :: 2 * half].ravel() for half in 1 << np.arange(self.depth)[::-1]
        ]

    def draw(self, rng: Generator, rows: Array) -> Array:
        """One column for each entry of `rows`."""
        uniforms, places = rng.random(len(rows)), rows.astype(np.int64, casting="same_kind")
        for midpoints in self.levels:
            above = uniforms >= midpoints.take(places)
            places += places
            places += above
        places &= (1 << self.depth) - 1
        return places
