"""A diffusion's weights and steps on a lattice.

The mass of each node is sent through the particles' own scheme, with a quadrature rule in place of the
noise. So the same code gives the true filter, on a record's fine mesh, and each M's discretised one.
"""

from functools import cache

import numpy as np

from bips_core.errors import NoExactAnswer
from bips_core.exact.continuous.masses import Diagonals
from bips_core.exact.continuous.sinh_grid import SinhGrid
from bips_core.interface.model import Diffusion
from bips_core.methods.continuous.moves import DiffusionMoves, most_exact_moves
from bips_core.methods.continuous.weights import Sensor
from bips_core.numerics.arrays import Array


class Scheme:
    """With no `name`, the most exact scheme is used."""

    def __init__(
        self, model: Diffusion, columns: int, state_shape: tuple[int, ...], name: str | None
    ) -> None:
        self.model, self.name, self.state_shape = model, name, state_shape
        self.sensor = Sensor(model, columns)
        self.terms = cache(self._terms)
        self._unseen_drift = cache(lambda lattice: lattice.unseen(self.drift))
        self.coefficients = of = DiffusionMoves(model, "euler", 1.0).coefficients
        if of.motions > 1 and not of.constant and name not in (None, "euler"):
            raise NoExactAnswer(f"the grid follows {name} steps for one Brownian motion only")

    def is_defined(self, points: Array) -> Array:
        values = [self.drift(points), self.sensor.values(0, self._states(points)) ** 2, self.noise(points)]
        return np.isfinite(np.column_stack(values)).all(axis=1)

    def _terms(self, lattice: SinhGrid) -> Array:
        def of_points(points: Array) -> Array:
            return self.sensor.terms(self._states(points)).T

        return (of_points(lattice.nodes) + lattice.unseen(of_points)).T

    def move(self, lattice: SinhGrid, dt: float, deviations: float) -> Diagonals:
        """The noise is followed out to so many standard `deviations`."""
        model, x = self.model, self._states(lattice.nodes)
        moves = most_exact_moves(model, dt) if self.name is None else DiffusionMoves(model, self.name, dt)
        noise = self.noise(lattice.nodes)
        sizes = np.linalg.norm(noise, axis=1, keepdims=True)
        directions = np.divide(noise, sizes, out=np.zeros_like(noise), where=sizes > 0)
        # The trapezoid rule, with points so close that their images leave no node out. With few points, the
        # density ripples wherever one of them passes from one node's stencil to the next.
        nodes_per_sd = (sizes[:, 0] * dt**0.5 / np.gradient(lattice.nodes)).max()
        z = np.linspace(
            -deviations, deviations, 1 + 2 * int(deviations * np.clip(1.5 * nodes_per_sd, 16, 125))
        )
        increments = dt**0.5 * directions[:, None, :] * z[:, None]
        starts = np.repeat(x, len(z), axis=0)
        ends = moves.driven_by(0, starts, increments.reshape(moves.coefficients.increment_shape(len(starts))))
        ends = np.where(np.isnan(ends), starts, ends).reshape(len(x), len(z))
        density = np.exp(-0.5 * z * z)
        return Diagonals(lattice.shared(ends + dt * self._unseen_drift(lattice), density / density.sum()))

    def _states(self, points: Array) -> Array:
        return points.reshape(len(points), *self.state_shape)

    def drift(self, points: Array) -> Array:
        return self.coefficients.drift(0, self._states(points)).reshape(-1, 1)

    def noise(self, points: Array) -> Array:
        """Each state's coefficients of the Brownian motions: (n, k)."""
        of = self.coefficients
        b = of.noise(0, self._states(points))
        return np.column_stack([of.push(b, unit) for unit in of.unit_increments(len(points), 1.0)])
