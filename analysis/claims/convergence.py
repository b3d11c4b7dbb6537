"""Rates of convergence."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from analysis.exponents import Exponents
from analysis.fits import fit
from analysis.lp import steadied
from analysis.moments import Slab, moments
from analysis.rate import rate_claim, rate_rows
from analysis.regime import remoteness
from analysis.truth import target
from analysis.verdicts import Check, judge
from analysis.view import View


def rate(view: View) -> Iterator[Check]:
    """The root mean square error. The distribution function has a check of its own."""
    named = [name for name in view.statistics if not name.startswith("cdf(")]
    yield from (row.check for row in rate_rows(view.only(named or view.statistics), "rate"))


def lp_rates(view: View) -> Iterator[Check]:
    """Every Lᵖ error falls at the same rate; the first statistic stands for all."""
    for p in (1, 4):
        yield from (row.check for row in rate_rows(view.only(view.statistics[:1]), f"rate_l{p}", p))


def split_rates(view: View) -> Iterator[Check]:
    """In continuous time, the particle part in N and in M, and the discretisation part in M."""
    if "M" not in view.grid.dims or not view.has("discretised"):
        return
    view = view.only([name for name in view.statistics if not name.startswith("cdf(")] or view.statistics)
    yield from (row.check for row in rate_rows(view, "particle_rate", part="particle"))
    in_M = (row.check for row in rate_rows(view, "particle_rate_in_M", against="M", part="particle"))
    yield from (check for check in in_M if "N" in check.where)  # under a rule it is the rate in N again
    irrelevant, seen = ("N", "law", "period", "ess_threshold", "cap"), set()
    for row in rate_rows(view, "discretisation_rate", against="M", part="discretisation"):
        where = {dim: label for dim, label in row.check.where.items() if dim not in irrelevant}
        if (key := tuple(where.items())) not in seen:
            seen.add(key)
            yield replace(row.check, where=where)


def distribution_function(view: View) -> Iterator[Check]:
    """The largest error of the distribution function, over the points at which it was recorded."""
    grid, points = view.grid, [name for name in view.statistics if name.startswith("cdf(")]
    lines = grid.lines("N")
    if not points or lines.shape[1] < 2:
        return
    view = view.only(points)
    truth = target(view, "total")

    def largest_square(slab: Slab) -> np.ndarray:
        return ((slab.values() - slab.take(truth.value)) ** 2).max(axis=2, keepdims=True)

    squares = steadied(moments(view, largest_square), 2)
    epsilon = remoteness(view).min(axis=2, keepdims=True)  # the largest error is in the bulk
    fitted = fit(squares, 2, lines, grid.N, truth.error.max(axis=2, keepdims=True), epsilon)
    exponents = Exponents(view, "total", "N")
    for i, line in enumerate(lines):
        if np.isfinite(truth.value[line]).any():
            index, where = (i, 0, 0), grid.where(line[0], without="N", statistic="cdf")
            claim = rate_claim(exponents.of(line, "N", 0), fitted, index, "cdf")
            remarks = fitted.remarks(index, "N")
            yield judge("cdf_rate", where, fitted.slope[index], claim, grid.counts[line], *remarks)
