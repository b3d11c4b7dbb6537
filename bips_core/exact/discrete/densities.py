"""A one-dimensional model's densities, checked against what the model draws."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from bips_core.derivation.optional import density_fault, initial_density_fault, is_derived, typical_values
from bips_core.errors import NoExactAnswer
from bips_core.exact.discrete.features import LogDensity, with_features
from bips_core.exact.discrete.mesh import Mesh
from bips_core.exact.discrete.points import BATCHES
from bips_core.exact.discrete.problem import Problem, called, log_values, required_hook
from bips_core.interface.closed_forms import LEVELS, too_far
from bips_core.interface.model import hook
from bips_core.interface.trial_states import DRAWS, distinct_steps, rounded
from bips_core.numerics.arrays import Array

INITIAL_DRAWS = 1 << 21
HIDDEN = 0.5  # a log-density so far above that at the nodes on both sides shows a peak between them
_MOST_ATOMS = 64
_CHECKED_STEPS = 16


class Densities:
    """The initial law is `initial_log_density` if there is one, else `draws`: sorted batches of a sample."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.rng = problem, np.random.default_rng(0)
        self._transition = required_hook(problem.model, "transition_log_density")
        if problem.sample.ndim > 1:
            raise NoExactAnswer("a grid needs one dimension, and states of shape (n,)")
        if _stays_whole(problem):
            raise NoExactAnswer("whole-number states have no density; finitely many need a finite_form")
        self._initial = hook(problem.source, "initial_log_density")
        self.first_sample = self._draw_initial(16 * DRAWS)
        self.draws: Array | None = None
        self.atoms: Array | None = None  # the initial law's states, where it has only a few
        if self._initial is not None and np.ptp(self.first_sample) > 0:
            try:
                self.initial_mesh = self._checked_initial()
                return
            except NoExactAnswer:  # the draws may serve where a derived density is too singular
                if not is_derived(problem.source, "initial_log_density"):
                    raise
        self.draws = np.sort([self._draw_initial(INITIAL_DRAWS // BATCHES) for _ in range(BATCHES)])
        are_few = len(np.unique(self.first_sample)) <= _MOST_ATOMS
        if are_few and len(atoms := np.unique(self.draws)) <= _MOST_ATOMS:
            self.atoms = atoms

    def _checked_initial(self) -> Mesh:
        density, sample = partial(self.log_initial, scanning=True), self.first_sample
        parts = typical_values(self.problem.source, "initial_log_density")
        mesh = _resolved(
            density, sample, "initial_log_density", () if parts is None else parts[np.isfinite(parts)]
        )
        _check(_deviations(density, sample, mesh), len(sample), "initial_log_density", "initial draws")
        if fault := called(initial_density_fault, self.problem.source, sample[:DRAWS]):
            raise NoExactAnswer(fault)
        return mesh

    def log_initial(self, x: Array, *, scanning: bool = False) -> Array:
        assert self._initial is not None
        return log_values(self._initial, x.shape, x.copy(), scanning=scanning)

    def log_transition(self, t: int, x: Array, z: Array, *, scanning: bool = False) -> Array:
        """(len(x), len(z))"""
        starts, ends = x[:, None].copy(), z[None, :].copy()
        return log_values(self._transition, (len(x), len(z)), t, starts, ends, scanning=scanning)

    def drawn_moves(self, t: int, x: Array, rng: np.random.Generator | None = None) -> tuple[Array, Array]:
        """A move from each state, and its log-density. These are states that no particle need ever reach."""
        z = np.asarray(called(self.problem.model.transition, rng or self.rng, t, x.copy()), float)
        return z, self._log_moves(t, x, z)

    def probing_moves(self, t: int, x: Array) -> tuple[Array, Array, Array]:
        """Those moves, and one by each part of a derived mixture, since no draw may show a rare part.

        Gives each one's start, as a place in `x`, its end, and its log-density.
        """
        rows, (z, logs) = np.arange(len(x)), self.drawn_moves(t, x)
        parts = typical_values(self.problem.model, "transition_log_density", t, x)
        if parts is None or not (known := np.isfinite(parts)).any():
            return rows, z, logs
        starts, ends = np.nonzero(known)[1], parts[known]
        return (
            np.append(rows, starts),
            np.append(z, ends),
            np.append(logs, self._log_moves(t, x[starts], ends)),
        )

    def _log_moves(self, t: int, x: Array, z: Array) -> Array:
        starts, ends = x[:, None].copy(), z[:, None].copy()
        return log_values(self._transition, starts.shape, t, starts, ends, scanning=True)[:, 0]

    def initial_shares(self, mesh: Mesh) -> Array:
        """The share of each batch of draws in each panel of the first mesh."""
        assert self.draws is not None
        ends = np.array([np.searchsorted(batch, mesh.lows[1:]) for batch in self.draws]) / self.draws.shape[1]
        return np.diff(ends, prepend=0.0, append=1.0)

    def move(self, t: int, x: Array, rng: np.random.Generator | None = None) -> Array:
        return _real(
            called(self.problem.model.transition, rng or self.rng, t, x.copy()), len(x), "transition"
        )

    def check_transitions(self, starts: list[Array]) -> None:
        """Compare density and draws from states `starts[t - 1]` that the filter visits.

        Some steps are tested together, which shows a small fault that they share. Any other is tested if its
        move differs from the earlier ones by more than a shift and a scale that the density follows.
        """
        steps = np.arange(1, len(starts))
        tried = [np.quantile(states, [0.1, 0.5, 0.9], method="nearest") for states in starts]
        chosen = {*steps[:2].tolist(), *self.rng.permutation(steps)[:_CHECKED_STEPS].tolist()}

        def describe(rng: np.random.Generator, t: int) -> Iterator[Array]:
            z, logs = (each.reshape(3, -1) for each in self.drawn_moves(t, tried[t - 1].repeat(16), rng))
            scales = z.std(axis=1, keepdims=True)
            yield from map(rounded, ((z - z[:, :1]) / scales, logs + np.log(scales)))

        derived = is_derived(self.problem.model, "transition_log_density")
        whose = "the density derived from transition" if derived else "transition_log_density"
        found, spare = [], np.random.default_rng(1)
        for t in sorted({*chosen, *distinct_steps(steps.tolist(), describe)}):
            for x in tried[t - 1]:
                name = f"{whose} at step {t} from x = {x:.6g}"
                density = partial(self._log_transition_from, t, x)
                sample = self.move(t, np.full(DRAWS, x), self.rng if t in chosen else spare)
                found.append(_deviations(density, sample, _resolved(density, sample, name, derived=derived)))
                _check(found[-1], DRAWS, name, "transition draws")
        if found:
            _check(np.mean(found, axis=0), DRAWS * len(found), whose, "transition draws")
        if fault := density_fault(self.problem.model, normalised=True):
            raise NoExactAnswer(fault)

    def _log_transition_from(self, t: int, x: float, z: Array) -> Array:
        return self.log_transition(t, np.array([x]), z, scanning=True)[0]

    def _draw_initial(self, n: int) -> Array:
        return _real(called(self.problem.source.initial, self.rng, n), n, "initial")


def _stays_whole(problem: Problem) -> bool:
    if (x := problem.sample).dtype.kind == "f" or problem.steps < 2:
        return False
    moved = called(problem.model.transition, np.random.default_rng(0), 1, x.copy())
    return np.asarray(moved).dtype.kind != "f"


def _real(drawn: Array, n: int, name: str) -> Array:
    if np.shape(drawn) != (n,) or not np.isfinite(drawn).all():
        raise NoExactAnswer(f"{name} does not draw one finite number a particle")
    return np.asarray(drawn, float)


def _resolved(
    log_density: LogDensity, sample: Array, name: str, peaks: Any = (), *, derived: bool = False
) -> Mesh:
    """A mesh on which the density, of which `sample` is said to be drawn, integrates to one."""
    ordered = np.sort(sample)
    quantiles = _quantiles(ordered)
    if not (np.diff(quantiles) > 0).all() or len(np.unique(ordered)) < len(sample) / 2:
        found = f"{name} cannot hold: the draws repeat values, so they have no density"
        raise NoExactAnswer(f"{found}; a model with finitely many states needs a finite_form")
    mesh = Mesh.whole_line(
        np.append(quantiles[3::4], ordered[[0, -1]]), quantiles[7], np.ptp(quantiles[1:-1]) / 2
    )
    mesh = with_features(mesh, log_density, np.asarray(peaks, float))
    at_draws = log_density(ordered)
    for _ in range(60):
        logs = log_density(mesh.nodes)
        masses = np.exp(logs + mesh.log_widths)
        errors = mesh.errors(masses) / max(masses.sum(), 1e-300)
        after = np.searchsorted(mesh.nodes, ordered).clip(1, mesh.size - 1)
        hidden = at_draws > np.maximum(logs[after - 1], logs[after]) + HIDDEN
        errors[mesh.panel_at(ordered[hidden])] += 1e-7
        if mesh.size > 4096 or (finer := mesh.refined(errors / 1e-8)) is mesh:
            break
        mesh = finer
    is_whole = abs(masses.sum() - 1) < 1e-4 + 10 * errors.sum()
    if derived and not is_whole:
        raise NoExactAnswer(
            f"{name} integrates to {masses.sum():.5g}: it has a spike, or the move can give NaN"
        )
    if errors.sum() > 1e-3:
        raise NoExactAnswer(f"{name} is too rough or too singular to be integrated")
    if not is_whole:
        spike = ", and have no spike too narrow to be found" if 0.99 < masses.sum() < 1 else ""
        raise NoExactAnswer(
            f"{name} integrates to {masses.sum():.5g}, not 1; it must include its constant{spike}"
        )
    return mesh


def _quantiles(ordered: Array) -> Array:
    return ordered[(LEVELS * len(ordered)).astype(int)]


def _deviations(log_density: LogDensity, sample: Array, mesh: Mesh) -> Array:
    """The density's distribution function at the sample's quantiles, less their levels."""
    quantiles = _quantiles(np.sort(sample))
    mesh = mesh.cut(quantiles)
    reached = np.exp(log_density(mesh.nodes) + mesh.log_widths).cumsum()
    return reached[np.searchsorted(mesh.nodes, quantiles) - 1] - LEVELS


def _check(deviations: Array, draws: int, name: str, drawn: str) -> None:
    if too_far(deviations, draws):
        raise NoExactAnswer(
            f"{name} is not the density of what {drawn}: "
            f"their distribution functions differ by {np.abs(deviations).max():.2g}"
        )
