"""How fast a filter forgets a wrong initial law (Del Moral and Miclo, 2.3)."""

import numpy as np
from scipy.special import ndtri

from bips_core.exact.discrete.filters import Filters
from bips_core.exact.discrete.finite import FiniteLattice
from bips_core.exact.discrete.grid import GridLattice
from bips_core.exact.discrete.kalman import Gaussian, KalmanFilter
from bips_core.exact.discrete.points import normal_points
from bips_core.numerics.arrays import Array

_CELLS = 4096
_FLAT, _NEARLY_FLAT = 1e-12, 1e-7  # a law's least width, in units of its coordinates' standard deviations


def start_distance(true: Filters, wrong: Filters) -> Array:
    """The total variation distance, between 0 and 1, of the two filters at each output time."""
    if isinstance(true.best, KalmanFilter) and isinstance(wrong.best, KalmanFilter):
        laws = zip(true.best.recorded, wrong.best.recorded, strict=True)
        return np.array([_between_gaussians(first, second) for (first, _), (second, _) in laws])
    first, second = (filters.finite.lattice for filters in (true, wrong))
    times, predicted = true.problem.times, true.problem.predicted
    if isinstance(first, GridLattice) and isinstance(second, GridLattice):
        unsure = np.isnan(true.finite.solution.log_likelihood + wrong.finite.solution.log_likelihood)
        return np.where(unsure, np.nan, [_between_grids(first, second, t) for t in times])
    gaps = (first.flow.measure(t, predicted) - second.flow.measure(t, predicted) for t in times)
    return np.array([np.abs(gap).sum() / 2 for gap in gaps])


def stability_bound(lattice: FiniteLattice) -> Array:
    """(1 - ε²)ᵗ after t moves, with the largest ε² for which ε ≤ dK(x, ·)/dλ ≤ 1/ε up to a constant.

    Given the observations the signal is a chain whose every move has two rows that overlap by at least ε².
    That holds with or without the last observation, so the bound serves all three measures.
    """
    least, most = lattice.matrix.min(axis=-2), lattice.matrix.max(axis=-2)
    factors = 1 - np.divide(least, most, out=np.ones_like(most), where=most > 0).min(axis=-1)
    times = lattice.problem.times
    return factors**times if lattice.matrix.ndim == 2 else factors.cumprod()[times]


def _between_gaussians(first: Gaussian, second: Gaussian) -> float:
    """Singular laws are compared on the plane that holds them both. If they lie on two, they are 1 apart."""
    for one, other in ((first, second), (second, first)):
        units = np.linalg.norm(one.root, axis=1)
        noisy, gap = units > 0, other.mean - one.mean
        axes, sizes, _ = np.linalg.svd(one.root[noisy] / units[noisy, None])
        if (flat := sizes < _FLAT).any() or not noisy.all():
            sums = np.zeros((len(sizes), len(units)))  # of the coordinates, one for each axis
            sums[:, noisy] = axes.T / units[noisy]
            fixed = np.vstack([sums[flat], np.eye(len(units))[~noisy]])
            spans = np.linalg.norm(other.root, axis=1) + np.abs(one.mean) + np.abs(other.mean) + units
            off = np.abs(fixed @ np.column_stack([other.root, gap])).max(axis=1)
            if (off > _FLAT * np.abs(fixed) @ spans).any():
                return 1.0
            free = sums[~flat]
            laws = (Gaussian(free @ m, free @ law.root) for m, law in ((0 * gap, one), (gap, other)))
            return _between_gaussians(*laws) if len(free) else 0.0
        if sizes.min() < _NEARLY_FLAT:  # rounding alone may have given it that width
            return np.nan
    return _between_densities(first, second)


def _between_densities(first: Gaussian, second: Gaussian) -> float:
    """E (1 - q/p)₊ under p, which keeps its relative accuracy however small the distance."""
    d = len(first.mean)
    first_root, second_root = np.linalg.cholesky(np.array([first.covariance, second.covariance]))
    if first_root.diagonal().prod() > second_root.diagonal().prod():
        return _between_densities(second, first)  # the narrower law is the better one to draw from
    z = ndtri(np.arange(0.5, 4 * _CELLS) / (4 * _CELLS))[None] if d == 1 else normal_points(d)[0].T
    whiten = np.linalg.inv(second_root)
    other = whiten @ first_root @ z + (whiten @ (first.mean - second.mean))[:, None]
    log_scale = np.log(first_root.diagonal() / second_root.diagonal()).sum()
    log_ratio = (z * z - other * other).sum(axis=0) / 2 + log_scale
    return -np.expm1(log_ratio.clip(max=0)).mean()


def _between_grids(first: GridLattice, second: GridLattice, t: int) -> float:
    laws = [_distribution(lattice, t) for lattice in (first, second)]
    edges = np.union1d(laws[0][0], laws[1][0])
    gap = np.interp(edges, *laws[0]) - np.interp(edges, *laws[1])
    return min(1.0, np.abs(np.diff(gap)).sum() / 2)


def _distribution(lattice: GridLattice, t: int) -> tuple[Array, Array]:
    """The distribution function, as points to be joined by lines."""
    cells = lattice.cells(t, 4 * _CELLS)
    reached = np.append(0.0, cells.spread(lattice.flow.measure(t, lattice.problem.predicted)).cumsum())
    reached /= reached[-1]
    if cells.widths is None:
        ends = np.nextafter(cells.states, -np.inf), cells.states
    else:
        ends = cells.states - cells.widths / 2, cells.states + cells.widths / 2
    return np.maximum.accumulate(np.column_stack(ends).ravel()), np.repeat(reached, 2)[1:-1]
