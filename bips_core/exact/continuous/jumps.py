"""A diffusion's jumps on a grid. Their law is known only from draws, which are stratified."""

from collections.abc import Callable, Iterable
from functools import lru_cache

import numpy as np
from scipy.linalg import expm

from bips_core.errors import NoExactAnswer
from bips_core.exact.continuous.initial_law import Stratified
from bips_core.exact.continuous.sinh_grid import SinhGrid
from bips_core.interface.model import Diffusion, timed
from bips_core.methods.continuous.coefficients import When
from bips_core.methods.continuous.moves import Jumps
from bips_core.numerics.arrays import Array

_DRAWS = 4096  # from each node, with the same random numbers at all
_SEARCH, _FURTHER = 2**18, 3  # so many draws may reach so many times as far
_MOST_PIECES = 200  # of one step, each with half a jump at the highest rate


class GridJumps:
    """`version` picks one of several independent sets of draws."""

    def __init__(self, model: Diffusion, state_shape: tuple[int, ...]) -> None:
        if "jump" in timed(model):
            raise NoExactAnswer("the grid follows jumps whose rate depends on time, but not their sizes")
        self.jumps, self.state_shape = Jumps(model), state_shape
        self._changes = lru_cache(maxsize=8)(self._new_changes)

    def rates(self, points: Array, when: When) -> Array:
        """A grid may reach states that the signal does not, where a rate is negative."""
        return self.jumps.rates(0, points.reshape(len(points), *self.state_shape), when).clip(0)

    def landings(self, points: Array, version: int = 0, draws: int = _DRAWS) -> Array:
        """(point, draw)."""
        starts = (np.full((draws, *self.state_shape), point) for point in points)
        ends = np.array(
            [self.jumps.after_one(Stratified(np.random.SFC64(version)), 0, x, None) for x in starts]
        )
        return np.where(np.isnan(ends := ends.reshape(len(points), draws)), points[:, None], ends)

    def require_no_rare_sizes(self, points: Array) -> None:
        """Sets of draws that all lack a rare, large jump would agree."""
        usual, rare = (np.abs(self.landings(points, 0, n) - points[:, None]).max() for n in (_DRAWS, _SEARCH))
        if rare > _FURTHER * usual:
            raise NoExactAnswer(f"some jumps are too large and rare for the grid's {_DRAWS} draws to show")

    def _new_changes(self, lattice: SinhGrid, version: int) -> Array:
        """What one jump does to the mass of each node."""
        return lattice.shared(self.landings(lattice.nodes, version), np.full(_DRAWS, 1 / _DRAWS)) - np.eye(
            len(lattice)
        )

    def matrix(self, lattice: SinhGrid, dt: float, middle: When, version: int) -> Array:
        return expm(dt * self.rates(lattice.nodes, middle)[:, None] * self._changes(lattice, version))

    def applied(
        self, lattice: SinhGrid, dt: float, middle: When, version: int, vector: Array, *, backward: bool
    ) -> Array:
        """The product of a vector and `matrix`, by the exponential series."""
        rates, changes = dt * self.rates(lattice.nodes, middle), self._changes(lattice, version)
        if not (pieces := 1 + 2 * rates.max()) < _MOST_PIECES:
            raise NoExactAnswer("the jumps are too frequent for the grid to follow them step by step")
        rates /= int(pieces)
        for _ in range(int(pieces)):
            term, bound, k = vector, 1.0, 0
            while (bound := bound * 2 * rates.max() / (k := k + 1)) > 1e-13:
                term = (rates * (changes @ term) if backward else (term * rates) @ changes) / k
                vector = vector + term
        return vector


def require_continuity(paths: Array, functions: Iterable[Callable[[Array], Array]]) -> None:
    """A process that only jumps sits on single points, and no grid sees what holds at those alone."""
    values, counts = np.unique(paths[[1, len(paths) // 2, -1]], return_counts=True)
    atoms, nudge = values[counts > 3][:64], 1e-9 * (np.ptp(values) or 1.0)
    for function in functions if len(atoms) else ():
        own, *near = (function(atoms + shift) for shift in (0.0, -nudge, nudge))
        room = 1e-4 * np.nan_to_num(np.abs(own), posinf=0.0).max() + 1e-6
        if not all(np.allclose(own, other, 0, room, equal_nan=True) for other in near):
            raise NoExactAnswer(
                "the signal sits on points at which one of its methods is not continuous, which a grid cannot"
                " follow; if they are few, write it as a Chain"
            )
