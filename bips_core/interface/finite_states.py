"""Find particles among the states of a `finite_form`, and a step among its matrices."""

import numpy as np

from bips_core.numerics.arrays import Array

_ROUNDING = 1e-5  # of a coordinate's largest value


def matrix_at(matrices: Array, t: int) -> Array:
    """The move into step t, from one matrix for all steps or one for each."""
    return matrices[t] if matrices.ndim == 3 else matrices


class StateIndex:
    """A particle may differ from its state by rounding, so it takes the nearest along a slanted line."""

    def __init__(self, states: Array) -> None:
        self.numbered, self.rows = np.array_equal(states, np.arange(len(states))), _rows(states)
        spans = np.ptp(self.rows, axis=0)
        self.direction = np.random.default_rng(0).uniform(1, 2, len(spans))
        self.direction /= spans + (1e-3 * spans.max() or 1.0)
        self.slack = _ROUNDING * np.abs(self.rows).max(axis=0) + 1e-8 * spans.max()
        keys = self.rows @ self.direction
        self.order = np.argsort(keys)
        self.borders = (keys[self.order][1:] + keys[self.order][:-1]) / 2

    def __call__(self, x: Array) -> Array:
        if self.numbered and x.dtype.kind != "f":
            return x.astype(np.intp)
        places, found = self.nearest(x)
        if not found.all():
            raise ValueError(f"the state {x[found.argmin()]} is not among those of finite_form")
        return places

    def nearest(self, x: Array) -> tuple[Array, Array]:
        """Each particle's state, and whether it is that state."""
        rows = _rows(x)
        places = self.order[np.searchsorted(self.borders, rows @ self.direction)]
        return places, (np.abs(self.rows[places] - rows) <= self.slack).all(axis=1)


def _rows(x: Array) -> Array:
    return np.asarray(x, float).reshape(len(x), -1)
