"""Fit lines to log errors, and choose the points that are reliable enough to include."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from analysis.data.arrays import Array, text, total
from analysis.data.labelled import either
from analysis.estimates.intervals import Interval, Sample, contrast
from analysis.estimates.regime import UNDERSTATED, Regime

WELL_BELOW = 0.25  # the most that the truth's own error may be of the measured one


@dataclass(frozen=True)
class Fit:
    """A fit for each line of cells along `dim`. Only the last five arrays have that dimension."""

    dim: str
    slope: Interval
    intercept: Array  # of log error
    allowance: Array
    bend: Interval  # how far the last stretch's slope lies above the whole line's
    regime: Regime  # of the worst point used
    x: Array
    used: Array
    blurred: Array  # left out for the truth's own error
    remote: Array  # left out as too far from the limit
    shares: Array  # in proportion to the variance that each point adds to the slope

    def room(self, expected: Array) -> tuple[Array, Array]:
        """How far the next terms may leave the slope from an expected one, and the reason.

        Terms that die away bend the line toward the limit's slope, and a bias or a wrong rate does not.
        Beyond the last stretch, twice as much again may be to come.
        """
        toward = either(self.slope.measured < expected, self.bend.low, -self.bend.high).fillna(0.0).clip(0)
        more = np.fmin(3 * toward, (UNDERSTATED - 1) * self.allowance)
        bending = (
            f"the slope is still bending toward theory's, so the limit does not yet apply; raise {self.dim}"
        )
        return self.allowance + more, either(more > self.allowance, bending, self.regime.caveat)

    def listed(self, points: Array) -> Array:
        """The x of some points of each line, as text."""

        def join(x: np.ndarray, chosen: np.ndarray) -> str:
            return ", ".join(f"{value:.12g}" for value in x[chosen])

        each_line = np.vectorize(join, [object], signature="(n),(n)->()")
        return xr.apply_ufunc(each_line, self.x, points, input_core_dims=[[self.dim], [self.dim]])

    def warned(self, warnings: Array) -> Interval:
        """The slope, with the warning of the last point used that has one."""

        def last(x: np.ndarray, said: np.ndarray, used: np.ndarray) -> str:
            points = np.flatnonzero(used & (said != ""))
            return f"at {self.dim} = {x[points[-1]]:.12g}, {said[points[-1]]}" if points.size else ""

        if not (warnings != "").any():
            return self.slope
        each_line, points = np.vectorize(last, [object], signature="(n),(n),(n)->()"), [[self.dim]] * 3
        warning = xr.apply_ufunc(each_line, self.x, warnings, self.used, input_core_dims=points)
        return replace(self.slope, warning=warning)

    def remarks(self, name: str) -> list[Array]:
        reasons = {
            "the error of the exact filter or reference is not well below the measured one": self.blurred,
            "N is too small for the limit to apply": self.remote,
        }
        verb = either(self.used.any(self.dim), "left out", "no rate is fitted at")
        return [
            text("{} {} = {}, where {}", verb, name, self.listed(points), why).where(points.any(self.dim), "")
            for why, points in reasons.items()
            if points.any()
        ]


def fit(
    powers: Sample, p: float, dim: str, x: Array, truth_error: Array, regime: Regime, slack: Array = 0.0
) -> Fit:
    """The slope of log(powers)/p on log x along `dim`; a cell whose x is NaN is passed over.

    A cell's error may be off the limit's by a factor exp(ε/2), and by exp(slack) more. The allowance is the
    most that this could tilt the line.
    """
    error, records, replicas = powers.overall ** (1 / p), powers.records, powers.replicas
    blur = np.sqrt(powers.over_records(truth_error**2)) / error
    slack = slack + (regime.epsilon + np.log1p(4 * blur**2)) / 2

    # A cell that has only begun would cost the others their records, or swamp them with its noise.
    ready = (records > 0) & np.isfinite(x) & (2 * records >= records.max(dim))
    ready = ready & (20 * replicas >= np.minimum(replicas.max(dim), 400))
    blurred = ready & ~(blur <= WELL_BELOW)
    used = ready & ~blurred
    bend = _bend(powers, p, dim, np.log(x), used)
    near = used & (regime.epsilon < 1)
    remote = used & ~near & slope_weights(np.log(x), dim, near).any(dim)
    weights = slope_weights(np.log(x), dim, used & ~remote)
    used = used & ~remote & weights.any(dim)

    hopeless = blurred.any(dim) & ~used.any(dim)  # it is not replicas that such a line lacks
    slope = contrast(powers, weights / p, dim).unless(hopeless, replicas=np.inf)
    intercept = total(np.log(error) - slope.measured * np.log(x), dim, used) / used.sum(dim)
    worst = regime.worst(dim, used)
    allowance = total(abs(weights) * slack, dim, used).where(worst.epsilon < 1, np.inf)
    shares = (weights**2 * powers.relative_noise).where(used, 0.0)
    return Fit(dim, slope, intercept, allowance, bend, worst, x, used, blurred, remote, shares)


def _bend(powers: Sample, p: float, dim: str, x: Array, points: Array) -> Interval:
    """The slope between the last two points, less that through them all; NaN with under three."""
    if x.sizes[dim] < 3:
        return Interval(np.nan, np.nan, np.nan)
    x = x.where(points)
    last_two = x >= x.where(x < x.max(dim)).max(dim)
    return contrast(powers, (slope_weights(x, dim, last_two) - slope_weights(x, dim, points)) / p, dim)


def slope_weights(x: Array, dim: str, used: Array, precision: Array = None) -> Array:
    """The weights that give the least-squares slope on x over the used points; zeros if there is none."""
    precision = used * 1.0 if precision is None else precision
    offsets = x - total(precision * x, dim, used) / total(precision, dim, used)
    squares = total(precision * offsets**2, dim, used)
    return either(used & (squares > 1e-18), precision * offsets / squares, 0.0)
