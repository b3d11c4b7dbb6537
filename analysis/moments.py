"""The one pass over replicas: moments of a score, slab by slab, in bounded memory."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from analysis.grid import FAILED, PENDING, load
from analysis.intervals import Sample
from analysis.view import LIKELIHOODS, View, remembered

SLAB_VALUES = 2**21


@dataclass(frozen=True)
class Slab:
    """Some cells, records and replicas. Its arrays are (cell, time, statistic, record, replica)."""

    view: View
    index: dict[str, slice]
    cells: slice

    def read(self, name: str, along: str = "statistic", **index: int) -> np.ndarray:
        variable = load(self.view.variable(name).isel(self.index | index, missing_dims="ignore"))
        array = variable.set_dims([*self.view.grid.dims, "time", along, "record", "replica"]).values
        return np.ascontiguousarray(array, float).reshape(-1, *array.shape[-4:])

    def values(self) -> np.ndarray:
        """The estimates of the view's statistics."""
        names = ["estimate"] * bool(self.view.estimates) + [
            s for s in self.view.statistics if s in LIKELIHOODS
        ]
        return np.concatenate([self.read(name) for name in names], axis=2)

    def take(self, array: np.ndarray) -> np.ndarray:
        """This slab's part of a (cell, time, statistic, record) array."""
        return array[self.cells, :, :, self.index["record"], None]

    @property
    def vouched(self) -> np.ndarray:
        status = self.view.grid.status[self.cells, None, None, self.index["record"], self.index["replica"]]
        return (status != PENDING) & (status != FAILED)


@dataclass(frozen=True)
class Moments:
    """For each (cell, time, statistic, record): the count, the mean and two central moments."""

    n: np.ndarray
    mean: np.ndarray
    second: np.ndarray
    fourth: np.ndarray

    @property
    def variance(self) -> np.ndarray:
        return np.where(self.n > 1, self.second * self.n / (self.n - 1), np.nan)

    def means(self) -> Sample:
        return Sample(self.mean, np.where(self.n > 1, self.variance / self.n, 0.0), self.n)

    def variances(self) -> Sample:
        """A small sample understates kurtosis, so it is taken to be at least the normal's."""
        kurtosis = np.fmax(self.fourth / self.second**2, 3.0)
        noise = self.variance**2 * (kurtosis - (self.n - 3) / (self.n - 1)) / self.n
        return Sample(self.variance, noise, np.where(self.n > 1, self.n, 0))


def moments(
    view: View,
    score: Callable[[Slab], np.ndarray],
    width: int = 1,
    order: int = 2,
    cells: np.ndarray | None = None,
) -> Moments:
    """Moments over the finished replicas whose score is finite.

    `width` is the number of scores for each value read. The fourth moment needs `order` 4. Given `cells`,
    the others may be passed over.
    """
    sums, wanted = np.empty(0), view.grid.counts[:, PENDING] < view.grid.counts.sum(axis=1)
    if cells is not None:
        wanted &= np.isin(np.arange(view.grid.size), cells)
    for slab in _slabs(view, width):
        if sums.size and not wanted[slab.cells].any():
            continue
        scores = score(slab)
        if not sums.size:
            shape = (view.grid.size, *scores.shape[1:3], view.grid.records)
            sums, origin = np.zeros((order + 1, *shape)), np.zeros(shape)
        here = (slab.cells, slice(None), slice(None), slab.index["record"])
        counted = np.isfinite(scores) & slab.vouched
        n = counted.sum(axis=-1)
        # Powers are taken about the first mean seen, so that no digits cancel.
        first = np.where(counted, scores, 0.0).sum(axis=-1) / np.maximum(n, 1)
        origin[here] = np.where(sums[0][here] > 0, origin[here], first)
        deviations = power = np.where(counted, scores - origin[here][..., None], 0.0)
        sums[0][here] += n
        for k in range(1, order + 1):
            power = power * deviations if k > 1 else power
            sums[k][here] += power.sum(axis=-1)
    sums[1:] /= sums[0]
    n, shift, square = sums[:3]
    fourth = np.broadcast_to(np.nan, n.shape)
    if order == 4:
        fourth = sums[4] - 4 * shift * sums[3] + 6 * shift**2 * square - 3 * shift**4
    return Moments(n, origin + shift, np.maximum(square - shift**2, 0.0), fourth)


@remembered
def value_moments(view: View) -> Moments:
    return moments(view, Slab.values, order=4)


def _slabs(view: View, width: int) -> Iterator[Slab]:
    """Cut one dimension, keep those after it whole and take those before it a label at a time."""
    grid = view.grid
    dims, shape = [*grid.dims, "record", "replica"], (*grid.shape, grid.records, grid.replicas)
    room = max(1, SLAB_VALUES // (len(view.times) * len(view.statistics) * width))
    strides = [max(1, room // math.prod(shape[axis + 1 :])) for axis in range(len(shape))]
    cuts = [
        [slice(start, min(start + stride, size)) for start in range(0, size, stride)]
        for size, stride in zip(shape, strides, strict=True)
    ]
    for parts in product(*cuts):
        first = int(np.ravel_multi_index([part.start for part in parts[:-2]], grid.shape))
        count = math.prod(part.stop - part.start for part in parts[:-2])
        yield Slab(view, dict(zip(dims, parts, strict=True)), slice(first, first + count))
