"""Nodes on the line, and how mass that lies between them is shared among them."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.sparse import csr_array

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel

_REACH = 4  # an interpolating polynomial goes through this many nodes on each side of the nearest
_ATOMS = 32  # a density is read at this many points between two nodes
_PROBES = 101  # and a coefficient at this many


class SinhGrid:
    """The nodes centre + scale·sinh(u) for evenly spaced u: close in the middle, and far apart in the tails.

    Mass is shared by Lagrange interpolation in u. Some shares are negative, and in return the mean of any
    smooth function is kept to high order, however narrow the law.
    """

    def __init__(self, centre: float, scale: float, u: Array, du: float) -> None:
        self.centre, self.scale, self.u, self.du = centre, scale, u, du
        self.nodes, self.widths = centre + scale * np.sinh(u), scale * np.cosh(u) * du

    def __len__(self) -> int:
        return len(self.u)

    def places(self, x: Array) -> Array:
        """Where points lie, counted in nodes from the first. Those beyond an end lie on it."""
        return np.clip((np.arcsinh((x - self.centre) / self.scale) - self.u[0]) / self.du, 0, len(self) - 1)

    def shared(self, points: Array, masses: Array) -> Array:
        """For each row of `points`, (rows, k), the nodes' shares of the k `masses` at them."""
        shares = np.zeros((len(points), len(self)))
        _share(self.places(points), masses, shares)
        return shares

    def stencils(self, points: Array) -> tuple[Array, Array]:
        """For each point, the nodes that share its mass, and their shares."""
        return _stencils(self.places(points), len(self))

    def unseen(self, function: Callable[[Array], Array]) -> Array:
        """The mean over each node's cell of what interpolation misses of the columns of `function(points)`.

        It is next to nothing for a smooth function, and stands for a jump or a spike between the nodes.
        """
        values = function(self.nodes)
        means, inner = np.zeros(values.shape), slice(_REACH, len(self) - _REACH)
        if len(self) <= 2 * _REACH:
            return means
        offsets = np.arange(0.5, _PROBES) / _PROBES - 0.5
        points = self.centre + self.scale * np.sinh(self.u[inner, None] + self.du * offsets)
        stencil = _stencils(_REACH + offsets, 2 * _REACH + 1)[1].mean(axis=0)
        seen = np.lib.stride_tricks.sliding_window_view(values, len(stencil), axis=0) @ stencil
        means[inner] = function(points.ravel()).reshape(*points.shape, -1).mean(axis=1) - seen
        tame = maximum_filter1d(np.abs(values), len(stencil), axis=0) < 100 * (1 + np.abs(values))
        return np.where(tame & np.isfinite(means), means, 0.0)  # no polynomial follows a steeper function

    def atoms(self, staggered: bool) -> tuple[Array, csr_array]:
        """Many points, and the matrix (point, node) that spreads the nodes' masses smoothly over them.

        Staggered points lie halfway between the others, so their difference shows what a jump can cost.
        """
        places = (np.arange((len(self) - 1) * _ATOMS) + (0.0 if staggered else 0.5)) / _ATOMS
        nodes, shares = _stencils(places, len(self))
        shares /= np.bincount(nodes.ravel(), shares.ravel())[nodes]
        rows = np.arange(len(places) + 1) * nodes.shape[1]
        spread = csr_array((shares.ravel(), nodes.ravel(), rows), shape=(len(places), len(self)))
        return self.centre + self.scale * np.sinh(self.u[0] + places * self.du), spread


@kernel
def _stencil(place: float, size: int, shares: Array) -> tuple[int, int]:
    """Write Lagrange's weights to `shares`; returns the first node and how many there are.

    The stencil is centred, as a lopsided one is unstable, so it narrows toward the ends.
    """
    nearest = int(place + 0.5)
    reach = min(_REACH, nearest, size - 1 - nearest)
    first, count = (nearest - reach, 2 * reach + 1) if reach else (min(nearest, size - 2), 2)
    offset, product = place - first, 1.0
    for j in range(count):
        shares[j] = product
        product *= (offset - j) * (1 / (j + 1))
    product = 1.0
    for j in range(count - 1, -1, -1):
        shares[j] *= product
        product *= (j - offset) * (1 / (count - j))
    return first, count


@kernel
def _share(places: Array, masses: Array, out: Array) -> None:
    shares = np.empty(2 * _REACH + 1)
    for row in range(len(places)):
        for k in range(masses.size):
            first, count = _stencil(places[row, k], out.shape[1], shares)
            for j in range(count):
                out[row, first + j] += masses[k] * shares[j]


@kernel
def _stencils(places: Array, size: int) -> tuple[Array, Array]:
    nodes = np.zeros((places.size, 2 * _REACH + 1), np.int64)
    shares = np.zeros(nodes.shape)
    for k in range(places.size):
        first, count = _stencil(places[k], size, shares[k])
        for j in range(count):
            nodes[k, j] = first + j
    return nodes, shares
