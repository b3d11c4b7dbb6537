"""The filter of a one-dimensional model on ever finer grids, and its error.

The error has two parts: what the grids' differences show, and a bound on what they all leave out.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bips_core.derivation.optional import is_derived
from bips_core.errors import NoExactAnswer
from bips_core.exact.discrete.adaptation import MOST_NODES, adapted, trimmed
from bips_core.exact.discrete.densities import INITIAL_DRAWS, Densities
from bips_core.exact.discrete.error_estimate import lost_to_smoother
from bips_core.exact.discrete.grid import GridLattice
from bips_core.exact.discrete.lattice import log_sum
from bips_core.exact.discrete.points import batch_error
from bips_core.exact.discrete.problem import Problem, Solution
from bips_core.numerics.arrays import Array

# Errors are relative to the statistic's spread; that of the log-likelihood is in units of √steps.
_TARGET = 1e-6
_TOLERATED = 0.01
_GRIDS = 6
_SAFETY = 3.0  # the error over the last change, if it falls only as fast as the spacing
_OPTIONAL_ENTRIES = 5e7  # beyond the third, no larger grid is tried
_MOST_ENTRIES = 6e8
_IRRELEVANT = 1e-14


class _Table(NamedTuple):
    """Each is (time, statistic), with the log-likelihood as a last statistic."""

    values: Array
    spreads: Array
    roughness: Array
    leaks: Array


class Quadrature:
    def __init__(self, problem: Problem) -> None:
        problem.limit_steps(10_000, "a quadrature grid")
        self.problem, self.densities = problem, Densities(problem)
        self.error_estimate = adapted(self.densities)
        self._coarse = trimmed([self.error_estimate], _IRRELEVANT)
        self.lattice = self._coarse.finer(1)

    def _lattices(self) -> Iterator[GridLattice]:
        """At least two grids."""
        yield self._coarse
        yield self.lattice
        for level in range(2, _GRIDS):
            lattice = self._coarse.finer(level)
            if not lattice.is_within(_OPTIONAL_ENTRIES if level > 2 else _MOST_ENTRIES):
                return
            yield lattice

    @cached_property
    def solution(self) -> Solution:
        sampling, lost = self._sampling_error(), self._lost()
        if not lost[0, -1] < _TOLERATED:
            raise NoExactAnswer(self._why_lost())
        tables: list[_Table] = []
        for lattice in self._lattices():
            tables.append(self._table(lattice))
            if len(tables) == 1:
                continue
            values, spreads, roughness, leaks = tables[-1]
            errors = _SAFETY * np.abs(values - tables[-2].values)
            slack = 1e-13 * np.abs(values) + 1e-9 * spreads
            if not (errors > _TARGET * spreads + 3 * roughness + sampling / 4 + lost + slack).any():
                break
        else:
            # Convergence is slow and erratic, as where a density has a kink: two grids may agree by chance.
            for table in tables[-4:-2]:
                errors = np.maximum(errors, np.abs(values - table.values))
        if len(tables) > 2:
            errors = np.maximum(errors, np.abs(values - tables[-3].values))
        errors += roughness + leaks + sampling + lost + slack
        trusted = (errors - 0.75 * sampling <= _TOLERATED * spreads + 2 * slack) & (lost[:, -1:] < _TOLERATED)
        notes = self._notes(~trusted, lost > errors / 2, leaks > errors / 4)
        if not trusted[:, -1].any():
            raise NoExactAnswer(notes[0])
        values, errors = np.where(trusted, values, np.nan), np.where(trusted, errors, np.nan)
        method = "; NaN where ".join([self._method(lattice), *notes])
        return Solution(values[:, :-1], errors[:, :-1], values[:, -1], errors[:, -1], method)

    def _table(self, lattice: GridLattice) -> _Table:
        """A move keeps the total mass. What the rule gains or loses is an error that grids may share."""
        flow, rows = lattice.flow, []
        gained = np.array([log_sum(logs) for logs in flow.log_predicted])
        worst, in_all = np.maximum.accumulate(np.abs(gained)), np.abs(gained.cumsum())
        if self.problem.smoothed:
            worst[:] = worst[-1]
        for t in self.problem.times:
            readout = lattice.readout(t)
            spreads = readout.spreads()
            roughness = readout.roughness() if readout.continuous else 0 * spreads
            # A value between the nodes converges more slowly, and grids may agree on it by chance.
            # A quantile errs by as much as the distribution function, over the density: its influence's jump.
            jumps = np.ptp(readout.influence[:, readout.means :], axis=0)
            roughness[readout.means :] += _TARGET * np.fmax(spreads[readout.means :], jumps)
            last = [[flow.log_likelihood[t]], [np.sqrt(t + 1)], [0.0], [_SAFETY * (worst[t] + in_all[t])]]
            rows.append(np.hstack([[readout.values, spreads, roughness, _SAFETY * worst[t] * spreads], last]))
        return _Table(*np.stack(rows, axis=1))

    def _lost(self) -> Array:
        """The most that the coarse panels, and all beyond them, could change: (time, statistic)."""
        error_estimate, rows = self.error_estimate, []
        of_likelihood = error_estimate.lost_likelihood()
        if self.problem.smoothed:
            lost, of_likelihood[:] = lost_to_smoother(error_estimate, self._coarse.meshes), of_likelihood[-1]
        else:
            lost = {t: error_estimate.lost(t) for t in self.problem.wanted}
        for t in self.problem.times:
            magnitudes, readout, shares = error_estimate.magnitudes[t], self.lattice.readout(t), lost[t]
            bounded = np.abs(readout.influence[:, readout.means :]).max(axis=0)  # NaN for an atom's quantile
            of_means = np.where(
                shares[:-1] < np.inf, shares[:-1] * np.exp(magnitudes.log_totals[:-1]), np.inf
            )
            rows.append([*of_means, *(np.nan_to_num(bounded) * shares[-1]), of_likelihood[t]])
        return _SAFETY * np.array(rows)

    def _notes(self, unsure: Array, mostly_lost: Array, mostly_leaked: Array) -> list[str]:
        endless = np.zeros_like(unsure)
        for row, t in zip(endless, self.problem.times, strict=True):
            tails = self.error_estimate.magnitudes[t].beyond[:-1]
            row[: len(tails)] = tails > _TOLERATED / _SAFETY
        lost = unsure & ~endless & mostly_lost
        reasons = {
            self._why_lost(): lost,
            "the move has a spike or a jump that the grid does not resolve": unsure & mostly_leaked,
            "the grids do not agree": unsure & ~(endless | mostly_lost | mostly_leaked),
            "a tail is too heavy for the mean to exist, or to be integrated": unsure & endless,
        }
        return [reason for reason, where in reasons.items() if where.any()]

    def _why_lost(self) -> str:
        if self._is_sampled() and max(errors.max() for errors in self.error_estimate.link_errors) < 1e-4:
            return "the data favour initial states beyond those drawn; give initial_log_density"
        return (
            "the states that could matter are too far apart, beside the width of a move, "
            f"for a grid of {MOST_NODES} nodes a step and a minute's work"
        )

    def _sampling_error(self) -> Array | float:
        """What comes of knowing the initial law only by a sample: the scatter of its batches' filters."""
        if not self._is_sampled():
            return 0.0
        lattice, times = self._coarse, self.problem.times
        flows = map(lattice.flow_from, np.log(self.densities.initial_shares(lattice.meshes[0])))
        batches = [
            [[*lattice.readout(t, flow).values, flow.log_likelihood[t]] for t in times] for flow in flows
        ]
        return 1.5 * batch_error(np.array(batches))  # so few batches leave their scatter unsure

    def _is_sampled(self) -> bool:
        atoms = self.densities.atoms
        return self.densities.draws is not None and (atoms is None or len(atoms) > 1)

    def _method(self, lattice: GridLattice) -> str:
        method = f"quadrature on up to {max(map(len, lattice.states))} nodes a step, against coarser grids"
        if is_derived(self.problem.model, "transition_log_density"):
            method += ", with the density derived from transition"
        return method + (f"; the initial law from {INITIAL_DRAWS:,} draws" if self._is_sampled() else "")
