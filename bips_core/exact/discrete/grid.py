"""Approximate a one-dimensional model by a finite one, whose states are each step's quadrature nodes."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from bips_core.engine.estimates import has_default_statistics
from bips_core.exact.discrete.cells import Atoms, PanelCells
from bips_core.exact.discrete.densities import Densities
from bips_core.exact.discrete.lattice import LogLattice, small_exp
from bips_core.exact.discrete.mesh import ORDER, Mesh
from bips_core.exact.discrete.narrow_peaks import mend, sharp_peaks, with_widths
from bips_core.exact.logs import log_product
from bips_core.numerics.arrays import Array

KEPT_ENTRIES = 1 << 23  # of kernels, 64 MB
_LARGEST_KERNEL = 1 << 24
_FINER = 1.37
_READOUT_CELLS = 6000


def entries(meshes: list[Mesh]) -> int:
    """How many values of the transition density one pass needs."""
    return sum(before.size * after.size for before, after in pairwise(meshes))


class GridLattice(LogLattice):
    """A mesh need only cover what matters, so the rows of a kernel may sum to less than one.

    At the steps in `left_out`, which gives the rest of the line, narrow moves are mended (see ridges.py). The
    likelihoods are raised to `power`.
    """

    def __init__(
        self, densities: Densities, meshes: list[Mesh], left_out: dict[int, Mesh], power: int = 1
    ) -> None:
        self.left_out = left_out
        self.problem, self.densities, self.meshes, self.power = densities.problem, densities, meshes, power
        self.states = [mesh.nodes for mesh in meshes]
        if densities.draws is None:
            self.log_initial = densities.log_initial(self.states[0]) + meshes[0].log_widths
        else:
            self.log_initial = np.log(densities.initial_shares(meshes[0]).mean(axis=0))
        self._kernels: dict[int, Array] = {}
        self._keeps_all = entries(meshes) <= KEPT_ENTRIES

    @cached_property
    def log_potentials(self) -> list[Array]:
        return [self.power * self.problem.log_potential(t, x) for t, x in enumerate(self.states)]

    def finer(self, level: int) -> "GridLattice":
        """The same panels, with more nodes in each at every level from 1 up."""
        return GridLattice(self.densities, [mesh.finer(_FINER**level) for mesh in self.meshes], self.left_out)

    def is_within(self, most_entries: float) -> bool:
        largest = max(entries(self.meshes[t : t + 2]) for t in range(len(self.meshes)))
        return entries(self.meshes) <= most_entries and largest <= _LARGEST_KERNEL

    def kernel(self, t: int) -> Array:
        if t not in self._kernels:
            if not self._keeps_all:
                self._kernels.clear()
            self._kernels[t] = small_exp(self.log_kernel(t))
        return self._kernels[t]

    def log_kernel(self, t: int) -> Array:
        x, z, log_widths = self.states[t - 1], self.states[t], self.meshes[t].log_widths
        if t not in self.left_out:
            return with_widths(self.densities.log_transition(t, x, z), log_widths)
        if (rest := self.left_out[t]).size:
            z, log_widths = np.append(z, rest.nodes), np.append(log_widths, rest.log_widths)
        order = np.argsort(z, kind="stable")
        log_densities = self.densities.log_transition(t, x, z[order])
        logs = with_widths(log_densities, log_widths[order])
        mend(logs, *sharp_peaks(log_densities, z[order])[:2])
        return logs.compress(order < self.meshes[t].size, axis=1) if rest.size else logs

    def push(self, t: int, log_masses: Array) -> Array:
        return log_product(self.log_kernel(t).T, log_masses)

    def pull(self, t: int, log_values: Array) -> Array:
        return log_product(self.log_kernel(t), log_values)

    def cells(self, t: int, at_least: int) -> Atoms:
        if t == 0 and self.densities.atoms is not None:
            return Atoms(self.states[0])
        return PanelCells(self.meshes[t], -(-at_least // self.meshes[t].size))

    def readout_cells(self, t: int) -> Atoms:
        if has_default_statistics(self.problem.model) and self.problem.columns.only_means:
            return Atoms(self.states[t])
        return self.cells(t, _READOUT_CELLS * max(ORDER, self.meshes[t].order) // ORDER)
