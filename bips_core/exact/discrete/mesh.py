"""One step's quadrature rule: panels of any widths, each with Gauss's nodes.

A panel is halved where more is needed, and a jump in a density lies between two panels. Far from the centre a
panel's nodes thin out geometrically, so a few panels reach heavy tails and vague priors.
"""

from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from bips_core.numerics.arrays import Array

ORDER = 8  # nodes in a panel, while the panels are being chosen
REACH = 1e8  # in units of the scale
_OUTER = np.array([1.0, 3.0, 30.0, 1e4, REACH])


@dataclass(frozen=True, eq=False)
class Mesh:
    """The panels are in order, and may leave gaps. `breaks` are edges at which a density is not smooth."""

    lows: Array
    highs: Array
    centre: float
    scale: float
    order: int = ORDER
    breaks: Array = field(default_factory=lambda: np.empty(0))

    @classmethod
    def whole_line(cls, edges: Array, centre: float, scale: float) -> "Mesh":
        """Panels between these edges, and a few more on each side."""
        below, above = edges.min() - 3 * scale * _OUTER, edges.max() + 3 * scale * _OUTER
        edges = np.unique(np.concatenate([below, edges, above]))
        return cls(edges[:-1], edges[1:], centre, scale)

    @property
    def size(self) -> int:
        return len(self.lows) * self.order

    @cached_property
    def nodes(self) -> Array:
        return self.states(gauss(self.order)[0]).ravel()

    @cached_property
    def log_widths(self) -> Array:
        places, weights = gauss(self.order)
        return np.log(self.slopes(places) * weights).ravel()

    @cached_property
    def _bends(self) -> Array:
        low, high = self.lows - self.centre, self.highs - self.centre
        bends = np.log((np.abs(high) + self.scale) / (np.abs(low) + self.scale))
        return np.where((np.abs(bends) > 1) & (low * high > 0), bends, 1e-20)[:, None]

    def states(self, places: Array) -> Array:
        """The states at these places, from 0 to 1, of every panel: (panel, place)."""
        shares = np.expm1(self._bends * places) / np.expm1(self._bends)
        return self.lows[:, None] + (self.highs - self.lows)[:, None] * shares

    def slopes(self, places: Array) -> Array:
        shares = self._bends * np.exp(self._bends * places) / np.expm1(self._bends)
        return (self.highs - self.lows)[:, None] * shares

    def panel_at(self, x: Any) -> Array:
        return np.searchsorted(self.highs[:-1], x)

    def covers(self, x: Array) -> Array:
        panel = self.panel_at(x)
        return (self.lows[panel] <= x) & (x <= self.highs[panel])

    def by_panel(self, values: Array) -> Array:
        return values.reshape(len(self.lows), self.order)

    def cut(self, points: Array, *, breaks: bool = False) -> "Mesh":
        """With more edges, as far as floating point can tell their nodes apart. There must be no gaps."""
        if not len(points):
            return self
        panel = self.panel_at(points)
        least = 1e-13 * np.abs(points) + (1e-11 if breaks else 1e-40) * self.scale
        points = np.unique(points[np.minimum(points - self.lows[panel], self.highs[panel] - points) > least])
        points = points[np.diff(points, prepend=-np.inf) > 1e-13 * np.abs(points)]
        if not len(points):
            return self
        edges = np.sort(np.concatenate([self.lows, self.highs[-1:], points]))
        known = np.append(self.breaks, points) if breaks else self.breaks
        return replace(self, lows=edges[:-1], highs=edges[1:], breaks=known)

    def refined(self, excess: Array) -> "Mesh":
        """Halve the panels whose error is more than once the tolerance, and cut further where it is far more.

        A density may be singular at a break, so there the cuts close in on it.
        """
        if not (excess > 1).any():
            return self
        cuts = self.states(np.array([1 / 2, 1 / 4, 3 / 4, 1 / 16, 15 / 16]))
        chosen = [excess > 1, excess > 1e6, excess > 1e6]
        chosen += [(excess > 100) & np.isin(ends, self.breaks) for ends in (self.lows, self.highs)]
        return self.cut(cuts[np.column_stack(chosen)])

    def kept(self, panels: Array) -> "Mesh":
        """These panels, with the bent ones cut short: only then does a polynomial follow a heavy tail."""
        lows, highs = [self.lows[panels]], [self.highs[panels]]
        for panel in np.flatnonzero(panels & (np.abs(self._bends[:, 0]) > 2)):
            cuts = self.states(np.linspace(0, 1, 2 + int(abs(self._bends[panel, 0]) / 2))[1:-1])[panel]
            lows.append(cuts)
            highs.append(cuts)
        return replace(self, lows=np.sort(np.concatenate(lows)), highs=np.sort(np.concatenate(highs)))

    def finer(self, factor: float) -> "Mesh":
        """About `factor` times as many nodes. A histogram, which has one in each panel, stays a histogram."""
        if self.order > 1:
            return replace(self, order=round(self.order * factor))
        edges = self.states(np.linspace(0, 1, 1 + int(np.ceil(factor))))
        return replace(self, lows=edges[:, :-1].ravel(), highs=edges[:, 1:].ravel())

    def errors(self, masses: Array) -> Array:
        """Each panel's error in integrating the columns of `masses`, (node, column), summed over them.

        The last two Legendre coefficients are about the square root of the relative error.
        """
        if self.order == 1:
            return np.zeros(len(self.lows))
        moments = _moments(self.order) @ masses.reshape(len(self.lows), self.order, -1)
        totals, *last_two = np.abs(moments).sum(axis=2).T
        last, totals = sum(last_two), totals + 1e-300
        return np.minimum(last * last / totals, totals)


@cache
def gauss(order: int) -> tuple[Array, Array]:
    """Nodes and weights between 0 and 1."""
    places, weights = legendre.leggauss(order)
    return (places + 1) / 2, weights / 2


@cache
def _moments(order: int) -> Array:
    """The rows that give the first Legendre coefficient, and the last two."""
    return legendre.legvander(2 * gauss(order)[0] - 1, order - 1)[:, [0, -2, -1]].T.copy()
