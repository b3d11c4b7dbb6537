"""A continuous-time method at a fixed M, as a discrete model on a chain's states or on a grid's nodes."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import numpy as np

from bips_core.engine.estimates import named_values
from bips_core.errors import NoExactAnswer
from bips_core.exact.continuous.sinh_grid import SinhGrid
from bips_core.exact.discrete.cells import Atoms
from bips_core.exact.discrete.lattice import ForwardPass, Lattice
from bips_core.exact.discrete.problem import Problem
from bips_core.exact.discrete.readout import Readout
from bips_core.interface.checked_model import CheckedModel
from bips_core.interface.probe import sample_states
from bips_core.numerics.arrays import Array

_PARTS, _READOUT_PARTS = 8, 32  # cells for each node


class MeshProblem(Problem):
    """Its times are steps. Every output, the log-likelihood too, is taken on arrival at its step."""

    counts_own_weight: ClassVar[bool] = False

    @cached_property
    def sample(self) -> Array:
        return sample_states(self.model)

    def statistics(self, t: int, x: Array) -> Array:
        states = x.reshape(len(x), *self.sample.shape[1:]).copy()
        return np.array(list(named_values(CheckedModel(self.model), "statistics", None, states).values())).T


class RowProblem(MeshProblem):
    """Its steps are the rows, whose outputs are taken as in discrete time."""

    counts_own_weight: ClassVar[bool] = True


@dataclass(frozen=True)
class _SignedPass(ForwardPass):
    """A grid's masses come from interpolation, so some are negative and they have no logs."""

    predicted: Array
    weighted: Array

    def measure(self, t: int, predicted: bool) -> Array:
        return (self.predicted if predicted else self.weighted)[t]


class MeshLattice(Lattice):
    """Step t weighs by `log_weights[t]`, and `moves[t]` then leads to the next. A chain has no `grid`.

    `initial` is the initial law as points and their masses.
    """

    def __init__(
        self,
        problem: MeshProblem,
        initial: tuple[Array, Array],
        moves: list[Array],
        log_weights: Array,
        grid: SinhGrid | None = None,
    ) -> None:
        self.problem, self.initial, self.moves, self.grid = problem, initial, moves, grid
        self.log_weights = np.pad(log_weights, ((0, problem.steps - len(log_weights)), (0, 0)))
        self.is_finite = grid is None
        self.states = [initial[0] if grid is None else grid.nodes] * problem.steps

    def kernel(self, t: int) -> Array:
        return self.moves[t - 1]

    def cells(self, t: int, at_least: int) -> Atoms:
        return Atoms(self.states[t]) if self.grid is None else _grid_cells(self.grid, _PARTS)

    def readout_cells(self, t: int) -> Atoms:
        if self.grid is None:
            return Atoms(self.states[t])
        if t or (not self.problem.predicted and self.log_weights[0].any()):
            return _grid_cells(self.grid, _READOUT_PARTS)
        return _InitialAtoms(*self.initial, len(self.grid))

    def readout(self, t: int) -> Readout:
        cells, masses = self.readout_cells(t), self.flow.measure(t, self.problem.predicted)
        return Readout(self.problem, t, cells.states, cells.spread(masses), cells.widths)

    @cached_property
    def flow(self) -> ForwardPass:
        (points, masses), peaks = self.initial, self.log_weights.max(axis=1, keepdims=True)
        weights, totals = np.exp(self.log_weights - peaks), np.empty(len(peaks))
        predicted, weighted = np.empty((2, *weights.shape))
        predicted[0] = masses if self.grid is None else self.grid.shared(points[None], masses)[0]
        for t, row in enumerate(weights):
            if t:
                predicted[t] = weighted[t - 1] @ self.moves[t - 1]
            totals[t] = predicted[t] @ row
            weighted[t] = predicted[t] * row / totals[t]
        if not (totals > 0).all():
            raise NoExactAnswer("the weights are too uneven for floating point")
        growth = np.log(totals) + peaks[:, 0]
        reached: Any = np.log(predicted) if self.grid is None else np.zeros_like(predicted)
        ratios: Any = self.log_weights - growth[:, None]
        log_likelihood = growth.cumsum() - (0 if self.problem.counts_own_weight else growth)
        return _SignedPass(reached, ratios, log_likelihood, [], predicted, weighted)


class _GridCells(Atoms):
    """Equal parts of each node's share of the line. Values pass by the grid's own interpolation."""

    def __init__(self, grid: SinhGrid, parts: int) -> None:
        u = (grid.u[:, None] + grid.du * (np.arange(0.5, parts) / parts - 0.5)).ravel()
        self.states = grid.centre + grid.scale * np.sinh(u)
        self.widths = grid.scale * np.cosh(u) * grid.du / parts
        self._interpolation = grid.shared(self.states[:, None], np.ones(1))
        self._spreading = self._interpolation / self._interpolation.sum(axis=0)

    def bounded(self, values: Array) -> Array:
        return (self._interpolation @ values).clip(values.min(), values.max())

    def spread(self, masses: Array) -> Array:
        return self._spreading @ masses

    def gathered(self, masses: Array) -> Array:
        return self._interpolation.T @ masses

    def averaged(self, functions: Array) -> Array:
        return self._spreading.T @ functions


_grid_cells = lru_cache(8)(_GridCells)


class _InitialAtoms(Atoms):
    """The initial law need have no density, so the outputs of step 0 are read from its own points."""

    def __init__(self, points: Array, masses: Array, nodes: int) -> None:
        self.states, self.masses, self.nodes = points, masses, nodes
        self.widths = np.gradient(points) if len(points) > 1 and (np.diff(points) > 0).all() else None

    def spread(self, masses: Array) -> Array:
        return self.masses

    def averaged(self, functions: Array) -> Array:
        return np.tile(self.masses @ functions, (self.nodes, 1))
