"""95% intervals that take in records as well as replicas.

With one record the interval comes from the spread of its replicas. With more it is a jackknife, which leaves
a record out of all cells at once, because they share it. A few records may agree by luck, so the replicas'
own 92% interval is a floor: their 95% one would raise the coverage past 98%.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

TAIL = 0.025
Z = float(special.ndtri(1 - TAIL))
_FLOOR = 0.9  # the width of a 92% interval over that of a 95% one
_CLEARLY = 1.4  # beyond this ratio of widths, half the variance is the records' own


@dataclass(frozen=True)
class Sample:
    """For each record (the last axis): a mean, the variance of that mean, and its number of replicas."""

    mean: np.ndarray
    noise: np.ndarray
    n: np.ndarray

    def map(self, rearrange: Callable[[np.ndarray], np.ndarray]) -> "Sample":
        return Sample(rearrange(self.mean), rearrange(self.noise), rearrange(self.n))

    def times(self, factor: Any) -> "Sample":
        return Sample(self.mean * factor, self.noise * factor**2, self.n)

    def plus(self, shift: Any) -> "Sample":
        return Sample(self.mean + shift, self.noise, self.n)

    def within(self, records: np.ndarray) -> "Sample":
        return Sample(self.mean, self.noise, np.where(records, self.n, 0))

    @property
    def present(self) -> np.ndarray:
        return (self.n > 0) & np.isfinite(self.mean)

    def total(self, array: Any) -> np.ndarray:
        return np.where(self.present, array, 0.0).sum(axis=-1)

    def over_records(self, array: Any) -> np.ndarray:
        """The mean of anything over the records that this sample has."""
        return self.total(array) / self.present.sum(axis=-1)


@dataclass(frozen=True)
class Interval:
    """Arrays of one shape, or numbers once indexed."""

    measured: Any
    low: Any
    high: Any
    replicas: Any  # in a cell, over all its records
    records: Any
    by_records: Any  # whether it is the records that set the width

    def __getitem__(self, index: Any) -> "Interval":
        return Interval(*(array[index] for array in vars(self).values()))

    @classmethod
    def exactly(cls, value: float) -> "Interval":
        return cls(value, value, value, np.inf, 1, False)

    def map(self, increasing: Callable[[Any], Any]) -> "Interval":
        measured, low, high = map(increasing, (self.measured, self.low, self.high))
        return replace(self, measured=measured, low=low, high=high)

    def widened(self, by: Any) -> "Interval":
        return replace(self, low=self.low - by, high=self.high + by)


def student(freedom: np.ndarray) -> np.ndarray:
    return np.where(freedom > 0, special.stdtrit(np.clip(freedom, 1, 1e6), 1 - TAIL), np.inf)


def average(sample: Sample) -> Interval:
    """For a mean of either sign."""
    records, replicas = sample.present.sum(axis=-1), sample.total(sample.n)
    mean = sample.over_records(sample.mean)
    within = student(replicas - records) * np.sqrt(sample.total(sample.noise)) / records
    between = _jackknife(_left_out(sample, sample.mean), sample.present)
    half = np.where(replicas > records, _wider(within, between), np.where(records > 1, between, np.inf))
    return Interval(mean, mean - half, mean + half, replicas, records, between > _CLEARLY * within)


def level(sample: Sample, baseline: np.ndarray | None = None) -> Interval:
    """For a positive mean, such as a variance: chi-squared, with the degrees of freedom that fit its noise.

    Variation from record to record that a `baseline` foretells is no uncertainty, and is taken out.
    """
    records, mean = sample.present.sum(axis=-1), sample.over_records(sample.mean)
    shape = 1 / np.maximum(_relative_noise(sample), 1e-24)
    below, above = (shape / special.gammaincinv(shape, q) for q in (1 - TAIL, TAIL))
    left_out = _left_out(sample, sample.mean)
    if baseline is not None:
        left_out = left_out / _left_out(sample, np.where(baseline > 0, baseline, 1.0))
    between = _jackknife(np.log(left_out), sample.present)
    low, high = mean / np.exp(_wider(-np.log(below), between)), mean * np.exp(_wider(np.log(above), between))
    low, high = np.where(mean == 0, 0.0, low), np.where(mean == 0, 0.0, high)
    return Interval(mean, low, high, sample.total(sample.n), records, between > _CLEARLY * np.log(above))


def contrast(sample: Sample, weights: np.ndarray) -> Interval:
    """For Σ weight·log(mean) over independent cells (the axis before records): a slope, or a log ratio.

    Only records that every weighted cell has are used, so that like is compared with like.
    """
    used = weights != 0
    common = (sample.present | ~used[..., None]).all(axis=-2) & used.any(axis=-1)[..., None]
    sample, records = sample.within(common[..., None, :]), common.sum(axis=-1)

    def combined(terms: np.ndarray) -> np.ndarray:
        return np.where(used, terms, 0.0).sum(axis=-1)

    value = np.where(records > 0, combined(weights * np.log(sample.over_records(sample.mean))), np.nan)
    shares = weights**2 * special.polygamma(1, 1 / np.maximum(_relative_noise(sample), 1e-24))
    freedom = combined(shares) ** 2 / combined(shares**2 / np.maximum(sample.total(sample.n - 1), 1))
    within = student(freedom) * np.sqrt(combined(shares))
    logs = np.where(used[..., None], weights[..., None] * np.log(_left_out(sample, sample.mean)), 0.0)
    between = _jackknife(logs.sum(axis=-2), common)
    half = _wider(within, between)
    replicas = np.where(used, sample.total(sample.n), np.inf).min(axis=-1)
    replicas = np.where(records > 0, replicas, 0)
    return Interval(value, value - half, value + half, replicas, records, between > _CLEARLY * within)


def slope_weights(x: np.ndarray, used: np.ndarray) -> np.ndarray:
    """The weights that give the least-squares slope on x over the used points; zeros if there is none."""
    centre = np.where(used, x, 0.0).sum(axis=-1, keepdims=True) / used.sum(axis=-1, keepdims=True)
    offsets = np.where(used, x - centre, 0.0)
    squares = (offsets**2).sum(axis=-1, keepdims=True)
    return np.where(squares > 1e-18, offsets / squares, 0.0)


def proportion(count: np.ndarray, n: np.ndarray) -> Interval:
    """Clopper and Pearson's interval."""
    low = np.where(count > 0, special.betaincinv(count, n - count + 1, TAIL), 0.0)
    high = np.where(count < n, special.betaincinv(count + 1, n - count, 1 - TAIL), 1.0)
    return Interval(count / n, low, high, n, np.ones_like(n), np.zeros_like(n, bool))


def _wider(within: np.ndarray, between: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(between), within, np.fmax(_FLOOR * within, between))


def _relative_noise(sample: Sample) -> np.ndarray:
    return sample.total(sample.noise) / sample.total(sample.mean) ** 2


def _left_out(sample: Sample, array: np.ndarray) -> np.ndarray:
    """The mean of the array without each record in turn."""
    others = sample.total(array)[..., None] - array
    return others / (sample.present.sum(axis=-1, keepdims=True) - 1)


def _jackknife(left_out: np.ndarray, present: np.ndarray) -> np.ndarray:
    """The half-width; NaN with one record, and infinite if a single record carries the whole mean."""
    records = present.sum(axis=-1)
    centre = np.where(present, left_out, 0.0).sum(axis=-1) / records
    squares = np.where(present, (left_out - centre[..., None]) ** 2, 0.0).sum(axis=-1)
    half = student(records - 1) * np.sqrt(squares * (records - 1) / records)
    return np.where(records > 1, np.where(np.isnan(half), np.inf, half), np.nan)
