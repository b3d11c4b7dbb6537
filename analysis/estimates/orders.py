"""In the given order a law's variance may have no formula, though it has one in the other orders."""

from typing import Any

import numpy as np

from analysis.data.arrays import Array
from analysis.data.labels import plain
from analysis.data.sweep import Sweep
from analysis.estimates.moments import value_moments


def variances_if_ordered(sweep: Sweep) -> dict[Any, Array]:
    """For each of those orders, lim N·Var over the records that were measured. None is a claim."""
    if "reference_order" not in sweep.ds.dims:
        return {}
    limits = sweep.joined("variance_if_ordered", "variance_if_ordered_log_likelihood", lambda same: same)
    if "reference_order" not in limits.dims or np.isnan(limits).all():
        return {}
    sample, orders = value_moments(sweep).variances(), plain(sweep.ds["reference_order"].values)
    return {order: sample.over_records(limits.isel(reference_order=k)) for k, order in enumerate(orders)}
