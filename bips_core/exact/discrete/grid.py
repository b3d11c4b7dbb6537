"""A one-dimensional model as a finite one, on a quadrature rule for each step."""

from itertools import pairwise
from typing import Any

import numpy as np

from bips_core.engine.estimates import has_default_statistics
from bips_core.exact.discrete.densities import Densities
from bips_core.exact.discrete.lattice import Cells, Lattice, small_exp
from bips_core.exact.discrete.window import Window, interpolation
from bips_core.numerics.arrays import Array

_KEPT_ENTRIES = 1 << 23  # of kernels, 64 MB
_READOUT_CELLS = 8192


def entries(windows: list[Window]) -> int:
    """How many values of the transition density one pass needs."""
    return sum(before.size * after.size for before, after in pairwise(windows))


class GridLattice(Lattice):
    """A window need only cover what the weights leave, so the rows of a kernel may sum to less than one."""

    def __init__(self, densities: Densities, windows: list[Window]) -> None:
        self.problem, self.densities, self.windows = densities.problem, densities, windows
        self.states = [window.nodes for window in windows]
        if densities.atoms is not None:
            self.states[0] = densities.atoms
        if densities.draws is None:
            self.log_initial = densities.log_initial(self.states[0]) + windows[0].log_widths
        else:
            self.log_initial = np.log(densities.initial_shares(windows[0]).mean(axis=0))
        self._kernels: dict[int, Array] = {}
        self._keeps_all = entries(windows) <= _KEPT_ENTRIES

    def kernel(self, t: int) -> Array:
        if t not in self._kernels:
            if not self._keeps_all:
                self._kernels.clear()
            self._kernels[t] = small_exp(self.log_kernel(t, slice(None), slice(None)))
        return self._kernels[t]

    def log_kernel(self, t: int, rows: Any, columns: Any) -> Array:
        logs = self.densities.log_transition(t, self.states[t - 1][rows], self.states[t][columns])
        logs += self.windows[t].log_widths[columns]
        return logs

    def cells(self, t: int, at_least: int) -> Cells:
        if t == 0 and self.densities.atoms is not None:
            return Cells(self.states[0])
        window = self.windows[t]
        parts = -(-at_least // window.size)
        return Cells(window.resized(window.size * parts).nodes, interpolation(window.size, parts))

    def readout_cells(self, t: int) -> Cells:
        output = self.problem.output
        smooth = has_default_statistics(self.problem.model) and not output.cdf and not output.quantiles
        return Cells(self.states[t]) if smooth else self.cells(t, _READOUT_CELLS)
