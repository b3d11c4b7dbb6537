"""The filter of any one-dimensional diffusion, on a grid that is refined and widened until it settles."""

from collections.abc import Iterator, Sequence
from functools import cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from bips_core.errors import ModelError, NoExactAnswer
from bips_core.exact.continuous.excursions import excursions
from bips_core.exact.continuous.initial_law import TRIMMED, InitialLaw
from bips_core.exact.continuous.jumps import require_continuity
from bips_core.exact.continuous.masses import Moves, propagate
from bips_core.exact.continuous.readout import Readout
from bips_core.exact.continuous.scheme import Scheme
from bips_core.exact.continuous.sinh_grid import SinhGrid
from bips_core.exact.continuous.solver_steps import Solution, SolverSteps
from bips_core.exact.continuous.weights import log_weights
from bips_core.interface.model import Diffusion
from bips_core.interface.record import ContinuousRecord
from bips_core.methods.continuous.moves import pilot_paths
from bips_core.numerics.arrays import Array
from bips_core.settings import Output

_FIRST_SPACING, _REFINING, _WIDENING = 0.08, 1.4, 0.2  # in u, and from one grid to the next
_GOLDEN = (5**0.5 - 1) / 2
_FAR = 8  # in u: the search for what a grid leaves out goes about 3000 times as far
_UNBOUNDED = 2  # in u: how much further, about seven times, where that search has no bound to go by
_RETRIES = 5  # each with grids that are e times as wide
_FIRST_DEVIATIONS, _MORE_DEVIATIONS, _MOST_DEVIATIONS = 8.0, 1.15, 36.0  # of one step's noise
_JUMPING_GAIN, _DEEP_GAIN = 20.0, 500.0  # that could pay for a step beyond those, and revive what underflows
_MOST_NODES, _MOST_WORK = 2500, 3e9  # work is counted in products
_SMOOTH_TOLERANCE, _ROUGH_TOLERANCE, _ALARM, _USELESS = 1e-6, 1e-3, 3e-5, 0.03
_SAFETY = 1 / (_REFINING - 1)  # the error over the last change, if it falls only as fast as the spacing
_MOST_FROM_TAILS = 0.5  # of the log-likelihood; below it, other draws show the error


class _Grid(NamedTuple):
    lattice: SinhGrid
    deviations: float


class _Run(NamedTuple):
    grid: _Grid
    move: Moves
    masses: Array
    solution: Solution

    def gap(self, other: "_Run") -> float:
        """The difference in smooth quantities of order one, by which to tell whether grids agree."""
        return float(np.abs(self._gauges() - other._gauges()).max())

    def _gauges(self) -> Array:
        u = self.grid.lattice.u
        return np.column_stack(
            [self.masses @ u, self.masses @ u**2, np.arcsinh(self.solution.log_likelihood)]
        )


class GridFilter:
    def __init__(
        self, model: Diffusion, record: ContinuousRecord, output: Output, start: Diffusion | None = None
    ) -> None:
        horizon = max([record.horizon, *(t for t in output.times if t > record.span[1])])
        try:
            self.paths = paths = pilot_paths(model, horizon, start)
        except ModelError as error:
            raise NoExactAnswer(f"no grid could be laid: {error}") from error
        self.state_shape = paths.shape[2:]
        # Every M asks for the same lattices, and for the same values on them.
        self.scheme = cache(
            partial(Scheme, model, record.columns, self.state_shape, np.linspace(0, horizon, 17))
        )
        self._lattice = cache(self._new_lattice)
        self.initial, self.readout = (
            InitialLaw(start or model, paths[0]),
            Readout(model, output, self.state_shape),
        )
        ordered = np.sort(paths.reshape(paths.shape[:2]), axis=1)
        low, high = ordered[:, 5].min(), ordered[:, -6].max()
        self.centre, self.scale = float(np.median(paths)), float(high - low) / 2 or 1.0
        reach = 2 * np.maximum(np.abs(np.array([paths.min(), paths.max()]) - self.centre), self.scale)
        self.reach = np.arcsinh(np.maximum(reach, self.initial.reach(self.centre)) / self.scale)

    def solve(
        self, table: SolverSteps, scheme_name: str | None, coarser: Sequence[SolverSteps] = ()
    ) -> tuple[Solution, Solution]:
        """The solution and its error. With no scheme, the most exact one is used."""
        scheme = self.scheme(scheme_name)
        if scheme.jumps:
            self._require_continuity(scheme, table)
            scheme.jumps.require_no_rare_sizes(np.quantile(self.paths, [0.1, 0.5, 0.9]))
        for wider in range(_RETRIES):
            runs, error = self._settled(scheme, table, self.reach + wider)
            beyond = self._beyond(scheme, table, runs)
            if beyond is not None:
                break
        else:
            raise NoExactAnswer("the solution does not settle: states beyond the widest grid could matter")
        last, (grid, move, _, before) = runs[-1], runs[-2]
        # Coarser steps, other initial draws and other atoms are tried together, on the cheaper grid.
        tables = [*(coarser or [table]), *[table] * (2 if scheme.jumps else 0)]
        others = [
            self._run(
                scheme, grid, other, move if other is table and not scheme.jumps else None, version
            ).solution
            for version, other in enumerate(tables, 1)
        ]
        if self.initial.is_drawn:  # every set of draws ends at about the same place in the tails
            trimmed = self._run(scheme, grid, table, move, TRIMMED).solution
            if not before.distance(trimmed).log_likelihood.max() < _MOST_FROM_TAILS:
                raise NoExactAnswer("the data lie far in the initial law's tail; give an initial_log_density")
        rough = self.readout.roughness(last.grid.lattice, last.masses, last.solution.estimates)
        rough[_at_start(table)] = 0.0
        error = error.plus(beyond).plus(change := before.distance(*others))
        error = error.plus(change) if scheme.jumps else error  # a few sets of draws may agree by chance
        return last.solution, Solution(error.estimates + rough, error.log_likelihood)

    def _require_continuity(self, scheme: Scheme, table: SolverSteps) -> None:
        jumps, rows = scheme.jumps, np.array([*(table.observed or ())][:64], int)
        assert jumps is not None

        def likelihoods(points: Array) -> Array:
            return np.exp(log_weights(scheme.sensor, points.reshape(-1, *self.state_shape), table, rows))

        functions: list[Any] = [
            scheme.values,
            partial(jumps.landings, draws=64),
            lambda x: self.readout.statistics(x)[0],
        ]
        require_continuity(self.paths, functions + [likelihoods] * bool(len(rows)))

    def _settled(self, scheme: Scheme, table: SolverSteps, reach: Array) -> tuple[list[_Run], Solution]:
        runs: list[_Run] = []
        for grid in self.grids(scheme, reach):
            move = scheme.moves(grid.lattice, table, grid.deviations)
            if len(runs) >= 2 and move.entries * len(table.spans) > _MOST_WORK:
                break
            runs.append(last := self._run(scheme, grid, table, move))
            if len(runs) >= 2 and last.gap(runs[-2]) < _SMOOTH_TOLERANCE:
                error = last.solution.distance(runs[-2].solution)
                sizes = np.maximum(np.abs(last.solution.estimates).max(axis=0), 1.0)
                if (error.estimates < _ROUGH_TOLERANCE * sizes).all():
                    return runs, error
        if len(runs) >= 2 and last.gap(runs[-2]) < _USELESS:
            # Unless they are closing in fast, two grids may agree by chance, and a third is heard.
            gaps = np.array([finer.gap(coarser) for coarser, finer in pairwise(runs[-4:])])
            heard = 2 if len(gaps) == 3 and (gaps[1:] < gaps[:-1] / 8).all() else 3
            change, longer = (last.solution.distance(run.solution) for run in (runs[-2], runs[-heard:][0]))
            error = Solution(*(np.maximum(_SAFETY * a, b) for a, b in zip(change, longer, strict=True)))
            if np.isfinite(error.estimates).all():
                return runs, error
        raise NoExactAnswer("the grid solution does not settle as the grid is refined and widened")

    def _beyond(self, scheme: Scheme, table: SolverSteps, runs: list[_Run]) -> Solution | None:
        """What lies beyond the grids' ends and below floating point; None if a wider grid is needed.

        Grids that both lack a distant mode agree, so one is run on as far as any path could matter. A coarse
        grid spreads mass too fast, so its alarm may be false, and a finer one is heard as well.
        """
        own, last = np.abs(runs[-1].grid.lattice.u[[0, -1]]), runs[-1].solution
        if scheme.has_terms and not (scheme.is_timed or scheme.jumps):
            far = self._lattice(scheme, _FIRST_SPACING, *(self.reach + _FAR))
            reach, gain = excursions(scheme, far, self.initial.log_masses(far), table, last.log_likelihood)
        else:  # no bound is known, so every check is made
            reach, gain = own + _UNBOUNDED, 2 * _DEEP_GAIN
        beyond = last.distance(last)
        if (reach > own + _FIRST_SPACING).any() or gain > _JUMPING_GAIN:
            for run, allowed in ((runs[0], _ALARM), (runs[-2], _ALARM + 2 * runs[-1].gap(runs[-2]))):
                lattice = run.grid.lattice
                lattice = self._lattice(
                    scheme, lattice.du, *np.maximum(np.abs(lattice.u[[0, -1]]), reach + _FIRST_SPACING)
                )
                deviations = np.clip(np.sqrt(2 * gain + 50), run.grid.deviations, _MOST_DEVIATIONS)
                wide = self._run(scheme, _Grid(lattice, deviations), table)
                if wide.gap(run) < allowed:
                    break
            else:
                return None
            beyond = wide.solution.distance(run.solution)
        if gain > _DEEP_GAIN:
            raised = self._run(scheme, runs[-2].grid, table, runs[-2].move, raised=True)
            if not raised.gap(runs[-2]) < _SMOOTH_TOLERANCE:
                raise NoExactAnswer(
                    "later data favour states whose mass had fallen below what a grid can hold"
                )
        return Solution(*map(np.nan_to_num, beyond))

    def grids(self, scheme: Scheme, reach: Array) -> Iterator[_Grid]:
        """Each is both finer and wider than the last, so that their difference shows either fault."""
        spacing, deviations = _FIRST_SPACING, _FIRST_DEVIATIONS
        while reach.sum() / spacing < _MOST_NODES:
            if len(lattice := self._lattice(scheme, spacing, *reach)) > 2:
                yield _Grid(lattice, deviations)
            spacing, reach, deviations = spacing / _REFINING, reach + _WIDENING, deviations * _MORE_DEVIATIONS

    def _new_lattice(self, scheme: Scheme, spacing: float, *reach: float) -> SinhGrid:
        """As far as the model is defined.

        Lattices of different spacings share no node: a filter too narrow for them would fall on it in all,
        and they would agree.
        """
        shift = _GOLDEN * np.log(_FIRST_SPACING / spacing) / np.log(_REFINING) % 1
        first, last = -np.ceil(reach[0] / spacing + shift), np.ceil(reach[1] / spacing - shift)
        u = spacing * (shift + np.arange(first, last + 1))
        undefined = u[~scheme.is_defined(self.centre + self.scale * np.sinh(u))]
        below = undefined[undefined <= 0].max(initial=-np.inf)
        above = undefined[undefined >= 0].min(initial=np.inf)
        return SinhGrid(self.centre, self.scale, u[(below < u) & (u < above)], spacing)

    def _run(
        self,
        scheme: Scheme,
        grid: _Grid,
        table: SolverSteps,
        move: Moves | None = None,
        version: int = 0,
        *,
        raised: bool = False,
    ) -> _Run:
        lattice = grid.lattice
        move = move or scheme.moves(lattice, table, grid.deviations, version)
        points, shares = self.initial.atoms(lattice, version)
        start = lattice.shared(points[None], shares)[0]
        masses, log_likelihood = propagate(start, move, scheme.weights(lattice, table), table, raised=raised)
        for k in np.flatnonzero(table.beyond):
            step = table.times[table.stops[k]].item(), table.beyond[k].item()
            masses[k] = scheme.moved(lattice, grid.deviations, max(version, 0), masses[k], *step, False)
        estimates = self.readout.estimates(*lattice.atoms(staggered=version > 0), masses)
        if (at_start := _at_start(table)).any():  # the initial law need have no density
            estimates[at_start] = self.readout.estimates(points, csr_array(shares[:, None]), np.ones((1, 1)))
        return _Run(grid, move, masses, Solution(estimates, log_likelihood))


def _at_start(table: SolverSteps) -> Array:
    """The stops at which the answer is the initial law itself."""
    return (table.stops == 0) & (table.beyond == 0) & (not table.smoothed and 0 not in (table.observed or ()))
