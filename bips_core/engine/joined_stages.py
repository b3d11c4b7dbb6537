"""The default filter's weighing, estimates and selection in one compiled call, for untraced models.

With few particles, most of a step goes on passing between Python and the kernels. Here one kernel calls the
others in turn, so the draws and the results are those of the separate stages.
"""

import numpy as np

from bips_core.engine import segments
from bips_core.engine.collectors import Collectors
from bips_core.engine.swarm import Swarm
from bips_core.interface.checked_model import TILE
from bips_core.laws.strata import count_systematic
from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel
from bips_core.numerics.lanes import FILLED

_NOT_KEPT = -1
_ONE_UNIFORM = np.random.Generator.random  # with no size, it gives the same number in half the time


def can_join(swarm: Swarm, collectors: Collectors) -> bool:
    """A very large block gains nothing, and needs less memory in stages."""
    return swarm.x.size <= 2 * TILE and not collectors.optional and collectors.stage == "weighted"


class JoinedStages:
    def __init__(self, swarm: Swarm, collectors: Collectors, rng: np.random.Generator) -> None:
        self.swarm, self.collectors, self.rng = swarm, collectors, rng
        self.columns, self.uniforms = segments.columns_of(swarm.x), np.empty(swarm.sizes.size)
        self.room = (swarm.count + FILLED, *swarm.x.shape[1:])
        takes_estimates = collectors.takes_only_means and collectors.estimates.are_moments
        self.unserved = () if takes_estimates else collectors.rows  # steps that must be taken in stages

    def take(self, t: int, log_weights: Array | None, draws: bool = True) -> bool:
        """From equal weights to equal weights. If a log-weight is bad or a replica would die out, the
        particles stay as they are, and the result is False."""
        swarm, collectors = self.swarm, self.collectors
        if draws and len(self.uniforms) == 1:
            self.uniforms[0] = _ONE_UNIFORM(self.rng)
        elif draws:
            self.uniforms = self.rng.random(len(self.uniforms))
        children = np.empty(self.room, swarm.x.dtype)
        succeeded = _weigh_and_select(
            log_weights,
            self.uniforms,
            swarm.x,
            self.columns,
            swarm.bounds,
            swarm.log_units,
            collectors.rows.get(t, _NOT_KEPT),
            collectors.table,
            collectors.estimate,
            children,
        )
        if succeeded:
            swarm.x = children[: swarm.count]
        return succeeded

    def after_deaths(self, t: int) -> None:
        """Finish a step that had to be weighed apart, with the uniforms that it has drawn."""
        if (swarm := self.swarm).count:
            self.take(t, swarm.log_weights, draws=False)
            swarm.forget_weights(swarm.log_units)


@kernel
def _weigh_and_select(
    log_g: Array,
    uniforms: Array,
    x: Array,
    columns: tuple[int, ...],
    bounds: Array,
    log_units: Array,
    row: int,
    table: Array,
    estimate: Array,
    children: Array,
) -> bool:
    n, replicas = log_g.size, log_units.size
    log_weights, peaks, sizes = np.empty(n), np.empty(replicas), np.empty(replicas, np.int64)
    for r in range(replicas):
        peaks[r], sizes[r] = 0.0, bounds[r + 1] - bounds[r]
    if segments.shift_to_peak(log_g, bounds, log_weights, peaks):
        return False
    weights, sums, offspring = np.empty(n), np.empty((3, replicas)), np.empty(n, np.int32)
    segments.exponentiate(log_weights, bounds, weights, sums)
    totals, ess, scales = sums[0], sums[1], sums[2]
    for r in range(replicas):
        log_units[r] += peaks[r]
    if row != _NOT_KEPT:
        segments.moments(weights, x, columns, bounds, totals, estimate[row])
        for r in range(replicas):
            table[0, row, r], table[1, row, r] = totals[r], log_units[r]
            table[2, row, r], table[3, row, r] = ess[r], sizes[r]
    count_systematic(uniforms, weights, bounds, scales, sizes, offspring)
    segments.divide_units(log_units, scales)
    segments.repeat(x, columns, offspring, children[: n + FILLED])
    return True
