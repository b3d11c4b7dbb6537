"""Random populations (Crisan, Del Moral and Lyons): a martingale whose variance grows at each selection."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from analysis.grid import DIED, DONE
from analysis.intervals import Interval, average, level, proportion
from analysis.moments import Slab, moments
from analysis.regime import likelihood_spread, population_bounds
from analysis.truth import per_cell
from analysis.variance import beside_exact, variance_claim
from analysis.verdicts import VARIANCE_MARGIN, Check, Claim, judge
from analysis.view import View, remembered

MARTINGALE_MARGIN = 0.05


def martingale(view: View) -> Iterator[Check]:
    """The mean of population / N is 1."""
    if len(cells := _random_cells(view)):
        intervals = average(moments(view, _share, cells=cells).means())
        for cell in cells:
            claim = _guarded(view, cell, Claim(1.0, MARTINGALE_MARGIN))
            yield _judged(view, "population_martingale", cell, intervals, claim)


def spread(view: View) -> Iterator[Check]:
    """N·E(population/N − 1)² is at most C·n after n selections, and tends to an exact value.

    That value grows with n, which is why random populations are not uniform in time.
    """
    if not len(cells := _random_cells(view)):
        return
    grid, bounds = view.grid, _bounds(view)
    squares = moments(view, lambda slab: (_share(slab) - 1) ** 2, cells=cells).means().times(per_cell(grid.N))
    intervals = level(squares)
    paired, exact = beside_exact(squares, view.get("asymptotic_variance_population"))
    attained = (grid.option("law") == "poisson") & (grid.numbers("ess_threshold") >= 1)
    epsilon = 1 / grid.N + likelihood_spread(view).mean(axis=-1).ravel()
    for cell in cells:
        claim = Claim(bounds[cell], VARIANCE_MARGIN * bounds[cell], bound=not attained[cell])
        yield _judged(view, "population_bound", cell, intervals, _guarded(view, cell, claim))
        if exact[cell, 0, 0] > 0 and not attained[cell]:
            claim = variance_claim(exact[cell, 0, 0], epsilon[cell])
            yield _judged(view, "population_variance", cell, paired, _guarded(view, cell, claim))


def extinction(view: View) -> Iterator[Check]:
    """The chance of dying out is at most C·n/N, where that says anything. Bernoulli branching never does."""
    grid, cells = view.grid, _random_cells(view)
    if not len(cells):
        return
    bounds = _bounds(view) / grid.N
    cells = cells[(bounds[cells] < 1) & (grid.option("law")[cells] != "bernoulli")]
    dead = moments(view, lambda slab: (_share(slab) == 0).astype(float), cells=cells).means()
    intervals = proportion(dead.total(dead.mean * dead.n).round(), dead.total(dead.n))
    for cell in cells:
        claim = Claim(bounds[cell], VARIANCE_MARGIN * bounds[cell], bound=True)
        yield _judged(view, "extinction", cell, intervals, _guarded(view, cell, claim))


def _share(slab: Slab) -> np.ndarray:
    population = slab.read("population")
    return np.where(population < 0, np.nan, population) / slab.view.grid.N[slab.cells, None, None, None, None]


@remembered
def _random_cells(view: View) -> np.ndarray:
    if not view.has("population"):
        return np.zeros(0, int)
    return np.flatnonzero((_bounds(view) > 0) & (view.grid.counts[:, [DONE, DIED]].sum(axis=1) > 0))


def _bounds(view: View) -> np.ndarray:
    return population_bounds(view)[:, 0]


@remembered
def _weights_vanish(view: View) -> bool:
    """Only weights that are all zero can end a replica under the other laws."""
    return bool(view.grid.counts[~np.isin(view.grid.option("law"), ("poisson", "binomial")), DIED].any())


def _guarded(view: View, cell: int, claim: Claim) -> Claim:
    claim = replace(claim, counts_dead=True)
    if _weights_vanish(view):
        return replace(claim, allowance=np.inf, caveat="theory assumes positive weights, and some were all 0")
    if _bounds(view)[cell] > view.grid.N[cell]:
        return replace(claim, allowance=np.inf, caveat="rare, large populations carry the mean; raise N")
    return claim


def _judged(view: View, name: str, cell: int, intervals: Interval, claim: Claim) -> Check:
    where = view.grid.where(cell, statistic="population")
    return judge(name, where, intervals[cell, 0, 0], claim, view.grid.counts[cell])
