"""What the estimates are measured against."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from analysis.data.arrays import Array, Arrays
from analysis.data.declarations import attribute
from analysis.data.dropped import has_wrong_start
from analysis.data.sweep import Sweep, remembered

PARTS = ("total", "particle", "discretisation")
_DISCRETISING = ("scheme", "weights", "substeps")  # the options that, with M, decide the limit in N
_ROUNDING = 1e-13
_UNSEEN = 3  # times: how far a few runs understate the spread of a likelihood with a heavy tail


@dataclass(frozen=True)
class Truth(Arrays):
    """The value of each statistic, NaN where it is unknown, and its own error."""

    value: Array
    error: Array


@remembered
def true_filter(sweep: Sweep) -> Truth:
    """The exact filter, or else the reference."""
    exact = _stored(sweep, "exact")
    if not _has_reference(sweep):
        return exact
    reference = _reference(sweep)
    error = np.hypot(reference.error, _error(sweep, "reference", "mesh_error", reference.value))
    return exact.unless(np.isnan(exact.value), value=reference.value, error=error)


@remembered
def target(sweep: Sweep, part: str) -> Truth:
    """For the total error the filter, from the cell's own start; for the particle part the limit in N."""
    if part == "particle" and "M" in sweep.dims:
        return _discretised(sweep)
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


def least_mesh_error(sweep: Sweep) -> Array:
    """Of a mesh no finer than the reference's, whose own may be stated 1.5 times too large; else 0."""
    error, ratio = _error(sweep, "reference", "mesh_error", true_filter(sweep).value), _mesh_ratio(sweep)
    return (error / 1.5 / np.sqrt(ratio)).where((ratio <= 1) & np.isfinite(error), 0.0)


def _has_reference(sweep: Sweep) -> bool:
    return sweep.has("reference") or sweep.has("reference_log_likelihood")


def _reference(sweep: Sweep) -> Truth:
    """On its own mesh. Its N leaves a bias, which is at most the product of two deviations of one run.

    For estimate × likelihood is unbiased, so the bias is −Cov(estimate, likelihood)/likelihood.
    """
    found, spread = _stored(sweep, "reference"), sweep.read("reference_log_likelihood_error").fillna(0)
    bias = _UNSEEN * _of_reference(sweep, "replicas") * spread * ~sweep.is_likelihood  # in standard errors
    return replace(found, error=found.error * np.hypot(1, bias))


def _of_reference(sweep: Sweep, key: str) -> int:
    return attribute(sweep.ds, "identity", {}).get(f"reference.{key}") or 0


def _mesh_ratio(sweep: Sweep) -> Array:
    """Each cell's fixed M over the reference's; NaN if it is discretised in another way."""
    ratio = sweep.numbers("M").where(~sweep.follows_rule("M")) / (_of_reference(sweep, "M") or np.nan)
    for name in _DISCRETISING:
        ratio = ratio.where(sweep.is_default(name))
    return ratio


def _discretised(sweep: Sweep) -> Truth:
    """The reference stands in for it in the cells that are discretised just as the reference is."""
    exact = _stored(sweep, "discretised")
    if not _has_reference(sweep):
        return exact
    same = _mesh_ratio(sweep) == 1
    return exact.unless(same & np.isnan(exact.value), **_reference(sweep).values())


def _stored(sweep: Sweep, name: str) -> Truth:
    value = sweep.joined(name, f"{name}_log_likelihood", np.exp)
    return Truth(value, np.maximum(_error(sweep, name, "error", value), _ROUNDING * abs(value)))


def _error(sweep: Sweep, name: str, kind: str, value: Array) -> Array:
    error = sweep.joined(f"{name}_{kind}", f"{name}_log_likelihood_{kind}", lambda same: same).fillna(0)
    return xr.where(sweep.statistic == "mass", error * value, error) if "mass" in sweep.statistics else error
