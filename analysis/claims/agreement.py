"""Cells that share a model and data tend to the same filter, so they check each other.

Each cell is compared with the baseline of its group. This needs no exact answer and no reference.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from analysis.claims.bias import BIAS_MARGIN, FEWEST_TO_STANDARDISE
from analysis.claims.verdicts import FEWEST_REPLICAS, Claim, Row, beyond, judge, may_disagree
from analysis.data.arrays import Array, Arrays, Index, at, broadcast, concat, largest_beyond, text
from analysis.data.labelled import Labelled, either
from analysis.data.status_counts import MOST_LOST
from analysis.data.sweep import Sweep, remembered
from analysis.estimates.diagnostics import (
    NEGLIGIBLE,
    likelihood_correlation,
    squared_reach,
    status_counts_so_far,
)
from analysis.estimates.intervals import TAIL, Sample, average
from analysis.estimates.moments import value_moments
from analysis.estimates.regime import Regime, regime
from analysis.text import describe

_TIMES = 4  # at which settings are compared: a late outlier leaves the likelihood too noisy to show a fault
_FALSE_ALARM = 0.001  # the chance that noise alone makes any comparison of a sweep disagree
_BY_CHANCE = "among so many comparisons, chance can do that; add replicas"
_TOO_SMALL = "N is too small for the limit to apply{}: {}; raise N"


@dataclass(frozen=True)
class _Side(Arrays):
    """What a cell says of the limit. The first five are for each record."""

    value: Array
    noise: Array  # the variance of `value`
    variance: Array  # of one replica
    n: Array
    correction: Array  # how far `value` lies above the mean of the replicas
    bias: Array  # the most that N may leave, in standard deviations
    cause: Array  # this and the next say why, as in a `Regime`
    figure: Array


def agreement(sweep: Sweep) -> Iterator[Row]:
    """A cell's mean less its baseline's, in standard deviations of the difference between two single runs.

    It is taken at the last time. Different settings are also compared at a few earlier times, and one of
    those takes the place of the last if only it disagrees.
    """
    return _checks(sweep, only_suspect=False)


def disagreements(sweep: Sweep) -> Iterator[Row]:
    """Those checks of `agreement` that disagree. In a large sweep, the others take long to put into words."""
    return (row for row in _checks(sweep, only_suspect=True) if row.check.verdict == "disagrees")


def _checks(sweep: Sweep, only_suspect: bool) -> Iterator[Row]:
    names = [name for name in sweep.means if name != "mass"]
    if not names or not (paired := (baselines(sweep) != sweep.cell_numbers) & sweep.distinct).any():
        return
    baseline, sweep = baselines(sweep), sweep.only(names)
    order = sweep.in_order
    earlier = sorted({len(order) * k // _TIMES for k in range(1, _TIMES)} - {len(order) - 1})
    if all(sweep.sizes[dim] == 1 for dim in sweep.comparable_dims if dim != "N"):
        earlier = []
    count = int(paired.sum()) * len(names) * (1 + len(earlier))
    rows = {_key(row): row for row in _compared(sweep, baseline, count, only_suspect)}
    for row in _earlier_suspects(sweep, tuple(order[k] for k in earlier), count):
        last = rows.get(_key(row))
        if row.check.verdict == "disagrees" and not (last and last.check.verdict == "disagrees"):
            rows[_key(row)] = row
    yield from rows.values()


@remembered
def _earlier_suspects(sweep: Sweep, times: tuple[int, ...], count: int) -> list[Row]:
    return _compared(sweep.at_times(times), baselines(sweep), count, only_suspect=True) if times else []


def groups(sweep: Sweep) -> Array:
    """A number for each cell, which is the same for cells that have the same limit in N."""
    keys = [Labelled((), 0)]
    for dim in sweep.dims:
        position = Labelled(dim, range(sweep.sizes[dim]))
        if f"{dim}_value" in sweep.rule_values and dim not in sweep.comparable_dims:
            keys.append(sweep.numbers(dim))
        elif dim not in sweep.comparable_dims:
            is_default = sweep.is_default(dim) if dim in sweep.declared.defaults else ~sweep.takes(dim)
            keys.append(either(is_default, -1, position))
        elif dim == "mutation":  # which decides whether a particle is weighed before or after the noise
            keys.append(either(sweep.added_noise != 0, position, -1))
    for name in sweep.dropped.keys() - set(sweep.declared.same_limit):  # it may have followed a rule
        keys.append(either(sweep.option(name, lambda label: "N" in str(label), True), sweep.N, 0))
    table = pd.DataFrame({k: _flat(key, sweep) for k, key in enumerate(keys)})
    numbers = table.groupby(list(table), dropna=False).ngroup().to_numpy()
    return Labelled(sweep.dims, numbers.reshape(sweep.shape))


def baselines(sweep: Sweep) -> Array:
    """For each cell, the flat position of the cell of its group that is most to be trusted."""
    return _baselines(sweep.only([name for name in sweep.known if name != "mass"] or sweep.known))


@remembered
def _baselines(sweep: Sweep) -> Array:
    group = groups(sweep).values.ravel()
    if group.max() + 1 == sweep.size or not sweep.means:
        return sweep.cell_numbers
    sweep = sweep.only(sweep.means)
    changed = (~sweep.is_default(dim) for dim in sweep.comparable_dims if dim != "N")
    preferences = [
        value_moments(sweep).n.sum("record").max(["time", "statistic"]) < FEWEST_REPLICAS,
        sweep.status_counts.stopped_share > MOST_LOST,
        sweep.is_own_method,
        (regime(sweep).epsilon >= 1).sum(["time", "statistic"]),
        sum(sweep.own_code.values(), Labelled((), 0)),
        -sweep.N,
        sum(changed, Labelled((), 0)),
    ]
    order = np.lexsort([_flat(key, sweep) for key in reversed(preferences)])
    _, first = np.unique(group[order], return_index=True)
    return Labelled(sweep.dims, order[first][group].reshape(sweep.shape))


def _compared(sweep: Sweep, baseline: Array, count: int, only_suspect: bool) -> list[Row]:
    """`count` is the number of comparisons that are made of the whole sweep."""
    places = np.unravel_index(baseline.values, sweep.shape)
    there: Index = {dim: Labelled(sweep.dims, k) for dim, k in zip(sweep.dims, places, strict=True)}
    own = _side(sweep)
    other = own.at(there)
    if "log_likelihood" in sweep.statistics:
        own, other = (
            _allowing_for_shortfall(sweep, own, other, {}),
            _allowing_for_shortfall(sweep, other, own, there),
        )
    n = np.minimum(own.n, other.n)
    difference = Sample(own.value - other.value, own.noise + other.noise, n * (n > 1), given=True)

    # Each record has its own deviation if it has the replicas for one, lest the widest record speak for all.
    variance = own.variance + other.variance
    pooled = difference.over_records(variance)
    varies = pooled > NEGLIGIBLE * difference.over_records(own.value**2)
    enough = ((n >= FEWEST_TO_STANDARDISE) & (variance > 0) | ~difference.present).all("record")
    unit = np.sqrt(either(enough, variance, pooled))
    measured = average(difference.times(1 / unit))

    def room(side: _Side, is_higher: Array) -> Array:
        """Too few particles only lower a likelihood: the mean of its logarithm is below the true value."""
        spread = either(enough, side.variance, difference.over_records(side.variance))
        either_way = (side.bias * difference.over_records(np.sqrt(spread) / unit)).fillna(np.inf)
        upward = np.minimum(either_way, difference.over_records(side.correction / unit))
        return either(sweep.is_likelihood & is_higher & (not sweep.declared.mean_field), upward, either_way)

    here, beside = room(own, measured.measured > 0), room(other, measured.measured < 0)
    allowance = beyond(BIAS_MARGIN, here + beside)
    freedom, half = (measured.replicas - measured.records).clip(1), measured.high - measured.measured
    stretch = special.stdtrit(freedom, _FALSE_ALARM / 2 / count) / special.stdtrit(freedom, TAIL)
    by_chance = (stretch - 1) * half - BIAS_MARGIN
    claim = Claim(0.0, BIAS_MARGIN, allowance=either(by_chance > allowance, by_chance, allowance))
    where = (baseline != sweep.cell_numbers) & varies
    if only_suspect and not (where := where & may_disagree(measured, claim)).any():
        return []

    worse = other.unless(here >= beside, cause=own.cause, figure=own.figure)
    symptom = Regime(np.nan, worse.cause, worse.figure).symptom
    caveat = text(_TOO_SMALL, either(here >= beside, "", " in the baseline"), symptom)
    claim = replace(claim, caveat=either(by_chance > allowance, _BY_CHANCE, caveat))
    status_counts = (
        status_counts_so_far(sweep).map(lambda array: concat([array, at(array, there)], "pair")).over("pair")
    )
    varied = [dim for dim in sweep.comparable_dims if sweep.sizes[dim] > 1]
    labels = [at(sweep.shown_labels(dim), there) for dim in varied]
    words = np.vectorize(lambda *values: describe(dict(zip(varied, values, strict=True))), otypes=[object])
    remark = text("the baseline is {}", xr.apply_ufunc(words, *labels))
    more = {"status_counts": status_counts, "remarks": [remark], "baseline": there, "time": sweep.time}
    return judge("agreement", sweep, measured, claim, where=where, **more)


def _side(sweep: Sweep) -> _Side:
    """The likelihood is unbiased and near log-normal, so its logarithm is low by half its variance."""
    found, near = value_moments(sweep), regime(sweep)
    means, of_likelihood = found.means(), sweep.is_likelihood
    alive = np.minimum(found.n / sweep.has_status("done", "died_out").sum("replica"), 1.0)
    correction = either(of_likelihood, found.variance / 2, 0.0)
    value = means.mean + correction + either(of_likelihood, np.log(alive), 0.0)
    more = found.variances().noise / 4 + np.maximum(found.third, 0) / found.n
    noise = means.noise + either(of_likelihood, more, 0.0)
    # A cell is no nearer the limit than one with a larger N, though it may be too small to show it.
    larger = largest_beyond(near.epsilon.where(found.n.sum("record") >= FEWEST_REPLICAS), sweep.N)
    near = near.unless(larger > near.epsilon, epsilon=larger, cause="larger", figure=larger)
    return _Side(value, noise, found.variance, found.n, correction, near.bias, near.cause, near.figure)


def _allowing_for_shortfall(sweep: Sweep, side: _Side, rival: _Side, place: Index) -> _Side:
    """Too few particles bias the estimates as they lower the likelihood, and the rival shows by how much."""
    log = {"statistic": sweep.statistics.index("log_likelihood")}
    shortfall, variance = at(rival.value - side.value + side.correction, log), at(side.variance, log)
    each = at(likelihood_correlation(sweep), place) * np.sqrt(squared_reach(shortfall, variance))
    bias = each.mean("record").where(~sweep.is_likelihood, 0.0)
    return side.unless(bias > side.bias, bias=bias, cause="inherited", figure=bias)


def _flat(array: Array, sweep: Sweep) -> np.ndarray:
    return broadcast(array, sweep.sizes).transpose(*sweep.dims).values.ravel()


def _key(row: Row) -> tuple[int, ...]:
    return tuple(position for dim, position in sorted(row.basis.place.items()) if dim != "time")
