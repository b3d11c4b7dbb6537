"""Straight lines through log errors, and the points that they may rest on."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.intervals import Interval, Sample, contrast, slope_weights
from analysis.regime import caveat

WELL_BELOW = 0.25  # the most that the truth's own error may be of the measured one


def along(lines: np.ndarray, array: np.ndarray) -> np.ndarray:
    """(cell, time, statistic, ...) to (line, time, statistic, point, ...)."""
    return np.moveaxis(array[lines], 1, 3)


@dataclass(frozen=True)
class Fit:
    """Arrays over (line, time, statistic), and for the last four also over points."""

    slope: Interval
    intercept: np.ndarray  # of log error
    allowance: np.ndarray
    remoteness: np.ndarray  # of the worst point used
    x: np.ndarray
    used: np.ndarray
    blurred: np.ndarray  # left out for the truth's own error
    remote: np.ndarray  # left out as too far from the limit

    def caveat(self, index: tuple[int, ...]) -> str:
        return caveat(self.remoteness[index])

    def remarks(self, index: tuple[int, ...], name: str) -> list[str]:
        reasons = {
            "the error of the exact filter or reference is not well below the measured one": self.blurred,
            "N is too small for the limit to apply": self.remote,
        }
        verb = "left out" if self.used[index].any() else "no rate is fitted at"
        return [
            f"{verb} {name} = {', '.join(f'{x:.12g}' for x in self.x[index][points[index]])}, where {reason}"
            for reason, points in reasons.items()
            if points[index].any()
        ]


def fit(
    powers: Sample,
    p: float,
    lines: np.ndarray,
    x: np.ndarray,
    truth_error: np.ndarray,
    epsilon: np.ndarray,
    slack: np.ndarray | float = 0.0,
) -> Fit:
    """The slope of log(powers)/p on log x along each line; a cell whose x is NaN is passed over.

    A cell's error may be off the limit's by a factor √(1 + ε), and by exp(slack) more. The allowance is the
    most that this could tilt the line.
    """
    error = powers.over_records(powers.mean) ** (1 / p)
    blur = np.sqrt(powers.over_records(truth_error**2)) / error
    slack = slack + np.log1p(epsilon + 4 * blur**2) / 2
    sample = powers.map(lambda array: along(lines, array))
    error, blur, epsilon, slack = (along(lines, array) for array in (error, blur, epsilon, slack))
    x = np.broadcast_to(x[lines][:, None, None, :], error.shape)

    # A cell that has only begun would cost the others their records, or swamp them with its noise.
    records, replicas = sample.present.sum(axis=-1), sample.total(sample.n)
    ready = (records > 0) & np.isfinite(x) & (2 * records >= records.max(axis=-1, keepdims=True))
    ready &= 20 * replicas >= np.minimum(replicas.max(axis=-1, keepdims=True), 400)
    blurred = ready & ~(blur <= WELL_BELOW)
    used = ready & ~blurred
    near = used & (epsilon < 1)
    remote = used & ~near & slope_weights(np.log(x), near).any(axis=-1, keepdims=True)
    weights = slope_weights(np.log(x), used & ~remote)
    used &= ~remote & weights.any(axis=-1, keepdims=True)

    slope = contrast(sample, weights / p)
    hopeless = blurred.any(axis=-1) & ~used.any(axis=-1)  # it is not replicas that such a line lacks
    slope = replace(slope, replicas=np.where(hopeless, np.inf, slope.replicas))
    offsets = np.log(error) - slope.measured[..., None] * np.log(x)
    intercept = np.where(used, offsets, 0.0).sum(axis=-1) / used.sum(axis=-1)
    worst = np.where(used, epsilon, 0.0).max(axis=-1)
    allowance = np.where(worst < 1, np.where(used, np.abs(weights) * slack, 0.0).sum(axis=-1), np.inf)
    return Fit(slope, intercept, allowance, worst, x, used, blurred, remote)
