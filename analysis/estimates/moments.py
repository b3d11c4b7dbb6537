"""Compute moments over replicas in one pass, reading the dataset in pieces to bound the memory."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import xarray as xr

from analysis.data.arrays import Array, Arrays, Index, at, total
from analysis.data.labelled import Labelled, either
from analysis.data.sweep import Sweep, remembered
from analysis.data.truth import units
from analysis.estimates.intervals import Sample

PIECE_VALUES = 2**19


@dataclass(frozen=True)
class Moments(Arrays):
    """Over the replicas of each cell and record: the count, the mean and three central moments."""

    n: Array
    mean: Array
    second: Array
    third: Array
    fourth: Array
    given: bool  # as in Sample

    @cached_property
    def variance(self) -> Array:
        return (self.second * self.n / (self.n - 1)).where(self.n > 1)

    def means(self) -> Sample:
        return Sample(self.mean, (self.variance / self.n).where(self.n > 1, 0.0), self.n, self.given)

    def variances(self) -> Sample:
        """A small sample understates kurtosis, so it is taken to be at least the normal's."""
        kurtosis = np.fmax(self.fourth / self.second**2, 3.0)
        noise = self.variance**2 * (kurtosis - (self.n - 3) / (self.n - 1)) / self.n
        return Sample(self.variance, noise, self.n * (self.n > 1), self.given)


def moments(
    sweep: Sweep,
    score: Callable[..., Array],
    *sources: str | Array,
    width: int = 1,
    order: int = 2,
    cells: Array = True,
) -> Moments:
    """Moments of score(*sources) over the finished replicas where it is finite.

    A source is an array, or the name of a variable that has replicas:

        moments(sweep, lambda estimate, exact: (estimate - exact) ** 2, "estimate", truth.value)

    `width` is the number of scores for each value read. The last two moments need `order` 4. Cells that
    are not among `cells` may be passed over.
    """
    sums: list[Array] = []
    for piece in pieces(sweep, width):
        if sums and not (at(sweep.has_values, piece).any("replica") & at(xr.as_variable(cells), piece)).any():
            continue
        scores = score(*(piece_of(sweep, source, piece) for source in sources))
        counted = np.isfinite(scores) & at(sweep.has_values, piece)
        n, here = counted.sum("replica"), {dim: cut for dim, cut in piece.items() if dim != "replica"}
        if not sums:
            shape = [sweep.status.sizes.get(dim, size) for dim, size in n.sizes.items()]
            origin, *sums = (Labelled(n.dims, np.zeros(shape)) for _ in range(order + 2))
        # Powers are taken about the first mean seen, so that no digits cancel.
        first = total(scores, "replica", counted) / np.maximum(n, 1)
        origin[here] = origin[here].where(sums[0][here] > 0, first)
        deviations = power = (scores - origin[here]).where(counted, 0.0)
        sums[0][here] += n
        for k in range(1, order + 1):
            power = power * deviations if k > 1 else power
            sums[k][here] += power.sum("replica", skipna=False)
    n = sums[0]
    shift, square, *higher = (power / n for power in sums[1:])
    third = fourth = np.nan
    if higher:
        third = higher[0] - 3 * shift * square + 2 * shift**3
        fourth = higher[1] - 4 * shift * higher[0] + 6 * shift**2 * square - 3 * shift**4
    second = np.maximum(square - shift**2, 0.0)
    return Moments(n, origin + shift, second, third, fourth, sweep.records_are_given)


@remembered
def value_moments(sweep: Sweep) -> Moments:
    """Of the estimates themselves."""
    if len(sweep.times) == 1 and sweep.statistics != sweep.known:  # one pass then serves every statistic
        columns = [sweep.known.index(name) for name in sweep.statistics]
        return value_moments(sweep.only(sweep.known)).at({"statistic": columns})
    return moments(sweep, lambda estimate: estimate, "estimate", order=4)


def is_estimated(sweep: Sweep) -> Array:
    """For each setting and statistic: false where the method leaves it out, as a user's may any."""
    found = (sweep.statistic != "mass") | sweep.method(lambda method: method.has_mass, True)
    if not (may_omit := sweep.method(lambda method: method.is_own, True)).any():
        return found
    is_blank = (value_moments(sweep).n.sum("record") == 0) & (sweep.status_counts.done > 0)
    return found & ~(may_omit & is_blank.any(["N", "time"]))


def spread_units(sweep: Sweep) -> Array:
    """The `units` of errors. A spread needs no truth, so without one the mass is relative to its own mean."""
    unit = units(sweep)
    return either(np.isnan(unit), value_moments(sweep).mean, unit) if np.isnan(unit).any() else unit


@remembered
def value_variances(sweep: Sweep) -> Sample:
    """Over the replicas, in `spread_units`."""
    return value_moments(sweep).variances().times(spread_units(sweep) ** -2)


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
    return Labelled(array.dims, np.ascontiguousarray(array.values))
