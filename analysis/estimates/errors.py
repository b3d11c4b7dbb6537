"""Lᵖ errors."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from analysis.data.arrays import Array, broadcast, concat
from analysis.data.status_counts import LOSSES
from analysis.data.sweep import Sweep, remembered
from analysis.data.truth import PARTS, target, units
from analysis.estimates.coverage_warnings import warnings
from analysis.estimates.intervals import TAIL, Interval, Sample, Z, level
from analysis.estimates.moments import Moments, moments
from analysis.estimates.prediction import predicted_powers

_PRIOR_REPLICAS = 6


@np.errstate(all="ignore")
def errors(
    ds: xr.Dataset,
    *,
    statistic: str | Sequence[str] | None = None,
    time: Any = None,
    p: float = 2,
    part: str = "total",
) -> xr.Dataset:
    """Measure each cell's error against the exact filter, or else the reference, with a 95% interval.

    Args:
        ds: a sweep's dataset, from `sweeps.run` or `sweeps.open`, or a selection from it.
        statistic: a name such as "x", or a list of names; by default all. "log_likelihood" counts as one.
        time: a label of the dataset's `time`, a list of labels, or "all"; by default the last. "sup" gives
            the largest error over the output times, which is what the theorems in continuous time bound.
        p: the norm's exponent, from 1 to 16. The default, 2, gives the root mean square error.
        part: "total"; or, in continuous time, "particle" (the error against the exact filter of the
            discretised model) or "discretisation" (that filter's own error).

    Returns:
        A dataset over the grid's dimensions, `time` and `statistic`; a single time or name leaves no
        dimension. `error` is the Lᵖ error over replicas and records, and `low` and `high` are its interval.
        `warning` says why the interval may not cover, or is empty. `truth_error` is the error of the answer
        that was measured against. `replicas` counts the replicas used, and `died`, `capped`, `failed` and
        `pending` the others. `error` is NaN where there is nothing to measure against. `predicted` is the
        error that the exact asymptotic variance and the discretised filter imply, where they are known.

    Raises:
        ValueError: if the dataset has no such statistic or time, or `p` or `part` is impossible.
    """
    sweep = Sweep.for_errors(ds, statistic, time)
    check_arguments(sweep, p, part)
    columns = [_columns(sweep.only([name]), p, part) for name in sweep.statistics]
    variables = {name: concat([column[name] for column in columns], "statistic") for name in columns[0]}
    variables |= {fate: getattr(sweep.status_counts, fate) for fate in LOSSES}
    sweep = sweep.as_reported
    times = sweep.times if sweep.times in (["last"], ["sup"]) else sweep.all_times[sweep.positions]
    result = sweep.labelled(variables, time=times, statistic=np.array(sweep.statistics, object))
    dropped = ["time"] * (np.ndim(time) == 0 and str(time) != "all")
    dropped += ["statistic"] * isinstance(statistic, str)
    for end in ("low", "high"):
        result[end].attrs["long_name"] = f"{end} end of the 95% interval of error"
    return result.squeeze(dropped).assign_attrs(p=p, part=part)


def check_arguments(sweep: Sweep, p: Any, part: str, against: str = "N") -> None:
    if not isinstance(p, Real) or not 1 <= float(p) <= 16:
        raise ValueError(f"p must be a number from 1 to 16, not {p!r}")
    if part not in PARTS:
        raise ValueError(f'part must be "total", "particle" or "discretisation", not {part!r}')
    if part == "discretisation" and not sweep.mesh:
        raise ValueError("this sweep has no M, so its error has no discretisation part")
    if against not in ("N", "M", sweep.declared.mesh):
        raise ValueError(f'against must be "N" or "{sweep.declared.mesh}", not {against!r}')
    if against not in sweep.dims:
        raise ValueError(f'this sweep has no {against}; use against="{sweep.mesh or "N"}"')


def lp_error(sweep: Sweep, p: float, part: str) -> Interval:
    error = level(error_powers(sweep, p, part)).through(lambda power: power ** (1 / p))
    if not sweep.is_supremum:
        return error
    # The largest of many noisy errors is too large, so the lower end must hold at all times at once.
    low = error.measured * (error.low / error.measured).fillna(1.0) ** (-ndtri(TAIL / len(sweep.times)) / Z)
    worst = error.map(where_largest(sweep, p, part))
    return replace(worst, low=_largest(low), high=_largest(error.high))


def predicted_error(sweep: Sweep, p: float, part: str) -> Array:
    """Over the records that were measured; NaN unless theory gives it for each."""
    error = error_powers(sweep, p, part).over_records(predicted_powers(sweep, p, part)) ** (1 / p)
    if not sweep.is_supremum:
        return error
    lacking = (np.isnan(error) & np.isfinite(error_powers(sweep, p, part).overall)).any("time")
    return _largest(error).where(~lacking)


def where_largest(sweep: Sweep, p: float, part: str) -> Callable[[Any], Array]:
    """For a supremum, a function that takes any array to the time of each cell's largest error."""
    if not sweep.is_supremum:
        return lambda array: array
    worst = error_powers(sweep, p, part).overall.fillna(-np.inf).argmax("time")

    def there(array: Any) -> Array:
        if "time" not in getattr(array, "dims", ()):
            return array
        return broadcast(array.isel(time=worst), {"time": 1})

    return there


def _largest(array: Array) -> Array:
    return broadcast(array.reduce(np.fmax.reduce, "time"), {"time": 1})


@remembered
def error_powers(sweep: Sweep, p: float, part: str) -> Sample:
    """The mean of |error|ᵖ."""

    def power(estimate: Array, exact: Array, unit: Array) -> Array:
        return abs((estimate - exact) / unit) ** p

    if part == "discretisation":
        powers = power(target(sweep, "particle").value, target(sweep, "total").value, units(sweep))
        powers = broadcast(powers, sweep.sizes)
        return Sample(powers, xr.zeros_like(powers), xr.ones_like(powers), sweep.records_are_given)
    return steadied(moments(sweep, power, "estimate", target(sweep, part).value, units(sweep)), p)


def steadied(powers: Moments, p: float) -> Sample:
    """A few replicas tell little of the spread of |error|ᵖ, so lean towards that of a normal error."""
    sample = powers.means()
    normal = math.sqrt(math.pi) * math.gamma(p + 0.5) / math.gamma((p + 1) / 2) ** 2 - 1
    weight = _PRIOR_REPLICAS / (_PRIOR_REPLICAS + sample.replicas - sample.records)
    prior = normal * sample.overall**2 / sample.n
    return replace(sample, noise=(1 - weight) * sample.noise + weight * prior)


def truth_error(sweep: Sweep, part: str) -> Array:
    """The error of what this part is measured against."""
    if part == "discretisation":
        return np.hypot(target(sweep, "particle").error, target(sweep, "total").error) / units(sweep)
    return target(sweep, part).error / units(sweep)


def _columns(sweep: Sweep, p: float, part: str) -> dict[str, Array]:
    error, predicted = lp_error(sweep, p, part), predicted_error(sweep, p, part)
    there = where_largest(sweep, p, part)
    own_error = there(np.sqrt(error_powers(sweep, p, part).over_records(truth_error(sweep, part) ** 2)))
    warning = there(warnings(sweep)).where(np.isfinite(error.measured) & (part != "discretisation"), "")
    sweep.memory.clear()  # over many times these are large
    return {
        "error": error.measured,
        "low": error.low,
        "high": error.high,
        "predicted": predicted,
        "truth_error": own_error,
        "replicas": error.replicas.astype(int),
        "warning": warning,
    }
