"""The asymptotic variances of the Moran system on a diffusion, at a fixed M.

A step moves each particle, which gives it a gain g, and then runs the Moran process for a unit of time at the
rates ρ = g + shift. Let μ be the joint law of g and the new state, μ_s = μ e^(sg)/Z_s, and W = e^g/Z_1. For a
function u of the new state put φ_s = u e^((1 − s)g) Z_s/Z_1. The step adds to N times the variance

    E[Var(W u | the old state)] + ∫₀¹ μ_s ⊗ μ_s(|ρ(a)| (φ_s(a) − φ_s(b))²) ds.

As M grows, this is Del Moral and Miclo's 3.34. The moves and gains are the filter's own, which is called
with a quadrature rule in place of its draws.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bips_core.engine.block import Block
from bips_core.errors import ModelError, NoExactAnswer
from bips_core.exact.continuous.sinh_grid import SinhGrid
from bips_core.exact.discrete.mesh import gauss
from bips_core.exact.discrete.readout import Readout
from bips_core.interface.time_grid import Step
from bips_core.methods.continuous.moran_mesh import MeshMoran
from bips_core.numerics.arrays import Array
from bips_core.numerics.rng import keyed_rng
from bips_core.settings import Settings
from bips_core.theory.fluctuations import LARGEST, Variances
from bips_core.theory.mesh_lattice import MeshLattice, MeshProblem
from bips_core.theory.noise import NoiseCovariance
from bips_core.theory.propagation import carry
from bips_core.theory.system import System

_DEVIATIONS, _TIMES, _LOG_LARGEST = 6.5, 4, 100.0


class MoranFluctuations:
    """On one grid. The noise's quadrature points leave no node out, and are closer at each `level`."""

    def __init__(
        self,
        problem: MeshProblem,
        settings: Settings,
        initial: tuple[Array, Array],
        grid: SinhGrid,
        level: int,
    ) -> None:
        rng = keyed_rng(0, "theory")
        block = Block(problem.model, problem.record, settings, problem.output, rng, 1, 1, (), lambda *_: rng)
        self.problem, self.grid, self.filter = problem, grid, MeshMoran(block)
        self.steps = list(self.filter.grid())[: problem.steps]
        self.z = np.linspace(-_DEVIATIONS, _DEVIATIONS, 1 + 2 * int(_DEVIATIONS * self._density(level)))
        self.chances = np.exp(-0.5 * self.z**2) / np.exp(-0.5 * self.z**2).sum()
        self.noises: dict[int, NoiseCovariance] = {}
        law, moves, self.log_masses = grid.shared(initial[0][None], initial[1])[0], [], [0.0]
        for step in self.steps[1:]:
            move, self.noises[step.t], growth = self._step(step, law)
            law = law @ move
            moves.append(move)
            self.log_masses.append(self.log_masses[-1] + growth)
        self.lattice = MeshLattice(problem, initial, moves, np.zeros((len(moves), len(grid))), grid)

    def limit(self, t: int) -> tuple[Readout, float]:
        """The filter and the log-likelihood that the particles tend to at step t."""
        readout, _, log_total = self._readout(t)
        return readout, self.log_masses[t] + log_total

    def variances(self, settings: Settings) -> Variances:
        functions, own = {}, []
        for t in self.problem.times.tolist():
            (readout, tilt, _), cells = self._readout(t), self.lattice.readout_cells(t)
            fine = tilt[:, None] * np.column_stack([readout.influence, np.ones(len(tilt))])
            functions[t] = u = cells.averaged(fine)
            law, noise = self.lattice.flow.measure(t, predicted=True), self.noises.get(t)
            own.append((law + (noise.diagonal if noise else 0)) @ cells.averaged(fine**2) - (law @ u) ** 2)
            own[-1] -= (noise.left @ u * (noise.right @ u))[0] if noise else 0
        carried = carry(System(self.lattice, Settings(1)), self.noises, functions, full=False).variances
        found = np.array(own) + [carried[t] for t in functions]
        found = np.where(found < LARGEST, found.clip(0), np.nan)
        return Variances(found[:, :-1], np.empty((len(found), 0)), found[:, -1], np.zeros(len(found)), ())

    def _density(self, level: int) -> float:
        """Points for each standard deviation, from how far one carries a particle in the first step."""
        if len(self.steps) < 2:
            return 1.0
        ends, _ = self._moved(np.array([-0.5, 0.5]), self.steps[1])
        nodes = np.abs(np.diff(self.grid.places(ends.reshape(-1, 2)))).max()
        return float(np.clip(1.2 * nodes, 1.5 + level / 2, 30))

    def _moved(self, z: Array, step: Step) -> tuple[Array, Array]:
        """The new state and the gain, for each node and then each of these normals."""
        normals = _GivenNormals(np.tile(z, len(self.grid)))
        return self._call(self.filter.draw_move, normals, np.repeat(self.grid.nodes, len(z)), step)

    def _step(self, step: Step, law: Array) -> tuple[Array, NoiseCovariance, float]:
        """From the particles' law: the matrix of E[W; new node | old node], the step's noise, and log Z₁."""
        n, k = len(self.grid), len(self.z)
        ends, gains = self._moved(self.z, step)
        masses = np.outer(law, self.chances).ravel()
        mean = masses @ gains
        rates, gains = np.abs(gains + max(0.0, -mean)), (gains - mean).clip(-_LOG_LARGEST, _LOG_LARGEST)
        weights = np.exp(gains) / (total := masses @ np.exp(gains))
        events = np.zeros(len(masses))
        for s, length in zip(*gauss(_TIMES), strict=True):
            tilt = np.exp(s * gains)
            events += length * (rates * (masses @ tilt) + masses @ (rates * tilt)) / tilt

        nodes, shares = self.grid.stencils(ends.ravel())
        shares *= (weights.reshape(n, k) * self.chances).reshape(-1, 1)
        places = (nodes.reshape(n, -1) + n * np.arange(n)[:, None]).ravel()
        move = np.bincount(places, shares.ravel(), n * n).reshape(n, n)
        squares, crossed = (
            np.bincount(
                nodes.ravel(), (np.repeat(law, k) * values).repeat(nodes.shape[1]) * shares.ravel(), n
            )
            for values in (weights * (1 + events), 2 * rates)
        )
        after = law @ move
        return move, NoiseCovariance(squares - after, crossed[None], after[None]), np.log(total) + mean

    def _readout(self, t: int) -> tuple[Readout, Array, float]:
        """With data the estimates are weighed by e^H. Also gives that, scaled to mean one, and the scale."""
        cells = self.lattice.readout_cells(t)
        masses, logs = cells.spread(self.lattice.flow.measure(t, predicted=True)), np.zeros(len(cells.states))
        if t and self.filter.sensor.observed:
            logs = self._call(self.filter.compute_weights, None, cells.states.copy(), self.steps[t])
        tilt = np.exp(logs - logs.max())
        total = masses @ tilt
        readout = Readout(self.problem, t, cells.states, masses * tilt, cells.widths)
        return readout, tilt / total, np.log(total) + logs.max()

    def _call(self, method: Callable[..., Any], rng: Any, points: Array, step: Step) -> Any:
        try:
            return method(rng, points.reshape(len(points), *self.problem.sample.shape[1:]), step)
        except ModelError as error:
            reason = (
                error.__cause__ if isinstance(error.__cause__, NoExactAnswer) else f"on the grid, {error}"
            )
            raise NoExactAnswer(str(reason)) from error


class _GivenNormals:
    """Stands in for a random generator that is asked for one normal for each particle, and nothing else."""

    _REFUSAL = "moran has a formula only where one Brownian motion drives the move"

    def __init__(self, normals: Array) -> None:
        self.left = normals

    def standard_normal(self, shape: Any) -> Array:
        count = int(np.prod(shape))
        if count > len(self.left):
            raise NoExactAnswer(self._REFUSAL)
        given, self.left = self.left[:count], self.left[count:]
        return given.reshape(shape)

    def __getattr__(self, name: str) -> Any:
        raise NoExactAnswer(self._REFUSAL)
