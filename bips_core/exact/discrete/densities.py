"""A one-dimensional model's densities, checked against what the model draws."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bips_core.errors import NoExactAnswer
from bips_core.exact.discrete.points import BATCHES
from bips_core.exact.discrete.problem import Problem, called, log_values, required_hook
from bips_core.exact.discrete.window import Window, window_over
from bips_core.interface.closed_forms import DRAWS, LEVELS, too_far
from bips_core.interface.model import hook
from bips_core.numerics.arrays import Array

INITIAL_DRAWS = 1 << 21
_MOST_ATOMS = 64
_CHECKED_STEPS = 16


class Densities:
    """The initial law is `initial_log_density` if there is one, else `draws`: sorted batches of a sample."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.rng = problem, np.random.default_rng(0)
        self._transition = required_hook(problem.model, "transition_log_density")
        if problem.sample.ndim > 1:
            raise NoExactAnswer("a grid needs one dimension, and states of shape (n,)")
        self._initial = hook(problem.source, "initial_log_density")
        self.first_sample = self._draw_initial(16 * DRAWS)
        self.draws: Array | None = None
        self.atoms: Array | None = None  # the initial law's states, where it has only a few
        if self._initial is not None and np.ptp(self.first_sample) > 0:
            deviations = _deviations(self.log_initial, self.first_sample, "initial_log_density")
            _check(deviations, len(self.first_sample), "initial_log_density", "initial draws")
            return
        self.draws = np.sort([self._draw_initial(INITIAL_DRAWS // BATCHES) for _ in range(BATCHES)])
        if (
            len(np.unique(self.first_sample)) <= _MOST_ATOMS
            and len(atoms := np.unique(self.draws)) <= _MOST_ATOMS
        ):
            self.atoms = atoms

    def log_initial(self, x: Array) -> Array:
        assert self._initial is not None
        return log_values(self._initial, x.shape, x.copy())

    def log_transition(self, t: int, x: Array, z: Array) -> Array:
        """(len(x), len(z))"""
        return log_values(self._transition, (len(x), len(z)), t, x[:, None].copy(), z[None, :].copy())

    def initial_shares(self, window: Window) -> Array:
        """The share of each batch of draws in each cell of the first window, or at each atom."""
        assert self.draws is not None
        cuts = window.edges[1:-1] if self.atoms is None else self.atoms[1:]
        ends = np.array([np.searchsorted(batch, cuts) for batch in self.draws]) / self.draws.shape[1]
        return np.diff(ends, prepend=0.0, append=1.0)

    def move(self, t: int, x: Array) -> Array:
        return _real(called(self.problem.model.transition, self.rng, t, x.copy()), len(x), "transition")

    def check_transitions(self, starts: list[Array]) -> None:
        """Compare density and draws at some steps, from states `starts[t - 1]` that the filter visits."""
        steps = np.arange(1, len(starts))
        found = []
        for t in sorted({*steps[:2].tolist(), *self.rng.permutation(steps)[:_CHECKED_STEPS].tolist()}):
            for x in np.quantile(starts[t - 1], [0.1, 0.5, 0.9], method="nearest"):
                name = f"transition_log_density at step {t} from x = {x:.6g}"
                density = partial(self._log_transition_from, t, x)
                found.append(_deviations(density, self.move(t, np.full(DRAWS, x)), name))
                _check(found[-1], DRAWS, name, "transition draws")
        if found:
            _check(np.mean(found, axis=0), DRAWS * len(found), "transition_log_density", "transition draws")

    def _log_transition_from(self, t: int, x: float, z: Array) -> Array:
        return self.log_transition(t, np.array([x]), z)[0]

    def _draw_initial(self, n: int) -> Array:
        return _real(called(self.problem.source.initial, self.rng, n), n, "initial")


def _real(drawn: Array, n: int, name: str) -> Array:
    if np.shape(drawn) != (n,) or not np.isfinite(drawn).all():
        raise NoExactAnswer(f"{name} does not draw one finite number a particle")
    return np.asarray(drawn, float)


def _deviations(log_density: Callable[[Array], Array], sample: Array, name: str) -> Array:
    """The density's distribution function at the sample's quantiles, less their levels."""
    quantiles = np.sort(sample)[(LEVELS * len(sample)).astype(int)]
    if not (np.diff(quantiles) > 0).all() or len(np.unique(sample)) < len(sample) / 2:
        found = f"{name} cannot hold: the draws repeat values, so they have no density"
        raise NoExactAnswer(f"{found}; a model with finitely many states needs a finite_form")
    reach = 1e6 * (quantiles[-1] - quantiles[0])
    core, ends = (quantiles[3], quantiles[-4]), (quantiles[0] - reach, quantiles[-1] + reach)
    for size in (2048, 1 << 19):  # the second is for densities that jump or spike
        window = window_over(core, ends, size)
        masses = np.exp(log_density(window.nodes) + window.log_widths)
        if abs(masses.sum() - 1) < 1e-4:
            return np.interp(quantiles, window.edges[1:], masses.cumsum()) - LEVELS
    raise NoExactAnswer(f"{name} integrates to {masses.sum():.5g}, not 1; it must include its constant")


def _check(deviations: Array, draws: int, name: str, drawn: str) -> None:
    if too_far(deviations, draws):
        raise NoExactAnswer(
            f"{name} is not the density of what {drawn}: "
            f"their distribution functions differ by {np.abs(deviations).max():.2g}"
        )
