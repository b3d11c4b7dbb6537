"""Run a block on the loop, with the recorder and the extras that its output asks for."""

from bips_core.engine.block import Block
from bips_core.engine.clouds import Clouds, cloud_capacity
from bips_core.engine.estimates import Estimates
from bips_core.engine.genealogy import LAWS_COVERED, SingleRunVariance
from bips_core.engine.loop import System, advance
from bips_core.engine.paths import PathStatistics
from bips_core.engine.recorder import Extra, Recorded, Recorder
from bips_core.engine.swarm import Swarm
from bips_core.numerics.arrays import Array


def run_stepped(system: System, block: Block, steps: Array, estimate_at: str, likelihood_at: str) -> Recorded:
    """Record at `steps`, one for each output time, and at the named stages of those steps."""
    settings, output = block.settings, block.output
    swarm = Swarm(system.initial(block.replicas * settings.size_at(0)), block.replicas)
    estimates, times = Estimates(block.model, output, swarm.x), len(set(steps.tolist()))
    extras: list[Extra] = []
    if output.single_run_variance and settings.law in LAWS_COVERED and settings.size_at(0) > 1:
        extras.append(SingleRunVariance(estimates, settings.law, swarm, times, block.keep, estimate_at))
    if output.paths:
        extras.append(PathStatistics(block.model, output.paths, block.side_rng(), swarm, block.keep))
    if block.clouds:
        extras.append(Clouds(list(block.clouds), cloud_capacity(settings), swarm, times))
    recorder = Recorder(estimates, steps, (estimate_at, likelihood_at), block.keep, extras)
    advance(system, swarm, recorder, select_last=estimate_at == "selected")
    return recorder.finish(swarm)
