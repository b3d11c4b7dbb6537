"""Check whether each statistic's integral converges within the range of a step's quadrature nodes."""

from functools import cached_property

import numpy as np

from bips_core.exact.discrete.lattice import log_sum
from bips_core.exact.discrete.mesh import Mesh
from bips_core.exact.discrete.problem import Problem
from bips_core.numerics.arrays import Array

_DEEPEST = -600.0  # a statistic is not called on states of less mass, where it may well overflow
_SLOWEST = 0.05  # a tail that falls by a lower power of the distance is taken not to end


class Magnitudes:
    """|weight · (f - mean)|^power for each statistic f, over its integral under the predictor.

    The last statistic stands for the total mass, and for whatever is bounded, as `cdf` is.
    """

    def __init__(
        self, problem: Problem, t: int, mesh: Mesh, log_predicted: Array, log_weights: Array, power: int
    ) -> None:
        self.mesh, self.log_predicted = mesh, log_predicted
        logs = np.zeros((mesh.size, 1))
        if t in problem.wanted:
            logs = np.hstack([_log_deviations(problem, t, mesh.nodes, log_predicted + log_weights), logs])
        self.log_sizes = logs  # of |f - mean| alone
        logs = power * (logs + log_weights[:, None])
        self.log_totals = log_sum(log_predicted[:, None] + logs)
        self.logs = logs - self.log_totals.clip(-600)

    @cached_property
    def beyond(self) -> Array:
        """The share of each integral that lies beyond the last nodes, if its tails go on as powers."""
        mesh, ends = self.mesh, np.array([[0, 1], [-1, -2]])
        if mesh.order == 1:
            return np.zeros(self.logs.shape[1])
        log_distances = np.log(np.abs(mesh.nodes[ends] - mesh.centre))
        log_masses = self.log_predicted[ends] - mesh.log_widths[ends] + log_distances
        terms = log_masses[..., None] + self.logs[ends]
        powers = (terms[:, 1] - terms[:, 0]) / (log_distances[:, :1] - log_distances[:, 1:])
        shares = np.where(powers > _SLOWEST, np.exp(terms[:, 0]) / powers, np.inf)
        return np.where(terms[:, 0] > _DEEPEST, shares, 0.0).sum(axis=0)

    @property
    def log_worth(self) -> Array:
        """At each node, the largest of those that can be integrated."""
        return self.logs[:, self.beyond < 1].max(axis=1, initial=-np.inf)

    def shares(self, log_masses: Array) -> Array:
        """What these masses would add to each integral, as a share of it."""
        return np.exp(log_sum(log_masses[:, None] + self.logs))


def _log_deviations(problem: Problem, t: int, x: Array, log_masses: Array) -> Array:
    """Beyond the states that are tried, a statistic counts as it does at the nearest of them."""
    tried = np.flatnonzero(log_masses > _DEEPEST)
    values = problem.statistics(t, x[tried])
    values = np.where(np.isfinite(values), values, 0.0)
    masses = np.exp(log_masses[tried])
    sizes = np.abs(values - masses @ values / masses.sum())
    # A statistic that is constant but for a rare event gets a scale all the same, as in `Readout.spreads`.
    sizes += 1e-4 * sizes.max(axis=0).clip(max=1) * (masses @ (sizes > 1e-9) < 0.5)
    return np.log(sizes)[np.searchsorted(tried, np.arange(len(x))).clip(max=len(tried) - 1)]
