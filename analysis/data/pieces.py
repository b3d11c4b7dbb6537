"""A sweep's replicas in pieces that fit in memory."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np
import xarray as xr

from analysis.data.arrays import Array, Index, at
from analysis.data.sweep import Sweep

PIECE_VALUES = 2**20


def pieces(sweep: Sweep, width: int = 1) -> Iterator[Index]:
    """Slices of the cells, records and replicas, with room for `width` numbers for each value read.

    One dimension is cut; those after it are kept whole, and those before it are taken a label at a time.
    """
    dims, shape = sweep.status.dims, sweep.status.shape
    room = max(1, PIECE_VALUES // (len(sweep.positions) * len(sweep.statistics) * width))
    cuts = []
    for k, size in enumerate(shape):
        stride = max(1, room // math.prod(shape[k + 1 :]))
        cuts.append([slice(start, start + stride) for start in range(0, size, stride)])
    return (dict(zip(dims, parts, strict=True)) for parts in product(*cuts))


def piece_of(sweep: Sweep, source: str | Array, piece: Index) -> Array:
    """Of an array, or of a variable of the replicas. "estimate" stands for all the chosen statistics."""
    if not isinstance(source, str):
        return at(source, piece)
    array = sweep.values(piece) if source == "estimate" else sweep.read(source, piece)
    array = array.transpose(..., "replica", missing_dims="ignore")  # sums over it are then quickest
    return xr.Variable(array.dims, np.ascontiguousarray(array.values))
