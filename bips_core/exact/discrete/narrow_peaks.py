"""Peaks of a move's density that are too narrow for the nodes around them."""

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel

_SHARP = 0.9  # a fall of the log-density over one spacing: for a Gaussian, a spacing of about 1.2 deviations
_MOST_PEAKS = 16  # a row


def with_widths(log_densities: Array, log_widths: Array) -> Array:
    """The log-kernel. A node that hits a narrow peak would multiply the mass, so no entry may pass one."""
    logs = log_densities + log_widths
    return np.minimum(logs, 0.0, out=logs)


def mend(log_kernel: Array, rows: Array, columns: Array) -> Array:
    """Where a row has one sharp peak, give it the mass that the row's other entries leave. Says which peaks.

    So a narrow move carries a distant tail on to the nearest nodes, instead of losing it.
    """
    single = np.bincount(rows)[rows] == 1
    rows, columns = rows[single], columns[single]
    peaks = log_kernel[rows, columns]
    others = np.exp(log_kernel[rows].clip(-100.0)).sum(axis=1) - np.exp(peaks)
    log_kernel[rows, columns] = np.where(others < 1, np.log1p(-others), peaks)
    return single


@kernel
def sharp_peaks(logs: Array, x: Array) -> tuple[Array, Array, Array, Array]:
    """The rows and columns at which a row has a peak that falls steeply on both sides.

    With them come the height that it could have between the nodes, if it is concave, and its fall a node.
    """
    most, found = _MOST_PEAKS * len(logs), 0
    rows, columns, heights, falls = (
        np.empty(most, np.int64),
        np.empty(most, np.int64),
        np.empty(most),
        np.empty(most),
    )
    for i in range(len(logs)):
        for j in range(2, len(x) - 2):
            top = logs[i, j]
            if top > logs[i, j - 1] and top >= logs[i, j + 1] and found < _MOST_PEAKS * (i + 1):
                left, right = x[j] - x[j - 1], x[j + 1] - x[j]
                slope = min(
                    (top - logs[i, j - 2]) / (x[j] - x[j - 2]), (top - logs[i, j + 2]) / (x[j + 2] - x[j])
                )
                falls[found] = slope * max(left, right)
                if falls[found] > _SHARP + 1e-9 * abs(top):
                    hidden = max((top - logs[i, j - 1]) * right / left, (top - logs[i, j + 1]) * left / right)
                    rows[found], columns[found], heights[found] = i, j, top + hidden
                    found += 1
    return rows[:found], columns[:found], heights[:found], falls[:found]
