"""What the estimates are measured against."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from analysis.data.arrays import Array, Arrays
from analysis.data.dropped import has_wrong_start
from analysis.data.sweep import Sweep, remembered

PARTS = ("total", "particle", "discretisation")
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Truth(Arrays):
    """The value of each statistic, NaN where it is unknown, and its own error."""

    value: Array
    error: Array


@remembered
def true_filter(sweep: Sweep) -> Truth:
    """The exact filter, or else the reference."""
    exact = _stored(sweep, "exact")
    if not sweep.has("reference") and not sweep.has("reference_log_likelihood"):
        return exact
    return exact.unless(np.isnan(exact.value), **_stored(sweep, "reference").values())


@remembered
def target(sweep: Sweep, part: str) -> Truth:
    """For the total error the filter, from the cell's own start; for the particle part the limit in N."""
    if part == "particle" and "M" in sweep.dims:
        return _stored(sweep, "discretised")
    wrong_start = ~sweep.is_default("start")
    if not wrong_start.any():
        return true_filter(sweep)
    if "model" in sweep.dropped.get("start", ()):
        wrong_start = xr.Variable((), has_wrong_start(sweep.ds))
    own = _stored(sweep, "exact_from_start")
    # Cells from an earlier release state no error. They are found as the true filter is, and about as well.
    own = replace(own, error=np.fmax(own.error, _stored(sweep, "exact").error))
    return true_filter(sweep).unless(wrong_start, **own.values())


@remembered
def limit(sweep: Sweep) -> Truth:
    """What the cell's own particle system tends to. A regularised one's limit is not known."""
    return target(sweep, "particle").unless(sweep.added_noise != 0, value=np.nan)


@remembered
def exact_variance(sweep: Sweep) -> Array:
    """lim N·Var of each statistic; for the mass, of its ratio to the truth."""
    return sweep.joined("asymptotic_variance", "asymptotic_variance_log_likelihood", lambda same: same)


def ordered_variance(sweep: Sweep) -> Array:
    """Where the given order has no formula, lim N·Var in each `reference_order`; else NaN."""
    return sweep.joined("variance_if_ordered", "variance_if_ordered_log_likelihood", lambda same: same)


def filter_variance(sweep: Sweep) -> Array:
    """The variance of each statistic under the filter, where its square is recorded too; else NaN.

    One that is too small to be told from the errors of the two means is put at the size of those.
    """
    squares = [f"{name}^2" if f"{name}^2" in sweep.known else name for name in sweep.statistics]
    mean, those = limit(sweep), sweep.only(squares)
    square = limit(those).at({"statistic": [those.statistics.index(name) for name in squares]})
    variance, blur = square.value - mean.value**2, 4 * (square.error + 2 * abs(mean.value) * mean.error)
    known = (variance >= -blur) & (xr.Variable("statistic", squares) != sweep.statistic)
    return np.maximum(variance, blur).where(known)


def units(sweep: Sweep) -> Array:
    """Errors in the mass are relative, since it varies so widely with the record. Other units are 1."""
    if "mass" not in sweep.statistics:
        return xr.Variable((), 1.0)
    return xr.where(sweep.statistic == "mass", true_filter(sweep).value, 1.0)


def _stored(sweep: Sweep, name: str) -> Truth:
    value = sweep.joined(name, f"{name}_log_likelihood", np.exp)
    error = sweep.joined(f"{name}_error", f"{name}_log_likelihood_error", lambda same: same).fillna(0)
    if "mass" in sweep.statistics:
        error = xr.where(sweep.statistic == "mass", error * value, error)
    return Truth(value, np.maximum(error, _ROUNDING * abs(value)))
