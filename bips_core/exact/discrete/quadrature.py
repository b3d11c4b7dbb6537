"""The filter of a one-dimensional model on ever finer and wider grids, whose differences give its error."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bips_core.errors import NoExactAnswer
from bips_core.exact.discrete.adaptation import adapted_grid
from bips_core.exact.discrete.densities import INITIAL_DRAWS, Densities
from bips_core.exact.discrete.grid import GridLattice, entries
from bips_core.exact.discrete.points import batch_error
from bips_core.exact.discrete.problem import Problem, Solution
from bips_core.exact.discrete.readout import Readout
from bips_core.numerics.arrays import Array

# Errors are relative to the statistic's spread; that of the log-likelihood is in units of √steps.
_TARGET = 3e-6
_TOLERATED = 0.01
_GRIDS, _FINER = 6, 1.35
_SAFETY = 1 / (_FINER - 1)  # the error over the last change, if it falls only as fast as the spacing
_OPTIONAL_ENTRIES = 2e8  # beyond the second, no larger grid is tried
_LARGEST_KERNEL = 1 << 24


class _Table(NamedTuple):
    """Each is (time, statistic), with the log-likelihood as a last statistic."""

    values: Array
    spreads: Array
    roughness: Array


class Quadrature:
    def __init__(self, problem: Problem) -> None:
        problem.limit_steps(10_000, "a quadrature grid")
        self.problem, self.densities = problem, Densities(problem)
        coarse = adapted_grid(self.densities)
        self.lattice = self._finer(coarse)
        self._first_two = coarse, self.lattice

    def lattices(self) -> Iterator[GridLattice]:
        """At least two grids."""
        yield from self._first_two
        lattice = self._first_two[-1]
        for _ in range(_GRIDS - 2):
            lattice = self._finer(lattice)
            if entries(lattice.windows) > _OPTIONAL_ENTRIES or _largest_kernel(lattice) > _LARGEST_KERNEL:
                return
            yield lattice

    @cached_property
    def solution(self) -> Solution:
        sampling = self._sampling_error()
        tables: list[_Table] = []
        for lattice in self.lattices():
            tables.append(self._table(lattice))
            if len(tables) == 1:
                continue
            values, spreads, roughness = tables[-1]
            errors = _SAFETY * np.abs(values - tables[-2].values)
            slack = 1e-13 * np.abs(values)
            if (errors <= _TARGET * spreads + 3 * roughness + sampling / 4 + slack).all():
                break
        else:
            # Convergence is slow and erratic, as where a density has a kink: two grids may agree by chance.
            errors = np.maximum(errors, np.abs(values - tables[-3:][0].values))
        errors += roughness + sampling + slack
        trusted = errors <= _TOLERATED * spreads + 2 * slack
        if not trusted[:, -1].any():
            raise NoExactAnswer(
                f"the grids do not converge: the log-likelihood is unsure by {errors[:, -1].min():.2g}"
            )
        values, errors = np.where(trusted, values, np.nan), np.where(trusted, errors, np.nan)
        method = self._method(lattice) + ("" if trusted.all() else "; NaN where the grids do not agree")
        return Solution(values[:, :-1], errors[:, :-1], values[:, -1], errors[:, -1], method)

    def _finer(self, lattice: GridLattice) -> GridLattice:
        windows = [window.widened(0.12, 0.15) for window in lattice.windows]
        return GridLattice(self.densities, [window.resized(_FINER * window.size) for window in windows])

    def _table(self, lattice: GridLattice) -> _Table:
        rows = []
        for t in self.problem.times:
            readout = lattice.readout(t)
            roughness = readout.roughness() if readout.continuous else np.zeros(len(readout.values))
            roughness += _beyond(lattice, t, readout)
            last = [[lattice.flow.log_likelihood[t]], [np.sqrt(t + 1)], [0.0]]
            rows.append(np.hstack([[readout.values, readout.spreads(), roughness], last]))
        return _Table(*np.stack(rows, axis=1))

    def _sampling_error(self) -> Array | float:
        """What comes of knowing the initial law only by a sample: the scatter of its batches' filters."""
        if not self._is_sampled():
            return 0.0
        lattice, times = self._first_two[0], self.problem.times
        flows = map(lattice.flow_from, np.log(self.densities.initial_shares(lattice.windows[0])))
        batches = [
            [[*lattice.readout(t, flow).values, flow.log_likelihood[t]] for t in times] for flow in flows
        ]
        return batch_error(np.array(batches))

    def _is_sampled(self) -> bool:
        atoms = self.densities.atoms
        return self.densities.draws is not None and (atoms is None or len(atoms) > 1)

    def _method(self, lattice: GridLattice) -> str:
        method = f"quadrature on up to {max(map(len, lattice.states))} nodes a step, against coarser grids"
        return method + (f"; the initial law from {INITIAL_DRAWS:,} draws" if self._is_sampled() else "")


def _largest_kernel(lattice: GridLattice) -> int:
    return max(entries(lattice.windows[t : t + 2]) for t in range(len(lattice.windows)))


def _beyond(lattice: GridLattice, t: int, readout: Readout) -> Array:
    """What one more unit of ξ at the window's open ends would add. It is large if a mean does not exist."""
    window = lattice.windows[t]
    ends = [end for end, closed in zip((0, -1), window.closed, strict=True) if not closed]
    at_ends = np.abs(readout.masses[ends]) @ np.abs(np.nan_to_num(readout.influence[ends]))
    return at_ends * len(readout.masses) / (window.high - window.low)
