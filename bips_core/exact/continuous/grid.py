"""The filter of any one-dimensional diffusion, on a grid that is refined and widened until it settles.

The mass of each node is sent through the particles' own scheme, with a quadrature rule in place of the
noise. So the same code gives the true filter, on a record's fine mesh, and each M's discretised one.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import csr_array

from bips_core.engine.estimates import named_values
from bips_core.errors import ModelError, NoExactAnswer
from bips_core.exact.continuous.initial_law import TRIMMED, InitialLaw
from bips_core.exact.continuous.lattice import Lattice
from bips_core.exact.continuous.masses import Diagonals, propagate
from bips_core.exact.continuous.timetable import Solution, Timetable
from bips_core.interface.calls import Calls
from bips_core.interface.model import Diffusion
from bips_core.interface.record import Record
from bips_core.methods.continuous.moves import DiffusionMoves, most_exact_moves, pilot_paths
from bips_core.methods.continuous.weights import Sensor
from bips_core.numerics.arrays import Array
from bips_core.settings import Output

_FIRST_SPACING, _REFINING, _WIDENING = 0.08, 1.4, 0.2  # in u, and from one grid to the next
_MOST_NODES, _MOST_WORK = 2500, 3e9  # work is counted in products
_SMOOTH_TOLERANCE, _ROUGH_TOLERANCE, _USELESS = 1e-6, 1e-3, 0.03
_MOST_FROM_TAILS = 0.5  # of the log-likelihood; below it, other draws show the error


class GridFilter:
    def __init__(self, model: Diffusion, record: Record, output: Output) -> None:
        self.model, self.output, self.sensor = model, output, Sensor(model, record.columns)
        try:
            paths = pilot_paths(model, record.horizon)
        except ModelError as error:
            raise NoExactAnswer(f"no grid could be laid: {error}") from error
        self.state_shape, self.initial = paths.shape[2:], InitialLaw(model, paths[0])
        self.coefficients = DiffusionMoves(model, "euler", 1.0).coefficients
        ordered = np.sort(paths.reshape(paths.shape[:2]), axis=1)
        low, high = ordered[:, 5].min(), ordered[:, -6].max()
        self.centre, self.scale = float(np.median(paths)), float(high - low) / 2 or 1.0
        reach = np.maximum(np.abs(np.array([paths.min(), paths.max()]) - self.centre), self.scale)
        self.reach = np.arcsinh(2 * reach / self.scale)

    def solve(
        self, table: Timetable, scheme: str | None, coarser: Sequence[Timetable] = ()
    ) -> tuple[Solution, Solution]:
        """The solution and its error. With no `scheme`, the most exact one is used."""
        found: list[tuple[Lattice, Solution, Array]] = []
        gap = np.inf
        for lattice in self._lattices():
            move = self._move(lattice, scheme, table.dt)
            if len(found) >= 2 and move.entries * len(table.spans) > _MOST_WORK:
                break
            found.append((lattice, *self._run(lattice, move, table, 0)))
            if len(found) >= 2:
                (_, before, old_gauges), (_, solution, gauges) = found[-2:]
                gap, error = np.abs(gauges - old_gauges).max(), solution.distance(before)
                sizes = np.maximum(np.abs(solution.estimates).max(axis=0), 1.0)
                if gap < _SMOOTH_TOLERANCE and (error.estimates < _ROUGH_TOLERANCE * sizes).all():
                    break
        if not (gap < _USELESS and np.isfinite(error.estimates).all()):
            raise NoExactAnswer("the grid solution does not settle as the grid is refined and widened")
        # Coarser steps, other initial draws and other atoms are tried together, on the cheaper grid.
        lattice = found[-2][0]
        others = [
            self._run(lattice, self._move(lattice, scheme, other.dt), other, version)[0]
            for version, other in enumerate(coarser or [table], 1)
        ]
        if self.initial.is_drawn:  # every set of draws ends at about the same place in the tails
            trimmed, _ = self._run(lattice, self._move(lattice, scheme, table.dt), table, TRIMMED)
            if not before.distance(trimmed).log_likelihood.max() < _MOST_FROM_TAILS:
                raise NoExactAnswer("the data lie far in the initial law's tail; give an initial_log_density")
        return solution, error.plus(before.distance(*others))

    def _lattices(self) -> Iterator[Lattice]:
        """Each is both finer and wider than the last, so that their difference shows either fault."""
        spacing, reach = _FIRST_SPACING, self.reach
        while reach.sum() / spacing < _MOST_NODES:
            u = spacing * np.arange(-np.ceil(reach[0] / spacing), np.ceil(reach[1] / spacing) + 1)
            x = Lattice(self.centre, self.scale, u).nodes.reshape(len(u), *self.state_shape)
            values = [self.coefficients.drift(0, x), self.sensor.values(0, x) ** 2, self._noise(x)]
            undefined = u[~np.isfinite(np.column_stack(values)).all(axis=1)]
            above = undefined[undefined >= 0].min(initial=np.inf)
            u = u[(u > undefined[undefined <= 0].max(initial=-np.inf)) & (u < above)]
            if len(u) > 2:
                yield Lattice(self.centre, self.scale, u)
            spacing, reach = spacing / _REFINING, reach + _WIDENING

    def _noise(self, x: Array) -> Array:
        """Each state's coefficients of the Brownian motions: (n, k)."""
        of = self.coefficients
        b = of.noise(0, x)
        return np.column_stack([of.push(b, unit) for unit in of.unit_increments(len(x), 1.0)])

    def _move(self, lattice: Lattice, scheme: str | None, dt: float) -> Diagonals:
        moves = most_exact_moves(self.model, dt) if scheme is None else DiffusionMoves(self.model, scheme, dt)
        of, x = moves.coefficients, lattice.nodes.reshape(len(lattice), *self.state_shape)
        if of.motions > 1 and not of.constant and scheme not in (None, "euler"):
            raise NoExactAnswer(f"the grid follows {scheme} steps for one Brownian motion only")
        noise = self._noise(x)
        sizes = np.linalg.norm(noise, axis=1, keepdims=True)
        directions = np.divide(noise, sizes, out=np.zeros_like(noise), where=sizes > 0)
        # The trapezoid rule, with points so close that their images leave no node out. With few points, the
        # density ripples wherever one of them passes from one node's stencil to the next.
        nodes_per_sd = (sizes[:, 0] * dt**0.5 / np.gradient(lattice.nodes)).max()
        z = np.linspace(-8, 8, 1 + 2 * int(np.clip(12 * nodes_per_sd, 128, 1000)))
        increments = dt**0.5 * directions[:, None, :] * z[:, None]
        starts = np.repeat(x, len(z), axis=0)
        ends = moves.driven_by(0, starts, increments.reshape(of.increment_shape(len(starts))))
        ends = np.where(np.isnan(ends), starts, ends).reshape(len(x), len(z))
        density = np.exp(-0.5 * z * z)
        return Diagonals(lattice.shared(ends, density / density.sum()))

    def _run(
        self, lattice: Lattice, move: Diagonals, table: Timetable, version: int
    ) -> tuple[Solution, Array]:
        """The solution, and smooth quantities of order one by which to tell whether it has settled."""
        terms = self.sensor.terms(lattice.nodes.reshape(len(lattice), *self.state_shape))
        points, shares = self.initial.atoms(lattice, version)
        masses, log_likelihood = propagate(lattice.shared(points[None], shares)[0], move, terms, table)
        relative = np.arcsinh(log_likelihood)
        gauges = np.column_stack([masses @ lattice.u, masses @ lattice.u**2, relative])
        estimates = self._estimates(*lattice.atoms(staggered=version > 0), masses)
        if (at_start := table.stops == 0).any():  # the initial law need have no density
            estimates[at_start] = self._estimates(points, csr_array(shares[:, None]), np.ones((1, 1)))
        return Solution(estimates, log_likelihood), gauges

    def _estimates(self, points: Array, spread: csr_array, masses: Array) -> Array:
        """Statistics need not be smooth, so each row of `masses` is spread over many points."""
        states = points.reshape(len(points), *self.state_shape)
        values = np.column_stack(list(named_values(Calls(self.model), "statistics", None, states).values()))
        # A statistic such as log x may be undefined where the grid reaches and the signal does not.
        undefined = ~np.isfinite(values)
        values[undefined] = 0.0
        means = masses @ (spread.T @ values)
        if undefined.any():
            means[np.abs(masses @ (spread.T @ undefined)) > 1e-6] = np.nan
        if not self.output.cdf and not self.output.quantiles:
            return means
        order, rows = np.argsort(values[:, 0], kind="stable"), []
        order = order[~undefined[order, 0]]
        first = values[order, 0]
        tied = np.r_[len(first) == 1, np.diff(first) == 0]  # a value that is shared has mass of its own
        for row in masses:
            atoms = (spread @ row)[order]
            below = atoms.cumsum() - 0.5 * atoms * ~tied
            cdf = np.clip(np.interp(self.output.cdf, first, below, 0, 1), 0, 1)
            rows.append(np.r_[cdf, np.interp(self.output.quantiles, np.maximum.accumulate(below), first)])
        return np.column_stack([means, rows])
