"""Estimate the bias that a finite M leaves in each cell's log-likelihood, in continuous time."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from analysis.data.arrays import Array, Arrays, broadcast
from analysis.data.sweep import Sweep
from analysis.data.truth import noise_term, target


@dataclass(frozen=True)
class MeshLimit(Arrays):
    """The total log-likelihood as M grows is `value`, give or take Monte Carlo error and `slack`."""

    value: Array
    standard_error: Array
    slack: Array  # infinite where nothing measures the mesh's bias
    mesh_error: Array  # of the cell's own total


def without_mesh(sweep: Sweep, total: Array, standard_error: Array) -> MeshLimit:
    """From the exact filter, the reference or the cells at another M, whichever is the closest."""
    if not sweep.mesh:
        return MeshLimit(total, standard_error, xr.zeros_like(total), xr.zeros_like(total))
    change = _by_other_meshes(sweep, total, standard_error)
    truth, own = (target(sweep, part).at({"statistic": 0}) for part in ("total", "particle"))
    truth, own = (replace(each, value=each.value + noise_term(sweep)) for each in (truth, own))
    is_exact = np.isfinite(sweep.read("exact_log_likelihood"))
    mesh = sweep.read("reference_log_likelihood_mesh_error").where(~is_exact, 0.0)  # NaN in old stores
    value, slack = truth.value.sum("record", skipna=False), mesh.sum("record", skipna=False)
    error = np.sqrt((truth.error**2 - mesh**2).clip(0).sum("record", skipna=False))
    bias = abs(own.value.sum("record", skipna=False).fillna(total) - value) + slack
    return MeshLimit(total, standard_error, change, change).unless(
        np.isfinite(value) & (slack + error < change),
        value=value,
        standard_error=error,
        slack=slack,
        mesh_error=bias,
    )


def _by_other_meshes(sweep: Sweep, total: Array, standard_error: Array) -> Array:
    """The error that the change from the finest other M implies, if errors fall as slowly as 1/√M.

    The likelihood is unbiased at every N, so each M is represented by its surest N. A change can be zero by
    chance, so none counts for less than the median over the model's parameters.
    """
    M, over = broadcast(sweep.mesh_size, total.sizes), ["N", sweep.mesh]
    found: Array = xr.full_like(total, np.nan)
    for other in np.unique(M.values[np.isfinite(M.values)]):
        errors = standard_error.where((other == M) & np.isfinite(total))
        least = errors.min(over)
        change = np.hypot(total - total.where(errors == least).max(over), least)
        implied = (change / abs(np.sqrt(M / other) - 1)).where(other != M)
        found = implied.where(np.isfinite(implied), found)
    if sweep.model_dims and np.isfinite(found).any():
        with warnings.catch_warnings(action="ignore"):  # of settings that have no other M
            found = np.maximum(found, found.median(sweep.model_dims))
    return found.fillna(np.inf)
