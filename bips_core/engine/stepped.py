"""Run a block on the loop, with the recorder and the extras that its output asks for."""

from bips_core.engine.block import Block, Recorded
from bips_core.engine.estimates import Estimates
from bips_core.engine.loop import System, advance
from bips_core.engine.recorder import Recorder, Recording
from bips_core.engine.swarm import Swarm
from bips_core.numerics.arrays import Array
from bips_core.settings import OUTPUTS


def run_stepped(system: System, block: Block, steps: Array, estimate_at: str, likelihood_at: str) -> Recorded:
    """Record at `steps`, one for each output time, and at the named stages of those steps.

    A system that does some of the recording itself has a method `observer`, which stands in for the recorder.
    """
    swarm = Swarm(system.initial(block.replicas * block.settings.size_at(0)), block.replicas)
    estimates = Estimates(block.model, block.output, swarm.x)
    recording = Recording(block, swarm, estimates, len(set(steps.tolist())), estimate_at)
    makers = (OUTPUTS[name].recorder for name in block.output.chosen())
    extras = [extra for make in makers if make and (extra := make(recording))]
    recorder = Recorder(estimates, steps, (estimate_at, likelihood_at), block, extras)
    observer = system.observer(recorder) if hasattr(system, "observer") else recorder
    advance(system, swarm, observer, select_last=estimate_at == "selected")
    return recorder.finish(swarm)
