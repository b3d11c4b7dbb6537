"""Choose what errors are measured against: the exact filter, a discretised one, or the reference."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import and_

import numpy as np

from analysis.data.arrays import Array, Arrays
from analysis.data.dropped import has_wrong_start
from analysis.data.labelled import Labelled, either
from analysis.data.reference import (
    fitness,
    has_reference,
    is_from_earlier_release,
    reference_size,
    usual_old_mesh_error,
)
from analysis.data.sweep import Sweep, remembered

PARTS = ("total", "particle", "discretisation")
_DISCRETISING = ("scheme", "weights", "substeps")  # the options that, with M, decide the limit in N
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Truth(Arrays):
    """The value of each statistic, NaN where it is unknown, and its own error."""

    value: Array
    error: Array


@remembered
def true_filter(sweep: Sweep) -> Truth:
    """The exact filter, or else the reference where that is fit."""
    exact = _stored(sweep, "exact")
    if not has_reference(sweep):
        return exact
    reference = _reference(sweep)
    mesh = np.fmax(_error(sweep, "reference", "mesh_error", reference.value), usual_old_mesh_error(sweep))
    error = np.hypot(reference.error, mesh)
    return exact.unless(np.isnan(exact.value), value=reference.value.where(error < np.inf), error=error)


@remembered
def target(sweep: Sweep, part: str) -> Truth:
    """For the total error the filter, from the cell's own start; for the particle part the limit in N.

    There is none in a cell that sets an option which theory does not know.
    """
    found = _target(sweep, part)
    for name in sweep.declared.unknown_to_theory:
        if (is_set := ~sweep.is_default(name)).any():
            found = found.unless(is_set, value=np.nan)
    return found


def _target(sweep: Sweep, part: str) -> Truth:
    if part == "particle" and sweep.mesh:
        return _limit_on_mesh(sweep)
    wrong_start = ~sweep.is_default("start")
    if not wrong_start.any():
        return true_filter(sweep)
    if "model" in sweep.dropped.get("start", ()):
        wrong_start = Labelled((), has_wrong_start(sweep.ds))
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
    known = (variance >= -blur) & (Labelled("statistic", squares) != sweep.statistic)
    return np.maximum(variance, blur).where(known)


def noise_term(sweep: Sweep) -> Array:
    """What puts log-likelihoods against one measure, where the cells differ in `observation_noise`."""
    return sweep.read("noise_log_likelihood") if sweep.has("noise_log_likelihood") else Labelled((), 0.0)


def units(sweep: Sweep) -> Array:
    """Errors in the mass are relative, since it varies so widely with the record. Other units are 1."""
    if "mass" not in sweep.statistics:
        return Labelled((), 1.0)
    return either(sweep.statistic == "mass", target(sweep, "total").value, 1.0)


def least_mesh_error(sweep: Sweep) -> Array:
    """What the reference shows of the error of each cell's mesh, if that is no finer than its own; else 0."""
    if not has_reference(sweep):
        return Labelled((), 0.0)
    best, own, ratio = true_filter(sweep), _on_reference_mesh(sweep), _mesh_ratio(sweep)
    gap, noise = abs(own.value - best.value), _stored(sweep, "reference_discretised").error
    # An earlier release's reference has only its own mesh error, which may be stated 1.5 times too large.
    stated = _error(sweep, "reference", "mesh_error", best.value)
    error = either(gap == 0, stated / 1.5, gap - np.hypot(stated, 2 * noise))
    return (error.clip(0) / np.sqrt(ratio)).where((ratio <= 1) & np.isfinite(error), 0.0)


def _reference(sweep: Sweep, name: str = "reference") -> Truth:
    """On its own mesh; NaN where it is unfit."""
    found, judged = _stored(sweep, name), fitness(sweep, name)
    return Truth(found.value.where(~judged.unfit), found.error * judged.inflation)


def _mesh_ratio(sweep: Sweep) -> Array:
    """Each cell's fixed M over the reference's."""
    mesh = sweep.declared.mesh
    return sweep.mesh_size.where(~sweep.follows_rule(mesh)) / (reference_size(sweep, mesh) or np.nan)


def _on_reference_mesh(sweep: Sweep) -> Truth:
    """What the cells that are discretised in the default way would tend to at the reference's M; else NaN."""
    is_old = is_from_earlier_release(sweep)  # and so itself discretised in that way
    found = _reference(sweep, "reference_discretised").unless(is_old, **_reference(sweep).values())
    is_main = (
        sweep.option("method") == sweep.main_method if sweep.sweeps_methods else "method" not in sweep.dropped
    )
    others = [name for name in _DISCRETISING if name != sweep.mesh]
    return found.unless(~reduce(and_, map(sweep.is_default, others), is_main), value=np.nan)


def _limit_on_mesh(sweep: Sweep) -> Truth:
    """A user's method has an unknown scheme, so its limit is known only to lie near the true filter."""
    true, found = true_filter(sweep), _discretised(sweep)
    if sweep.is_own_method.any():
        allowance = sweep.joined("mesh_allowance", "mesh_allowance_log_likelihood", lambda same: same)
        value, error = true.value.where(np.isfinite(allowance)), np.hypot(true.error, allowance.fillna(0))
        found = found.unless(sweep.is_own_method, value=value, error=error)
    return found.unless(~sweep.takes(sweep.mesh), **true.values())


def _discretised(sweep: Sweep) -> Truth:
    """The reference stands in for it in the cells that are discretised just as some of its runs are."""
    exact = _stored(sweep, "discretised")
    if not has_reference(sweep):
        return exact
    same = _mesh_ratio(sweep) == 1
    return exact.unless(same & np.isnan(exact.value), **_on_reference_mesh(sweep).values())


def _stored(sweep: Sweep, name: str) -> Truth:
    value = sweep.joined(name, f"{name}_log_likelihood", np.exp)
    return Truth(value, np.maximum(_error(sweep, name, "error", value), _ROUNDING * abs(value)))


def _error(sweep: Sweep, name: str, kind: str, value: Array) -> Array:
    error = sweep.joined(f"{name}_{kind}", f"{name}_log_likelihood_{kind}", lambda same: same).fillna(0)
    return either(sweep.statistic == "mass", error * value, error) if "mass" in sweep.statistics else error
