"""Errors fall as N^−1/2, or as fast as a rule that ties another option to N lets them."""

from collections.abc import Iterable, Iterator

import numpy as np

from analysis.claims.exponents import exponents
from analysis.claims.rates import judge_slope, rate_claim, rate_rows
from analysis.claims.verdicts import Row, once_for_all
from analysis.data.arrays import Array
from analysis.data.statistic_labels import grouped, parsed
from analysis.data.sweep import Sweep
from analysis.data.truth import target
from analysis.estimates.errors import steadied
from analysis.estimates.moments import moments
from analysis.estimates.regime import variance_regime
from analysis.estimates.slopes import fit


def rate(sweep: Sweep) -> Iterable[Row]:
    """The root mean square error."""
    return rate_rows(_without_cdf(sweep), "rate")


def lp_rates(sweep: Sweep) -> Iterator[Row]:
    """Every Lᵖ error falls at the same rate; the first statistic stands for all."""
    for p in (1, 4):
        yield from rate_rows(sweep.only(sweep.statistics[:1]), f"rate_l{p}", p)


def split_rates(sweep: Sweep) -> Iterator[Row]:
    """In continuous time, the particle part in N and in M, and the discretisation part in M."""
    if not sweep.mesh or not sweep.has("discretised"):
        return
    sweep = _without_cdf(sweep)
    yield from rate_rows(sweep, "particle_rate", part="particle")
    in_M = rate_rows(sweep, "particle_rate_in_M", against=sweep.mesh, part="particle")
    if not sweep.rows_are_steps:  # under a rule it is the rate in N again
        yield from (row for row in in_M if "N" in row.check.where)
    of_model = {sweep.mesh, *sweep.model_dims, *sweep.ds["discretised"].dims} - {"N"}
    rows = rate_rows(sweep, "discretisation_rate", against=sweep.mesh, part="discretisation")
    yield from once_for_all(rows, [dim for dim in sweep.dims if dim not in of_model])


def distribution_function(sweep: Sweep) -> Iterator[Row]:
    """The largest error of each statistic's distribution function, over the points that were recorded."""
    if sweep.sizes["N"] > 1:
        for of, points in grouped(sweep.statistics, "cdf").items():
            yield from _largest_error(
                sweep.only(list(points.values())), "cdf" if of is None else f"cdf({of})"
            )


def _largest_error(sweep: Sweep, name: str) -> list[Row]:
    truth = target(sweep, "total")

    def largest_square(estimate: Array, exact: Array) -> Array:
        return ((estimate - exact) ** 2).max("statistic", skipna=False)

    squares = steadied(moments(sweep, largest_square, "estimate", truth.value), 2)
    near = variance_regime(sweep).best("statistic")  # the largest error is in the bulk
    fitted = fit(squares, 2, "N", sweep.N, truth.error.max("statistic", skipna=False), near)
    first = sweep.only(sweep.statistics[:1])
    claim, remarks = rate_claim(first, exponents(sweep), fitted), fitted.remarks("N")
    known = np.isfinite(truth.value).any(["statistic", "record"])
    return judge_slope("cdf_rate", first, fitted, claim, where=known, remarks=remarks, statistic=name)


def _without_cdf(sweep: Sweep) -> Sweep:
    """The distribution function has a check of its own."""
    return sweep.only([name for name in sweep.statistics if parsed(name).kind != "cdf"] or sweep.statistics)
