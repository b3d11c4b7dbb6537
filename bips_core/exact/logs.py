"""Products of a matrix and a vector that are both held as logs, so that nothing underflows."""

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel

_UNSEEN = -40.0  # a term so far below the largest is lost to rounding


def log_product(log_matrix: Array, log_vector: Array) -> Array:
    """log(exp(log_matrix) @ exp(log_vector)). A transposed matrix is read as it is stored."""
    transposed = not log_matrix.flags.c_contiguous
    stored = np.ascontiguousarray(log_matrix.T if transposed else log_matrix)
    return (_by_columns if transposed else _by_rows)(stored, np.ascontiguousarray(log_vector))


@kernel
def weighed(log_matrix: Array, log_rows: Array, log_columns: Array) -> Array:
    """The matrix with its rows and columns multiplied, where the result is of order one at most."""
    out = np.zeros(log_matrix.shape)
    for i in range(len(log_rows)):
        for j in range(len(log_columns)):
            term = log_matrix[i, j] + log_rows[i] + log_columns[j]
            if term > _UNSEEN:
                out[i, j] = np.exp(term)
    return out


@kernel
def _by_rows(matrix: Array, vector: Array) -> Array:
    out = np.empty(len(matrix))
    for i in range(len(matrix)):
        peak, total = -1e300, 0.0
        for j in range(len(vector)):
            peak = max(peak, matrix[i, j] + vector[j])
        for j in range(len(vector)):
            term = matrix[i, j] + vector[j] - peak
            if term > _UNSEEN:
                total += np.exp(term)
        out[i] = peak + np.log(total)
    return out


@kernel
def _by_columns(matrix: Array, vector: Array) -> Array:
    n = matrix.shape[1]
    peaks, totals = np.empty(n), np.empty(n)
    for j in range(n):
        peaks[j], totals[j] = -1e300, 0.0
    for i in range(len(vector)):
        for j in range(n):
            peaks[j] = max(peaks[j], matrix[i, j] + vector[i])
    for i in range(len(vector)):
        for j in range(n):
            term = matrix[i, j] + vector[i] - peaks[j]
            if term > _UNSEEN:
                totals[j] += np.exp(term)
    for j in range(n):
        totals[j] = peaks[j] + np.log(totals[j])
    return totals
