"""The CPU time of one replica: as measured, and at an N that was not run."""

import numpy as np

from analysis.grid import DONE, Grid, load


def measured_seconds(grid: Grid) -> np.ndarray:
    """(cell, 3): the lower quartile, median and upper quartile over the replicas that ran to the end.

    A mean would be at the mercy of one block that met a cold cache or a busy machine.
    """
    if "seconds" not in grid.ds:
        raise ValueError("the dataset has no `seconds`; keep it when you select from a sweep")
    seconds = load(grid.ds["seconds"].variable).set_dims([*grid.dims, "record", "replica"]).values
    quartiles = np.full((grid.size, 3), np.nan)
    for cell, times in enumerate(seconds.reshape(grid.status.shape)):
        times = times[(grid.status[cell] == DONE) & (times > 0)]
        if times.size:
            quartiles[cell] = np.quantile(times, [0.25, 0.5, 0.75])
    return quartiles


def seconds_at(wanted: float, N: np.ndarray, M: np.ndarray, seconds: np.ndarray) -> float:
    """Between measured cells, interpolate. Beyond them, the cost of a particle's step stays as it was."""
    timed = np.isfinite(seconds)
    if not timed.any() or np.isnan(wanted):
        return np.nan
    x = np.log(N)
    growth = 1 + (np.polyfit(x, np.log(M), 1)[0] if np.ptp(M) > 0 else 0.0)
    unit_cost = np.log(seconds[timed]) - growth * x[timed]
    return float(np.exp(np.interp(np.log(wanted), x[timed], unit_cost)) * wanted**growth)
