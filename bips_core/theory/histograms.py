"""The law of a product of weights, kept as a histogram of its logarithm at each node: (node, bin)."""

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel, summing_kernel


@kernel
def shifted_rows(masses: Array, shifts: Array, shares: Array) -> Array:
    """Row i becomes the sum over j of shares[i, j] × the row moved by shifts[i, j] bins.

    A fraction of a bin is split among three so as to add no variance, which many small steps would sum. One
    of the three parts is negative. What would leave the row piles up at its end.
    """
    nodes, bins = masses.shape
    out, parts = np.zeros((nodes, bins)), np.zeros(2 * bins + 1)  # by the shift, from -bins
    for i in range(nodes):
        for j in range(shifts.shape[1]):
            shift = min(max(shifts[i, j], 1 - bins), bins - 1) + bins
            nearest = int(shift + 0.5)
            rest = shift - nearest
            parts[nearest - 1] += shares[i, j] * rest * (rest - 1) / 2
            parts[nearest] += shares[i, j] * (1 - rest * rest)
            parts[nearest + 1] += shares[i, j] * rest * (rest + 1) / 2
        for k in range(parts.size):
            if parts[k] != 0.0:
                _add_shifted(masses[i], k - bins, parts[k], out[i])
                parts[k] = 0.0
    return out


@summing_kernel
def _add_shifted(row: Array, shift: int, share: float, out: Array) -> None:
    first, last = max(0, -shift), min(row.size, row.size - shift)
    staying, target = row[first:last], out[first + shift : last + shift]
    for b in range(staying.size):
        target[b] += share * staying[b]
    leaving, spilt = row[:first] if shift < 0 else row[last:], 0.0
    for b in range(leaving.size):
        spilt += leaving[b]
    out[0 if shift < 0 else -1] += share * spilt


@kernel
def moved_rows(masses: Array, shifts: Array, move: Array) -> Array:
    """Row j becomes the sum over i of move[i, j] × row i, moved in the same way by shifts[i, j] bins."""
    bins = masses.shape[1]
    out = np.zeros((move.shape[1], bins))
    for i in range(len(masses)):
        held = np.flatnonzero(masses[i])
        first, last = (held[0], held[-1] + 1) if held.size else (0, 0)
        for j in range(move.shape[1]):
            if not move[i, j]:
                continue
            shift = min(max(shifts[i, j], -bins), bins)
            whole = int(np.floor(shift))
            for b in range(first, last):
                mass = move[i, j] * masses[i, b]
                out[j, min(max(b + whole, 0), bins - 1)] += mass * (whole + 1 - shift)
                out[j, min(max(b + whole + 1, 0), bins - 1)] += mass * (shift - whole)
    return out
