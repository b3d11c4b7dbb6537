"""Choose the cells from which an N is advised, and limit how far their errors are extrapolated."""

from dataclasses import dataclass

import numpy as np

from analysis.data.arrays import Index, at, broadcast
from analysis.data.sweep import Sweep
from analysis.data.truth import exact_variance
from analysis.estimates.coverage_warnings import warnings
from analysis.estimates.intervals import Interval, Sample, contrast
from analysis.estimates.moments import value_moments
from analysis.estimates.regime import regime
from analysis.estimates.slopes import slope_weights

_NEAR = 0.5  # the largest ε from which the limit's rate is trusted beyond the cells measured
_SLOPE_ROOM = 0.3  # about the limit's slope of −1, for a squared error
_VARIANCE_ROOM = 1.4  # the factor between a measured variance and its limit that puts an RMS error 20% out
_MOST_PARTICLES = 1e8  # that a note may ask for


@dataclass(frozen=True)
class Support:
    """One line of cells in N. Its arrays are numpy's, with an entry for each cell."""

    sweep: Sweep
    line: Index
    squares: Sample
    usable: np.ndarray  # fair samples, with enough replicas
    follows_rule: bool

    @property
    def N(self) -> np.ndarray:
        return self.sweep.N.values

    @property
    def epsilon(self) -> np.ndarray:
        return at(regime(self.sweep).epsilon, self.line).values

    @property
    def has_limit(self) -> bool:
        """Whether the limit applies at the largest N and, under a rule, at enough others to fit a slope."""
        near = self.usable & (self.epsilon < 1)
        return bool(near[self.usable][-1] and near.sum() > self.follows_rule)

    @property
    def cells(self) -> np.ndarray:
        """Those to fit: where the limit applies if it does, and otherwise the largest two."""
        if self.has_limit:
            return self.usable & (self.epsilon < 1)
        return self.usable & (self.N[self.usable][-2:].min() <= self.N)

    @property
    def onset(self) -> float | None:
        """The N at which ε would be 1; None if the slope has to be measured."""
        return (
            float((self.epsilon * self.N)[self.cells][-1])
            if self.has_limit and not self.follows_rule
            else None
        )

    @property
    def limit(self) -> float | None:
        """The exact limit of N times the squared error, if there is one and the largest N bears it out."""
        if self.onset is None:
            return None
        top = self.squares.at({"N": self._top})
        limit = float(top.over_records(at(exact_variance(self.sweep), {**self.line, "N": self._top})))
        room = 3 * np.sqrt(float(top.relative_noise)) + self.epsilon[self._top]
        return limit if abs(np.log(self.N[self._top] * float(top.overall) / limit)) < room else None

    def objection(self, needed: float) -> str:
        """Why this N cannot be advised, with what to run instead; empty if it can."""
        if self.has_limit:
            beyond = needed > self.N[self.cells][-1] and not self.follows_rule
            if not (beyond and (slope := self._last_slope()).low > _SLOPE_ROOM - 1):
                return ""
            return (
                f"the error falls as N^{float(slope.measured) / 2:.2f}, not N^-0.5, which points to a bias; "
                f"see `bips report`, or add N = {4 * self.N[self.cells][-1]:.0f} and ask again"
            )
        if self.cells.sum() > 1:
            slope, N = self._last_slope(), self.N[self.cells]
            shows_the_rate = slope.low > -1 - _SLOPE_ROOM and slope.high < _SLOPE_ROOM - 1
            reach = 10 if shows_the_rate else 2
            if N[0] / reach <= needed <= reach * N[-1]:
                return ""
        return f"the sweep supports no rate: {self._symptom(self._top)}; {self._next_run(needed)}"

    def warning(self, needed: float) -> str:
        """Why this N may miss the target."""
        N, top = self.N, self._top
        nearest = np.flatnonzero(self.cells)[np.abs(np.log(N[self.cells] / needed)).argmin()]
        left_out = np.flatnonzero(self.usable & ~self.cells & (N[nearest] > N))
        if not self.has_limit or (needed > N[top] and self.epsilon[top] > _NEAR):
            reason = self._symptom(top)
        elif left_out.size and needed < N[nearest] and not self.cells[left_out[-1] + 1 : nearest].any():
            reason = self._symptom(left_out[-1])
        elif self.epsilon[nearest] * N[nearest] > needed:
            reason = "so few particles are far from the limit"
        elif doubt := at(warnings(self.sweep), self.line).values[nearest]:
            reason = f"at N = {N[nearest]:.0f}, {doubt}"
        elif needed > N[top] and (factor := self._limit_over_measured()) > _VARIANCE_ROOM:
            reason = (
                f"the exact variance is {factor:.2g} times the measured one, so larger errors are to come"
            )
        else:
            return ""
        return f"{reason}; add N = {needed:.0f} to the sweep to confirm it"

    @property
    def _top(self) -> int:
        return int(np.flatnonzero(self.usable)[-1])

    def _symptom(self, cell: int) -> str:
        return f"at N = {self.N[cell]:.0f}, {regime(self.sweep).at({**self.line, 'N': cell}).symptom.item()}"

    def _last_slope(self) -> Interval:
        """Of the squared error, between the largest two cells fitted; NaN if there is only one."""
        last_two = (self.N[self.cells][-2:].min() <= self.sweep.N) & self.cells
        return contrast(self.squares, slope_weights(np.log(self.sweep.N), "N", last_two), "N")

    def _limit_over_measured(self) -> float:
        sample, limit = value_moments(self.sweep).variances(), exact_variance(self.sweep) / self.sweep.N
        ratio = broadcast(sample.over_records(limit) / sample.overall, self.sweep.N.sizes)
        return float(at(ratio, {**self.line, "N": self._top}))

    def _next_run(self, needed: float) -> str:
        """ε falls as 1/N once it is small. Before that only exact variances show how large it is."""
        epsilon = self.epsilon[self._top]
        wanted = self.N[self._top] * max(10.0, epsilon / _NEAR if np.isfinite(epsilon) else 0.0)
        if needed > self.N[self._top]:
            wanted = min(wanted, needed)
        if wanted > _MOST_PARTICLES:
            return "no practical N is enough; try a mutation that sees the data, or heavier tails"
        return f"add N = {float(f'{wanted:.1g}'):.0f} and ask again"
