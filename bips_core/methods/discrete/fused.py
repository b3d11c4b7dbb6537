"""The default filter's weighing, recording and branching as one compiled call.

With few particles, most of a step goes on passing between Python and the kernels. Here one kernel calls the
others in turn, so the draws and the results are those of the separate stages.
"""

from typing import Any

import numpy as np

from bips_core.engine import segments
from bips_core.engine.block import Block
from bips_core.engine.recorder import Recorder
from bips_core.engine.swarm import Swarm
from bips_core.interface.calls import TILE
from bips_core.interface.time_grid import TimeGrid
from bips_core.laws.strata import count_systematic
from bips_core.methods.discrete.plain import Plain
from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel
from bips_core.numerics.lanes import FILLED
from bips_core.settings import OPTIONS

_NOT_RECORDED = -1


def can_fuse(block: Block) -> bool:
    """A very large block gains nothing, and needs less memory in stages."""
    is_small = block.replicas * block.settings.N <= TILE
    is_usual = all(OPTIONS[key].fuses for key in block.settings.chosen())
    return is_small and is_usual and not block.output.chosen()


class Fused(Plain):
    """A step that cannot be done in one call is left to the stages of `Plain`."""

    def advance(self, swarm: Swarm, grid: TimeGrid, recorder: Recorder) -> None:
        self._columns, last = segments.columns_of(swarm.x), len(grid) - 1
        for step in grid:
            t, y = step.t, step.y
            if t:
                self.move(swarm, step)
            row = recorder.rows.get(t, _NOT_RECORDED)
            if y is None or t == last or not (row == _NOT_RECORDED or recorder.estimates.fused):
                self.weigh(swarm, step)
                recorder("weighted", t, swarm)
                if swarm.count and t < last:
                    self.select(t, swarm)
            else:
                self._weigh_and_select(swarm, t, y, recorder, row)
            if not swarm.count:
                return

    def _weigh_and_select(self, swarm: Swarm, t: int, y: Any, recorder: Recorder, row: int) -> None:
        log_g = self.calls.values(self.weighing, t, lambda x: self.model.log_likelihood(t, x, y), swarm.x)
        uniforms = self.rng.random(swarm.sizes.size)
        if not self._try(log_g, uniforms, swarm, recorder, row):
            self.calls.weigh(self.weighing, t, log_g, swarm, y)  # raises, or stops the replicas that died
            if swarm.count:
                self._try(swarm.log_weights, uniforms, swarm, recorder, row)
                swarm.forget_weights(swarm.log_units)

    def _try(self, log_g: Array | None, uniforms: Array, swarm: Swarm, recorder: Recorder, row: int) -> bool:
        x, n = swarm.x, len(swarm.x)
        children = np.empty((n + FILLED, *x.shape[1:]), x.dtype)
        succeeded = _step(
            log_g,
            uniforms,
            x,
            self._columns,
            swarm.bounds,
            swarm.log_units,
            row,
            recorder.table,
            recorder.estimate,
            children,
        )
        if succeeded:
            swarm.x = children[:n]
        return succeeded


@kernel
def _step(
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
    """From equal weights to equal weights. Changes nothing if a log-weight is bad or a replica would die."""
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
    if row != _NOT_RECORDED:
        segments.moments(weights, x, columns, bounds, totals, estimate[row])
        for r in range(replicas):
            table[0, row, r], table[1, row, r] = totals[r], log_units[r]
            table[2, row, r], table[3, row, r] = ess[r], sizes[r]
    count_systematic(uniforms, weights, bounds, scales, sizes, offspring)
    segments.divide_units(log_units, scales)
    segments.repeat(x, columns, offspring, children)
    return True
