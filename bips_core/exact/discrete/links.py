"""Bound the probability of the transitions that a coarse quadrature rule misses.

Where panels are coarse, the transition density has peaks between the nodes, and the discretised kernel loses
their mass. For each such peak, a *link* sends that mass to the nearest node and its neighbours, with no
penalty for the distance. So the links give an upper bound on the mass in coarse panels, and on how fast it
can reach the states that later data favour.
"""

from typing import NamedTuple

import numpy as np

from bips_core.exact.discrete.densities import HIDDEN, Densities
from bips_core.exact.discrete.mesh import Mesh
from bips_core.exact.discrete.narrow_peaks import mend, sharp_peaks, with_widths
from bips_core.exact.logs import log_product
from bips_core.numerics.arrays import Array

_DRAWS = 256
_DEEPEST_DRAW = -1e5


class Links(NamedTuple):
    starts: Array
    ends: Array
    coarse_start: Array  # whether the fault is in the mesh that the move leaves, or else in the one it enters
    kept: Array  # whether the kernel keeps that mass, and only misplaces it
    log_shares: Array  # of its start's mass that a link carries
    log_stretches: Array  # by how much it takes a state that stays put farther from the centre

    def for_power(self, power: int) -> "Links":
        """Far out, a node's neighbour is much farther still. Hopping there must not inflate this moment."""
        return self._replace(log_shares=self.log_shares - power * self.log_stretches)

    def faults(self, log_starts: Array, log_ends: Array) -> "Links":
        """The kernel's error, given the adjoint weights of the starts and the ends.

        To misplace mass costs little where the adjoint weight changes slowly.
        """
        changes = np.nan_to_num(log_ends[self.ends] - log_starts[self.starts], nan=10.0)
        costs = np.log(changes**2 / 8).clip(max=0)
        return self._replace(log_shares=self.log_shares + np.where(self.kept, costs, 0.0))

    def forward(self, log_masses: Array, size: int) -> Array:
        """The most that arrives at each end."""
        arriving = np.full(size, -np.inf)
        np.maximum.at(arriving, self.ends, log_masses[self.starts] + self.log_shares)
        return arriving

    def backward(self, log_values: Array, size: int) -> Array:
        """A bound on each start's adjoint weight."""
        leaving = np.full(size, -np.inf)
        np.maximum.at(leaving, self.starts, log_values[self.ends] + self.log_shares)
        return leaving


def with_neighbours(values: Array) -> Array:
    out = values.copy()
    np.maximum(out[1:], values[:-1], out=out[1:])
    np.maximum(out[:-1], values[1:], out=out[:-1])
    return out


def find_links(
    densities: Densities, t: int, meshes: tuple[Mesh, Mesh], log_densities: Array, log_masses: Array
) -> tuple[Links, Array]:
    """The links and the mended log-kernel. `log_densities` is (start, end), and `log_masses` the filter."""
    before, after = meshes
    logs = with_widths(log_densities, after.log_widths)
    # A row misses no more than its sum lacks of one, though one row's errors may cancel by chance.
    missed = with_neighbours(np.abs(np.expm1(log_product(log_densities, after.log_widths))))
    starts, ends, _, _ = sharp_peaks(log_densities, after.nodes)
    mended, mended_at = mend(logs, starts, ends), np.full(before.size, -9)
    mended_at[starts[mended]] = ends[mended]
    rows, columns = _drawn_peaks(densities, t, meshes, log_densities, log_masses)
    new = np.abs(mended_at[rows] - columns) > 2
    starts, ends = np.append(starts, rows[new]), np.append(ends, columns[new])
    log_shares, in_rows = np.log(np.clip(3 * missed[starts], 1e-12, 1.0)), len(starts)
    if t > 1 or densities.atoms is None:
        columns, rows, heights, falls = sharp_peaks(np.ascontiguousarray(log_densities.T), before.nodes)
        ripples = np.minimum(3.5 - np.pi**2 / falls, 0.0)  # the log of the rule's error on a Gaussian peak
        starts, ends = np.append(starts, rows), np.append(ends, columns)
        log_shares = np.append(log_shares, np.minimum(heights + after.log_widths[columns], 0.0) + ripples)
    coarse_start = np.arange(len(starts)) >= in_rows
    kept = coarse_start | (np.abs(mended_at[starts] - ends) <= 2)
    starts, coarse_start, kept, log_shares = (
        np.repeat(v, 3) for v in (starts, coarse_start, kept, log_shares)
    )
    ends = (ends[:, None] + np.arange(-1, 2)).ravel().clip(0, after.size - 1)
    from_, to = (np.log(np.abs(mesh.nodes - after.centre) + after.scale) for mesh in meshes)
    stays = np.abs(np.searchsorted(after.nodes, before.nodes)[starts] - ends) <= 3
    log_stretches = stays * (to[ends] - from_[starts]).clip(0)
    return Links(starts, ends, coarse_start, kept, log_shares, log_stretches), logs


def _drawn_peaks(
    densities: Densities, t: int, meshes: tuple[Mesh, Mesh], log_densities: Array, log_masses: Array
) -> tuple[Array, Array]:
    """The model's own draws show a peak that stands on a broader density, or on none, and has no slopes."""
    before, after = meshes
    reached = np.exp(log_masses).cumsum()
    likely = np.searchsorted(reached, np.arange(0.5, _DRAWS) / _DRAWS * reached[-1])
    starts = np.append(np.flatnonzero(log_masses > _DEEPEST_DRAW), likely)
    rows, z, at_draws = densities.probing_moves(t, before.nodes[starts])
    starts = starts[rows]
    ends = np.searchsorted(after.nodes, z).clip(2, after.size - 2)
    around = log_densities[starts[:, None], ends[:, None] + np.arange(-2, 2)]
    # Beside an edge the density may rise on to it, as fast as it rose before.
    slopes = np.diff(around[:, [0, 1, 3, 2]])[:, ::2] / np.diff(after.nodes)[ends[:, None] + [-2, 0]]
    distances = np.abs(z[:, None] - after.nodes[ends[:, None] + [-1, 0]])
    expected = (around[:, 1:3] + np.nan_to_num(slopes * distances).clip(0, 1)).max(axis=1)
    hidden = at_draws > expected + HIDDEN
    return starts[hidden], ends[hidden]
