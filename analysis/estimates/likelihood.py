"""The likelihood: the log of its mean over replicas, summed over series, and where it is highest.

A replica's likelihood is unbiased and its logarithm is not, so the mean is taken before the logarithm.
"""

import json
import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from analysis.data.arrays import Array, Arrays, at, broadcast, load, text
from analysis.data.collapse import FEWEST_FREEDOMS, FEWEST_REPLICAS, likelihood_freedom
from analysis.data.declarations import attribute
from analysis.data.labelled import Labelled
from analysis.data.labels import is_last
from analysis.data.likelihood_test import MISSTATED, is_misstated_unevenly, likelihood_fault
from analysis.data.sweep import Sweep, remembered
from analysis.data.truth import noise_term, target
from analysis.estimates.mesh_bias import without_mesh
from analysis.estimates.moments import moments, piece_of, pieces

# The log of a mean is low by half its squared standard error, and over series that adds up. Up to here it
# stays under 0.3 standard errors of the total.
_LARGEST_TOTAL_ERROR = 0.6
_UNEVEN = "a few replicas carry the mean (in effect {:.1f} of {:.0f}); raise N or add replicas"
_UNSEEN = "by its exact variance, a few rare replicas carry the mean; raise N or add replicas"
_CAPPED = "replicas that passed the cap are left out, so it is too low; raise the cap"
_FAILED = "replicas that failed are left out, and the rest may be no fair sample; see `bips status`"
CUT_SHORT = "observations after the last output time are left out; add each series' last to [output] times"
_ADDS_UP = "the biases of the series add up, so it is low by about {:.2g}; raise N or add replicas"
_MEANINGS = {
    "log_likelihood": "log of the mean likelihood over replicas",
    "standard_error": "standard error of log_likelihood",
    "effective_replicas": "(sum of the likelihoods)^2 / sum of their squares",
    "warning": "why standard_error cannot be trusted; empty if it can",
    "exact": "exact log-likelihood, or else the reference",
    "total": "sum of log_likelihood over records",
    "total_standard_error": "standard error of total",
    "total_warning": "why total_standard_error cannot be trusted; empty if it can",
    "exact_total": "sum of exact over records",
    "best": "whether total is the highest over the model's parameters, unless the mesh may have made it so",
    "near_best": "whether Monte Carlo error and the mesh leave room for it to be the highest, at 95%",
    "total_mesh_error": "estimated discretisation error of total; infinite if nothing measures it",
}


@dataclass(frozen=True)
class Likelihood(Arrays):
    """A log-likelihood of each record, or of all together."""

    value: Array
    standard_error: Array
    warning: Array
    exact: Array
    doubt: Array  # the standard error, widened where it carries a warning


@dataclass(frozen=True)
class Ranking(Arrays):
    best: Array
    close: Array  # the points that Monte Carlo error cannot tell from the highest estimate
    near: Array  # a set that holds the true best 95% of the time, and allows for the mesh as well
    mesh_error: Array


@np.errstate(all="ignore")
def likelihood(ds: xr.Dataset, *, time: Any = None) -> xr.Dataset:
    """Estimate the log-likelihood from the replicas, and find the parameters at which it is highest.

    The estimate is the log of the replicas' mean likelihood, in which one that died out counts as 0. A
    `RuntimeWarning` is issued if a standard error or the best point cannot be trusted.

    Args:
        ds: a sweep's dataset, from `sweeps.run` or `sweeps.open`, or a selection from it.
        time: a label of the dataset's `time`, a list of labels, or "all"; by default each series' last.

    Returns:
        A dataset over the grid's dimensions. For each `record` it has `log_likelihood`, its `standard_error`,
        the number of `effective_replicas`, the `exact` value, and a `warning`. Their sums over records are
        `total`, `total_standard_error`, `exact_total` and `total_warning`. Over the model's swept parameters,
        `best` marks each setting's highest total, and `near_best` those that Monte Carlo error cannot tell
        from it. In continuous time these allow for `total_mesh_error`, the bias from a finite M; no point is
        `best` if that is unknown or may decide the order.

    Raises:
        ValueError: if the dataset has no such time, or no `log_likelihood`.
    """
    sweep = Sweep(ds, "log_likelihood", time)
    (each, effective), total, ranks = by_record(sweep), over_records(sweep), ranking(sweep)
    arrays = [each.value, each.standard_error, effective, each.warning, each.exact]
    arrays += [total.value, total.standard_error, total.warning, total.exact]
    arrays += [ranks.best, ranks.near, ranks.mesh_error]
    records = np.atleast_1d(ds["record"].values) if "record" in ds.coords else np.arange(sweep.records)
    times = sweep.times if sweep.times == ["last"] else sweep.all_times[sweep.positions]
    found = sweep.labelled(dict(zip(_MEANINGS, arrays, strict=True)), record=records, time=times)
    for name, meaning in _MEANINGS.items():
        found[name].attrs["long_name"] = meaning
    dropped = ["time"] * (np.ndim(time) == 0 and str(time) != "all") + ["record"] * ("record" not in ds.dims)
    found = found.squeeze(dropped)
    if "record_name" in ds.coords:
        found.coords["record_name"] = load(ds.variables["record_name"])
    reasons = total.warning.values[(total.warning != "").values]
    if reasons.size:
        share = f"{reasons.size:,} of {total.warning.size:,} totals"
        warnings.warn(f"in {share} the standard error cannot be trusted: {reasons[0]}", RuntimeWarning, 3)
    dims = parameter_dims(sweep)
    if (unranked := ranks.close & ~ranks.best.any(dims)).any():
        is_unknown = (unranked & np.isinf(ranks.mesh_error)).any()
        why = (
            unmeasured_mesh(sweep.mesh)
            if is_unknown
            else f"the mesh may have changed the order; raise {sweep.mesh}"
        )
        why = MISSTATED if is_misstated_unevenly(sweep) else why
        warnings.warn(f"some settings have no best point: {why}", RuntimeWarning, 3)
    elif fault := likelihood_fault(sweep):
        warnings.warn(fault, RuntimeWarning, 3)
    if is_last(time) and "time" in ds.dims and is_cut_short(sweep):
        warnings.warn(CUT_SHORT, RuntimeWarning, 3)
    return found


def second_value(mesh: str) -> str:
    return "a second M" if mesh == "M" else f"a second value of {mesh}"


def unmeasured_mesh(mesh: str) -> str:
    return (
        "the mesh biases the likelihood differently at each point, and nothing here measures that; add"
        f" {second_value(mesh)}, such as half this one, or a large enough [reference]"
    )


def is_cut_short(sweep: Sweep) -> bool:
    """Whether some record has an observation after the last of the sweep's times at which it has a row."""
    has_rows = sweep.has("observations", "data_time", "time") and "data_time" in sweep.ds.dims
    if not has_rows or sweep.all_times.tolist() == ["last"]:
        return False
    rows, times = sweep.ds["data_time"].values, sweep.all_times[sweep.positions]
    if rows.dtype.kind not in "iufM":  # text has the order of the rows, which several series need not share
        if sweep.records_are_given and set(rows) <= set(sweep.all_times):
            return False
        rows, times = np.arange(len(rows)), pd.Index(rows).get_indexer(times)
    reached = np.ones((1, len(times)), bool)
    if sweep.has("step") and {"record", "time"} <= set(sweep.ds["step"].dims):
        reached = sweep.ds["step"].transpose("record", "time").values[:, sweep.positions] >= 0
    ends = np.where(reached, times, times.min()).max(axis=1, keepdims=True)
    if rows.dtype.kind == "f":  # a horizon may differ from the last row's time by rounding
        ends = ends + 1e-9 * np.ptp(rows)
    if not (later := np.flatnonzero(rows > ends.min())).size:
        return False
    values = load(at(sweep.ds.variables["observations"], {"data_time": slice(later[0], None)}))
    seen = broadcast(np.isfinite(values), {"record": sweep.records, "data_time": len(rows) - later[0]})
    seen = seen.any([dim for dim in seen.dims if dim not in ("record", "data_time")])
    return bool((seen.transpose("record", "data_time").values & (rows[later[0] :] > ends)).any())


@remembered
def by_record(sweep: Sweep) -> tuple[Likelihood, Array]:
    """Of a sweep whose one statistic is the log-likelihood; also the effective number of replicas."""
    peak = _peak(sweep)
    weights = moments(sweep, lambda log, peak: np.exp(log - peak), "log_likelihood", peak)
    roots = moments(sweep, lambda log, peak: np.exp((log - peak) / 2), "log_likelihood", peak)
    logs = moments(sweep, lambda log: log, "log_likelihood")  # of the living
    n, mean, alive = weights.n, weights.mean, logs.n / weights.n
    effective = (n * mean**2 / (weights.second + mean**2)).fillna(0)

    # A sample that lacks the rare, large likelihoods looks even, so their tail is judged from the bulk:
    # if they are log-normal, E w / (E √w)² = exp(σ²/4), and E w² / (E w)² = exp(σ²).
    freedom = likelihood_freedom(4 * np.log(alive * mean / roots.mean**2) * n / (n - 1), n, alive)
    # The delta method, times the standard deviation of Student's t, since the variance is itself estimated.
    trusted = np.fmax(freedom, FEWEST_FREEDOMS)
    error = np.sqrt(weights.second / n * trusted / (trusted - 2)).where(n > 1) / mean

    # Where that fails, allow for a log-normal's error too, up to the spread of a single replica.
    doubt = np.sqrt(error.fillna(np.inf) ** 2 + np.fmin(np.expm1(logs.second) / n, logs.second))
    found = Likelihood(peak + np.log(mean) + noise_term(sweep), error, Labelled((), ""), _exact(sweep), error)
    # Theory, where it has a formula, knows of a tail that no replica has reached.
    foretold = 1 + sweep.read("asymptotic_variance_log_likelihood") / sweep.N
    found = found.unless(n / foretold**2 < FEWEST_REPLICAS - 1, warning=_UNSEEN, doubt=doubt)
    found = found.unless(~(freedom >= FEWEST_FREEDOMS), warning=text(_UNEVEN, effective, n), doubt=doubt)
    found = found.unless(n < FEWEST_REPLICAS, warning="there are too few replicas; add some")
    found = found.unless(mean == 0, warning=_why_all_died(sweep) if (mean == 0).any() else "")
    capped = sweep.has_status("passed_cap").any("replica") & (n < sweep.has_values.sum("replica"))
    found = found.unless(sweep.has_status("failed").any("replica"), warning=_FAILED, doubt=doubt)
    found = found.unless(n == 0, warning="").unless(capped, warning=_CAPPED, doubt=doubt)
    return found.map(lambda array: broadcast(array, mean.sizes)), effective


@remembered
def over_records(sweep: Sweep) -> Likelihood:
    """The sum over records, whose filters are independent; NaN until every one has a value."""
    each, _ = by_record(sweep)
    value, exact = (array.sum("record", skipna=False) for array in (each.value, each.exact))
    error, doubt = (np.sqrt((sd**2).sum("record", skipna=False)) for sd in (each.standard_error, each.doubt))
    warning = each.warning.astype(object).max("record", skipna=False)
    total = Likelihood(value, error, warning, exact, doubt)
    if sweep.records == 1:
        return total
    count = (each.warning != "").sum("record")
    bias = error**2 / 2
    total = total.unless(error > _LARGEST_TOTAL_ERROR, warning=text(_ADDS_UP, bias), doubt=doubt + bias)
    return total.unless(count > 0, warning=text("in {} of {} series, {}", count, sweep.records, warning))


@remembered
def ranking(sweep: Sweep) -> Ranking:
    """For each setting, over the model's parameters.

    No point is best if the mesh's bias is unknown at the highest, or if allowing for it brings in a rival.
    """
    total, dims = over_records(sweep), parameter_dims(sweep)
    finite, true = np.isfinite(total.value), without_mesh(sweep, total.value, total.doubt)
    best, points = finite & (total.value == total.value.max(dims)), math.prod(sweep.sizes[d] for d in dims)
    close = best | (finite & _may_be_highest(total.value, total.doubt, 0.0, dims, points))
    possible = finite & _may_be_highest(true.value, true.standard_error, true.slack, dims, points)
    if points > 1 and is_misstated_unevenly(sweep):
        return Ranking(best & False, close, finite, true.mesh_error)
    if points == 1 or not sweep.mesh:
        return Ranking(best, close, close, true.mesh_error)
    unknown, misplaced = (best & np.isinf(true.slack)).any(dims), ~(close & possible).any(dims)
    has_rival = (possible & ~close & np.isfinite(true.slack)).any(dims)
    near = possible | (close & ~misplaced) | (finite & unknown)
    return Ranking(best & ~unknown & ~has_rival, close, near, true.mesh_error)


def _why_all_died(sweep: Sweep) -> Array:
    """Replicas that all die at one step point to that step's row, and not to N."""
    order = sweep.in_order
    whole = sweep.at_times(order)
    alive = (whole.read("log_likelihood") > -np.inf).sum("replica")
    steps, before = whole.steps, alive.shift(time=1).fillna(sweep.has_values.sum("replica"))
    is_next = steps - steps.shift(time=1).fillna(-1) == 1
    step = steps.where((alive == 0) & is_next & (before == sweep.has_values.sum("replica"))).max("time")

    def reason(step: float, record: int) -> str:
        if np.isnan(step):
            return "every replica died out; raise N, or look for a row that is impossible under the model"
        y = sweep.observation(record, int(step))
        return f"every replica died at step {step:.0f}, where {y} is impossible for every particle"

    return xr.apply_ufunc(np.vectorize(reason, [object]), step, Labelled("record", range(sweep.records)))


def _may_be_highest(value: Array, error: Array, slack: Array, dims: list[str], points: int) -> Array:
    """Gupta's set: a point stays unless the leader beats it by a margin that allows for the number of rivals.

    However unsure the leader is, an unbiased likelihood is k times too high at most once in k.
    """
    least, z = value - slack, special.ndtri(1 - 0.05 / max(points - 1, 1))
    leaders = error.where(least == least.max(dims)).max(dims)
    margin = np.minimum(z * np.hypot(error, leaders), z * error + math.log(20 * points))
    return least.max(dims) - (value + slack) <= margin


def parameter_dims(sweep: Sweep) -> list[str]:
    """Without a spec to tell, whatever is no option is taken for a parameter of the model."""
    options = (
        "N",
        "M",
        *["method"] * sweep.sweeps_methods,
        *sweep.declared.defaults,
        *sweep.declared.own_options,
    )
    if not sweep.spec:
        return [dim for dim in sweep.dims if dim not in options]
    # `swap_dims` and `unstack` make dimensions of the points' own parameters.
    keys = [
        key for point in attribute(sweep.ds, "axes", {}).get("point", [])[:1] for key in json.loads(point)
    ]
    named = {*sweep.model_dims, *(f"model_{key}" if sweep.has(f"model_{key}") else key for key in keys)}
    return [dim for dim in sweep.dims if dim in named]


def _exact(sweep: Sweep) -> Array:
    return target(sweep, "total").value.squeeze("statistic") + noise_term(sweep)


def _peak(sweep: Sweep) -> Array:
    """The largest log-likelihood among the replicas, which keeps the exponentials in range; 0 if none."""
    sizes = {**sweep.sizes, "record": sweep.records, "time": len(sweep.times)}
    peak = Labelled(list(sizes), np.full(list(sizes.values()), -np.inf))
    for piece in pieces(sweep):
        logs = piece_of(sweep, "log_likelihood", piece).where(at(sweep.has_values, piece))
        here = {dim: cut for dim, cut in piece.items() if dim != "replica"}
        peak[here] = np.fmax(peak[here], logs.max("replica"))
    return peak.where(np.isfinite(peak), 0.0)
