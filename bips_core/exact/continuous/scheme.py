"""A diffusion's weights and steps on a lattice.

The mass of each node is sent through the particles' own scheme, with a quadrature rule in place of the
noise. So the same code gives the true filter, on a record's fine mesh, and each M's discretised one.
"""

from collections.abc import Callable
from functools import cache, lru_cache, partial

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from bips_core.errors import NoExactAnswer
from bips_core.exact.continuous.jumps import GridJumps
from bips_core.exact.continuous.masses import Diagonals, Moves, StepByStep
from bips_core.exact.continuous.sinh_grid import SinhGrid
from bips_core.exact.continuous.solver_steps import SolverSteps
from bips_core.exact.continuous.weights import log_weights
from bips_core.interface.model import Diffusion, has_jumps, timed
from bips_core.methods.continuous.coefficients import When, later
from bips_core.methods.continuous.moves import DiffusionMoves, most_exact_moves
from bips_core.methods.continuous.weights import Sensor
from bips_core.numerics.arrays import Array

_FEW_POINTS = {0.3: hermegauss(3), 1.0: hermegauss(5)}  # for a step whose noise is under so many nodes
_STEP_WORK = 1500  # for each node of a move that is made anew, in products


class Scheme:
    """With no `name`, the most exact scheme is used. The model is tried for its domain at the `times`."""

    def __init__(
        self, model: Diffusion, columns: int, state_shape: tuple[int, ...], times: Array, name: str | None
    ) -> None:
        self.model, self.state_shape = model, state_shape
        self.times = times.tolist() if timed(model) else [None]
        self.sensor, self.jumps = (
            Sensor(model, columns),
            GridJumps(model, state_shape) if has_jumps(model) else None,
        )
        self.is_timed = bool(timed(model) - {self.sensor.name})
        self.has_terms = not self.sensor.is_timed and self.sensor.name != "log_likelihood"
        self.terms = cache(self._terms)
        self._unseen_drift = cache(
            lambda lattice: 0.0 if "drift" in timed(model) else lattice.unseen(self.drift)
        )
        self._stencils = lru_cache(maxsize=1)(self._new_stencils)
        self._moves = most_exact_moves(model, 1.0) if name is None else DiffusionMoves(model, name, 1.0)
        self.coefficients = of = self._moves.coefficients
        if of.motions > 1 and not of.constant and name not in (None, "euler"):
            raise NoExactAnswer(f"the grid follows {name} steps for one Brownian motion only")
        if of.motions > 1 and "diffusion" in timed(model) and name == "heun":
            raise NoExactAnswer(
                "the grid follows heun steps for one Brownian motion only, if its noise changes"
            )

    def values(self, points: Array) -> Array:
        """A row for each point, of all the coefficients."""
        values = [function(points, when) for function in (self.drift, self.noise) for when in self.times]
        if self.sensor.name != "log_likelihood":
            values += [self.sensor.terms(self._states(points), when).T for when in self.times]
        return np.column_stack(values + [self.jumps.rates(points, when) for when in self.times if self.jumps])

    def is_defined(self, points: Array) -> Array:
        return np.all(np.isfinite(self.values(points)), axis=1)

    def _terms(self, lattice: SinhGrid) -> Array:
        def of_points(points: Array) -> Array:
            return self.sensor.terms(self._states(points)).T

        return (of_points(lattice.nodes) + lattice.unseen(of_points)).T

    def weights(self, lattice: SinhGrid, table: SolverSteps) -> Callable[..., Array]:
        """`log_weights` of the nodes."""
        terms = self.terms(lattice) if self.has_terms else None
        return partial(log_weights, self.sensor, self._states(lattice.nodes), table, terms=terms)

    def moves(self, lattice: SinhGrid, table: SolverSteps, deviations: float, version: int = 0) -> Moves:
        """The noise is followed out to so many standard `deviations`. `version` is that of the jumps."""
        if self.is_timed or (table.own_lengths and np.ptp(table.lengths) > 1e-9 * table.dt):
            return StepByStep(partial(self.moved, lattice, deviations, version), _STEP_WORK * len(lattice))
        return Diagonals(self.matrix(lattice, table.dt, deviations, version=version))

    def matrix(
        self, lattice: SinhGrid, dt: float, deviations: float, when: When = None, version: int = 0
    ) -> Array:
        matrix = lattice.shared(*self._images(lattice, dt, deviations, when, few=False))
        return matrix @ self.jumps.matrix(lattice, dt, later(when, dt / 2), version) if self.jumps else matrix

    def moved(
        self,
        lattice: SinhGrid,
        deviations: float,
        version: int,
        vector: Array,
        when: float,
        dt: float,
        backward: bool,
    ) -> Array:
        """The product of a vector and one step's matrix, which is never formed."""
        key = (when, dt) if self.is_timed else (None, float(f"{dt:.11g}"))
        nodes, shares = self._stencils(lattice, deviations, *key)
        if not backward:
            vector = np.bincount(nodes.ravel(), (shares * vector[:, None]).ravel(), len(vector))
        if self.jumps:
            vector = self.jumps.applied(lattice, dt, when + dt / 2, version, vector, backward=backward)
        return np.einsum("nk,nk->n", shares, vector[nodes]) if backward else vector

    def _new_stencils(
        self, lattice: SinhGrid, deviations: float, when: When, dt: float
    ) -> tuple[Array, Array]:
        ends, masses = self._images(lattice, dt, deviations, when, few=True)
        nodes, shares = lattice.stencils(ends.ravel())
        return nodes.reshape(len(ends), -1), (shares.reshape(*ends.shape, -1) * masses[:, None]).reshape(
            len(ends), -1
        )

    def _images(
        self, lattice: SinhGrid, dt: float, deviations: float, when: When, *, few: bool
    ) -> tuple[Array, Array]:
        """Where the points of a quadrature rule take each node, (node, point), and their masses."""
        x, noise = self._states(lattice.nodes), self.noise(lattice.nodes, when)
        sizes = np.sqrt((noise * noise).sum(axis=1, keepdims=True))
        directions = np.divide(noise, sizes, out=np.full_like(noise, noise.shape[1] ** -0.5), where=sizes > 0)
        # The trapezoid rule, with points so close that their images leave no node out. With few points, the
        # density ripples wherever one of them passes from one node's stencil to the next.
        nodes_per_sd = (sizes[:, 0] / lattice.widths).max() * dt**0.5
        z, density = next(
            (rule for most, rule in _FEW_POINTS.items() if few and nodes_per_sd < most), (None, None)
        )
        if z is None:
            count = int(deviations * np.clip(1.5 * nodes_per_sd, 2 if few else 16, 125))
            density = np.exp(-0.5 * (z := np.linspace(-deviations, deviations, 1 + 2 * count)) ** 2)
        increments = dt**0.5 * directions[:, None, :] * z[:, None]
        starts = np.repeat(x, len(z), axis=0)
        ends = self._moves.driven_by(
            0, starts, increments.reshape(self.coefficients.increment_shape(len(starts))), when, dt
        )
        ends = np.where(np.isnan(ends), starts, ends).reshape(len(x), len(z))
        return ends + dt * self._unseen_drift(lattice), density / density.sum()  # type: ignore[union-attr]

    def _states(self, points: Array) -> Array:
        return points.reshape(len(points), *self.state_shape)

    def drift(self, points: Array, when: When = None) -> Array:
        return self.coefficients.drift(0, self._states(points), when).reshape(-1, 1)

    def noise(self, points: Array, when: When = None) -> Array:
        """Each state's coefficients of the Brownian motions: (n, k)."""
        of = self.coefficients
        b = of.noise(0, self._states(points), when)
        rows = b.reshape(1 if of.constant else len(points), of.motions)
        return np.broadcast_to(rows, (len(points), of.motions))
