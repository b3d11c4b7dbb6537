"""95% intervals that allow for the variation between records as well as between replicas.

With one record, or with real series, the interval comes from the spread of the replicas. With several
simulated records it is a jackknife, which leaves a record out of all cells at once, because they share it. A
few records may agree by luck, so the interval is at least as wide as the 92% one from the replicas alone. (A
floor of 95% would raise the coverage past 98%.)
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr
from scipy import special

from analysis.data.arrays import Array, Arrays, total
from analysis.data.labelled import either

TAIL = 0.025
Z = float(special.ndtri(1 - TAIL))
_FLOOR = 0.9  # the width of a 92% interval over that of a 95% one
_CLEARLY = 1.4  # beyond this ratio of widths, half the variance is the records' own
_SELDOM = 0.001  # the chance that noise alone passes for that, in any one look at any one check


@dataclass(frozen=True)
class Sample(Arrays):
    """For each record: a mean, the variance of that mean, and its number of replicas."""

    mean: Array
    noise: Array
    n: Array
    given: bool = False  # whether the records are all that there are

    def times(self, factor: Array) -> "Sample":
        return replace(self, mean=self.mean * factor, noise=self.noise * factor**2)

    def plus(self, shift: Array) -> "Sample":
        return replace(self, mean=self.mean + shift)

    def within(self, records: Array) -> "Sample":
        return replace(self, n=self.n * records)

    @cached_property
    def present(self) -> Array:
        return (self.n > 0) & np.isfinite(self.mean)

    @cached_property
    def records(self) -> Array:
        return self.present.sum("record")

    @cached_property
    def replicas(self) -> Array:
        return self.total(self.n)

    @cached_property
    def overall(self) -> Array:
        return self.over_records(self.mean)

    @property
    def relative_noise(self) -> Array:
        """The variance of the overall mean over its square."""
        return np.maximum(self.total(self.noise) / (self.records * self.overall) ** 2, 1e-24)

    @property
    def is_of_records(self) -> bool:
        """Whether other records could have been drawn, and there are enough to tell how they would differ."""
        return not self.given and self.n.sizes["record"] > 1

    def total(self, array: Array) -> Array:
        return total(array, "record", self.present)

    def over_records(self, array: Array) -> Array:
        """The mean of anything over the records that this sample has."""
        return self.total(array) / self.records

    def left_out(self, array: Array) -> Array:
        """The same without each record in turn."""
        return (self.total(array) - array) / (self.records - 1)


@dataclass(frozen=True)
class Interval(Arrays):
    measured: Array
    low: Array
    high: Array
    replicas: Array = np.inf  # in a cell, over all its records
    records: Array = 1
    between: Array = 0.0  # the width that the records show, over that which the replicas do
    warning: Array = ""  # why it may not cover
    blur: Array = 0.0  # the part of its half-width that is the truth's own error, which no replicas remove

    @property
    def by_records(self) -> Array:
        """Whether it is the records that set the width."""
        return self.between > _CLEARLY

    @property
    def surely_by_records(self) -> Array:
        """A few records that are all alike often differ by that much, from their replicas' noise alone."""
        freedom = np.maximum(self.records - 1, 1)
        by_chance = np.sqrt(special.chdtri(freedom, _SELDOM) / freedom)
        return self.by_records & (self.between > special.stdtrit(freedom, 1 - TAIL) / Z * by_chance)

    def through(self, increasing: Callable[[Array], Array]) -> "Interval":
        measured, low, high = map(increasing, (self.measured, self.low, self.high))
        return replace(self, measured=measured, low=low, high=high)

    def widened(self, by: Array) -> "Interval":
        return replace(self, low=self.low - by, high=self.high + by)

    def blurred(self, by: Array) -> "Interval":
        return replace(self.widened(by), blur=by)


def student(freedom: Array) -> Array:
    return either(freedom > 0, special.stdtrit(freedom.clip(1, 1e6), 1 - TAIL), np.inf)


def average(sample: Sample) -> Interval:
    """For a mean of either sign."""
    mean, records, replicas = sample.overall, sample.records, sample.replicas
    within = student(replicas - records) * np.sqrt(sample.total(sample.noise)) / records
    half, ratio = either(replicas > records, within, np.inf), 0.0
    if sample.is_of_records:
        between = _jackknife(sample.left_out(sample.mean), sample.present)
        half = either(replicas > records, _wider(within, between), between.fillna(np.inf))
        ratio = between / within
    return Interval(mean, mean - half, mean + half, replicas, records, ratio)


def level(sample: Sample, baseline: Array = None) -> Interval:
    """For a positive mean, such as a variance: chi-squared, with the degrees of freedom that fit its noise.

    Variation from record to record that a `baseline` foretells is no uncertainty, and is taken out.
    """
    mean, shape, ratio = sample.overall, 1 / sample.relative_noise, 0.0
    below = np.log(special.gammaincinv(shape, 1 - TAIL) / shape)
    above = np.log(shape / special.gammaincinv(shape, TAIL))
    if sample.is_of_records:
        left_out = sample.left_out(sample.mean)
        if baseline is not None:
            left_out = left_out / sample.left_out(baseline.where(baseline > 0, 1.0))
        between = _jackknife(np.log(left_out), sample.present)
        below, above, ratio = _wider(below, between), _wider(above, between), between / above
    low, high = mean / np.exp(below), mean * np.exp(above)
    interval = Interval(mean, low, high, sample.replicas, sample.records, ratio)
    return interval.unless(mean == 0, low=0.0, high=0.0)


def contrast(sample: Sample, weights: Array, dim: str) -> Interval:
    """For Σ weight·log(mean) over the independent cells along `dim`: a slope, or a log ratio.

    Only records that every weighted cell has are used, so that like is compared with like.
    """
    used = weights != 0
    common = (sample.present | ~used).all(dim) & used.any(dim)
    sample, records = sample.within(common), common.sum("record")
    value = total(weights * np.log(sample.overall), dim, used).where(records > 0)
    shares = weights**2 * xr.apply_ufunc(special.polygamma, 1, 1 / sample.relative_noise)
    variance, freedoms = total(shares, dim, used), np.maximum(sample.replicas - sample.records, 1)
    freedom = variance**2 / total(shares**2 / freedoms, dim, used)
    half, ratio = student(freedom) * np.sqrt(variance), 0.0
    if sample.is_of_records:
        between = _jackknife(total(weights * np.log(sample.left_out(sample.mean)), dim, used), common)
        half, ratio = _wider(half, between), between / half
    replicas = sample.replicas.where(used, np.inf).min(dim).where(records > 0, 0)
    return Interval(value, value - half, value + half, replicas, records, ratio)


def proportion(count: Array, n: Array) -> Interval:
    """Clopper and Pearson's interval."""
    low = either(count > 0, special.betaincinv(count, n - count + 1, TAIL), 0.0)
    high = either(count < n, special.betaincinv(count + 1, n - count, 1 - TAIL), 1.0)
    return Interval(count / n, low, high, n)


def _wider(within: Array, between: Array) -> Array:
    return either(np.isnan(between), within, np.fmax(_FLOOR * within, between))


def _jackknife(left_out: Array, present: Array) -> Array:
    """The half-width; NaN with one record, and infinite if a single record carries the whole mean."""
    records = present.sum("record")
    centre = total(left_out, "record", present) / records
    squares = total((left_out - centre) ** 2, "record", present)
    half = student(records - 1) * np.sqrt(squares * (records - 1) / records)
    return half.fillna(np.inf).where(records > 1)
