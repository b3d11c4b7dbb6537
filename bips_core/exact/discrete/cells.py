"""Subdivide a step's quadrature rule, to integrate discontinuous functions such as indicators."""

from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import legvander

from bips_core.exact.discrete.mesh import Mesh, gauss
from bips_core.numerics.arrays import Array


class Atoms:
    """The states themselves, as atoms."""

    def __init__(self, states: Array) -> None:
        self.states = states
        self.widths: Array | None = None

    def bounded(self, values: Array) -> Array:
        """A function's values on the cells, from those at the states."""
        return values

    def spread(self, masses: Array) -> Array:
        """A measure's masses in the cells, from those at the states."""
        return masses

    def gathered(self, masses: Array) -> Array:
        """Masses at the states that give smooth functions the same integrals as these do on the cells."""
        return masses

    def averaged(self, functions: Array) -> Array:
        """Values at the states that smooth measures integrate as they do these on the cells."""
        return functions


class PanelCells(Atoms):
    """Each node's share of its panel, in equal parts. Values pass by the panel's polynomial."""

    def __init__(self, mesh: Mesh, parts: int) -> None:
        places, shares, self._interpolation, self._spreading = _rule(mesh.order, parts)
        self.mesh, self.states = mesh, mesh.states(places).ravel()
        self.widths = (mesh.slopes(places) * shares).ravel()

    def bounded(self, values: Array) -> Array:
        panels = self.mesh.by_panel(values)
        low, high = panels.min(axis=1, keepdims=True), panels.max(axis=1, keepdims=True)
        room = np.minimum(high - low, 5.0)  # a polynomial through values that were cut off swings widely
        return (panels @ self._interpolation.T).clip(low - room, high + room).ravel()

    def spread(self, masses: Array) -> Array:
        return (self.mesh.by_panel(masses) @ self._spreading.T).ravel()

    def gathered(self, masses: Array) -> Array:
        return self._to_nodes(self._interpolation, masses)

    def averaged(self, functions: Array) -> Array:
        return self._to_nodes(self._spreading, functions)

    def _to_nodes(self, matrix: Array, values: Array) -> Array:
        panels = values.reshape(len(self.mesh.lows), len(matrix), -1)
        return (matrix.T @ panels).reshape(self.mesh.size, *values.shape[1:])


@lru_cache(maxsize=64)
def _rule(order: int, parts: int) -> tuple[Array, Array, Array, Array]:
    """The cells' middles and widths in a panel of width one, and the matrices for values and for masses."""
    nodes, weights = gauss(order)
    shares = np.repeat(weights / parts, parts)
    places = shares.cumsum() - shares / 2
    interpolation = legvander(2 * places - 1, order - 1) @ np.linalg.inv(legvander(2 * nodes - 1, order - 1))
    spreading = shares[:, None] * interpolation
    return places, shares, interpolation, spreading / spreading.sum(axis=0)
