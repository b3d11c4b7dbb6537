"""The CPU time of one replica: as measured, and at an N that was not run."""

import warnings

import numpy as np

from analysis.data.arrays import Array, load
from analysis.data.cells import Cells


def measured_seconds(cells: Cells) -> Array:
    """The lower quartile, median and upper quartile, along `quantile`, of the replicas that ran to the end.

    A mean would be at the mercy of one block that met a cold cache or a busy machine.
    """
    if not cells.has("seconds"):
        raise ValueError("the dataset has no `seconds`; keep it when you select from a sweep")
    seconds = load(cells.ds.variables["seconds"])
    seconds = seconds.where(cells.has_status("done") & (seconds > 0))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a cell may have none
        return seconds.quantile([0.25, 0.5, 0.75], ["record", "replica"])


def ordered_costs(costs: list[float]) -> list[float]:
    """Low, expected and high. Timings are noisy, so a larger N may have been measured as the cheaper."""
    return [min(costs), costs[1], max(costs)]


def seconds_at(wanted: float, N: np.ndarray, M: np.ndarray, seconds: np.ndarray) -> float:
    """Between measured cells, interpolate. Beyond them, the cost of a particle's step stays as it was."""
    timed = np.isfinite(seconds)
    if not timed.any() or np.isnan(wanted):
        return np.nan
    x = np.log(N)
    growth = 1 + (np.polyfit(x, np.log(M), 1)[0] if np.ptp(M) > 0 else 0.0)
    unit_cost = np.log(seconds[timed]) - growth * x[timed]
    return float(np.exp(np.interp(np.log(wanted), x[timed], unit_cost)) * wanted**growth)
