"""The fractional part r of a particle's mean offspring, on which Bernoulli and residual selection depend."""

from typing import NamedTuple

import numpy as np

from bips_core.errors import NoExactAnswer
from bips_core.exact.discrete.finite import FiniteLattice
from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel, summing_kernel
from bips_core.theory.system import Stretch, System

_MOST_ATOMS = 1 << 18  # pairs of a weight and a state
_MOST_ATOMS_IN_ALL, _MOST_BINNED_ENTRIES = 4e8, 5e8  # over the whole record: about half a minute each
_WHOLE = 1e-9
_CELLS, _CELLS_A_NODE = 4096, 6
_BINS, _LOG_REACH = 512, 10.0


class Remainders(NamedTuple):
    """E[r(1 - r); X = x] and E[r; X = x] at a stretch's end, over the growth of the population.

    The second is None if a weight has an atom on a whole number: its r is then near 0 or near 1 by chance.
    """

    bernoulli: Array
    residual: Array | None


def remainders(system: System, stretch: Stretch) -> Remainders:
    steps = range(stretch.first, stretch.last + 1)
    if all((np.abs(system.factor(t)[system.arriving(t) > 0] - 1) < 1e-12).all() for t in steps):
        # Equal weights are exactly one at any N, so here a whole number leaves nothing to chance.
        shares = _shares(np.array(round(stretch.growth, 12)))
        return Remainders(*(share * system.leaving(stretch.last) for share in shares))
    if len(steps) == 1:
        return _one_step(system, stretch)
    if isinstance(system.lattice, FiniteLattice):
        return _enumerated(system, stretch)
    return _binned(system, stretch)


def _shares(means: Array) -> tuple[Array, Array]:
    """r(1 - r) and r, over the mean offspring. They go with masses that carry the weight."""
    rest = means - np.floor(means)
    residual = np.where(means < 1, 1.0, rest / means)
    return residual * (1 - rest), residual


def _of_atoms(means: Array, masses: Array) -> Remainders:
    bernoulli, residual = _shares(means)
    whole = (np.abs(means - means.round()) < _WHOLE) & (means > 0.5) & (means < 1000)
    return Remainders(masses * bernoulli, None if masses[whole].sum() > 1e-5 else masses * residual)


def _log_factors(system: System, t: int) -> Array:
    return np.nan_to_num(np.log(system.factor(t))).clip(-200.0, 200.0)


def _one_step(system: System, stretch: Stretch) -> Remainders:
    t = stretch.last
    cells, law = system.lattice.cells(t, _CELLS), system.leaving(t)
    means = stretch.growth * np.exp(cells.bounded(_log_factors(system, t)))
    bernoulli, residual = _of_atoms(means, cells.spread(law))
    return Remainders(cells.gathered(bernoulli), None if residual is None else cells.gathered(residual))


def _enumerated(system: System, stretch: Stretch) -> Remainders:
    """Follow every distinct value of the weight. `masses` is (value, state)."""
    most = min(_MOST_ATOMS, int(_MOST_ATOMS_IN_ALL / system.steps))
    logs, masses = np.zeros((1, 1)), system.arriving(stretch.first)[None]
    for t in range(stretch.first, stretch.last + 1):
        logs, masses = logs + np.log(system.factor(t)), masses * system.factor(t)
        if t == stretch.last:
            break
        rows, states = np.nonzero(masses)
        _, kept, places = np.unique(logs[rows, states].round(11), return_index=True, return_inverse=True)
        if len(kept) * masses.shape[1] > most:
            steps = f"steps {stretch.first} to {stretch.last}"
            raise NoExactAnswer(f"{steps} give over {most:,} pairs of a weight and a state")
        merged = np.zeros((len(kept), masses.shape[1]))
        np.add.at(merged, (places, states), masses[rows, states])
        logs, masses = logs[rows, states][kept, None], merged @ system.move(t + 1)
    bernoulli, residual = _of_atoms(stretch.growth * np.exp(logs), masses)
    return Remainders(bernoulli.sum(axis=0), None if residual is None else residual.sum(axis=0))


def _binned(system: System, stretch: Stretch) -> Remainders:
    """On a grid the weight has a density: follow a histogram of its log at each node, (node, bin)."""
    steps = range(stretch.first, stretch.last + 1)
    if system.entries > _MOST_BINNED_ENTRIES:
        raise NoExactAnswer("following the weights on this grid would take over a minute")
    likely = [_log_factors(system, t)[system.leaving(t) > 1e-8] for t in steps]
    below = min(_LOG_REACH, -sum(logs.min(initial=0.0) for logs in likely))
    above = min(_LOG_REACH, sum(logs.max(initial=0.0) for logs in likely))
    width = max(below + above, 1e-9) / (_BINS - 8)
    origin = int(below / width) + 4
    masses = np.zeros((len(system.arriving(steps[0])), _BINS))
    masses[:, origin] = system.arriving(steps[0])
    for t in steps:
        if t > steps[0]:
            masses = system.move(t).T @ masses
        nodes = len(masses)
        cells = system.lattice.cells(t, _CELLS_A_NODE * nodes)
        shifts = cells.bounded(_log_factors(system, t)).reshape(nodes, -1) / width
        shares = cells.spread(system.leaving(t)).reshape(nodes, -1).clip(1e-200)
        masses = _shifted(
            masses, shifts, shares / shares.sum(axis=1, keepdims=True) * system.factor(t)[:, None]
        )
    within_bins = (np.arange(0.5, 16 * _BINS) / 16 - 0.5 - origin) * width
    by_bin = (
        share.reshape(_BINS, -1).mean(axis=1) for share in _shares(stretch.growth * np.exp(within_bins))
    )
    return Remainders(*(masses @ share for share in by_bin))


@kernel
def _shifted(masses: Array, shifts: Array, shares: Array) -> Array:
    """Row i becomes the sum over j of shares[i, j] × the row moved by shifts[i, j] bins.

    A fraction of a bin is split between two, and what would leave the row piles up at its end.
    """
    nodes, bins = masses.shape
    out = np.zeros((nodes, bins))
    for i in range(nodes):
        for j in range(shifts.shape[1]):
            shift = min(max(shifts[i, j], -bins), bins - 1)
            whole = int(np.floor(shift))
            _add_shifted(masses[i], whole, shares[i, j] * (whole + 1 - shift), out[i])
            _add_shifted(masses[i], whole + 1, shares[i, j] * (shift - whole), out[i])
    return out


@summing_kernel
def _add_shifted(row: Array, shift: int, share: float, out: Array) -> None:
    first, last = max(0, -shift), min(row.size, row.size - shift)
    staying, target = row[first:last], out[first + shift : last + shift]
    for b in range(staying.size):
        target[b] += share * staying[b]
    leaving, spilt = row[:first] if shift < 0 else row[last:], 0.0
    for b in range(leaving.size):
        spilt += leaving[b]
    out[0 if shift < 0 else -1] += share * spilt
