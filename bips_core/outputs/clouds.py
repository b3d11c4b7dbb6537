"""The particles, weights and parents of chosen replicas."""

import numpy as np

from bips_core.engine.block import BlockResults
from bips_core.engine.collectors import Collector, CollectorSetup
from bips_core.engine.swarm import Swarm
from bips_core.laws import LAWS
from bips_core.numerics.arrays import Array
from bips_core.settings import OutputOption, Settings, Variable
from bips_core.settings.values import set_of, whole


def cloud_capacity(settings: Settings) -> int:
    """How many particles of a cloud are kept: all, unless a random population grows past 4N + 64."""
    if settings.has_own_method:
        return 0
    if settings.method == "zakai" or settings.law not in LAWS or LAWS[settings.law].population == "random":
        return 4 * settings.N + 64
    return max(settings.N, settings.largest_size)


class Clouds(Collector):
    """A particle's parent is the number of its ancestor in the cloud of the previous output time."""

    def __init__(self, setup: CollectorSetup) -> None:
        swarm, self.capacity = setup.swarm, cloud_capacity(setup.block.settings)
        shape, coordinates = (setup.times, self.capacity), swarm.x[0].size
        self.clouds: dict[int, dict[str, Array]] = {
            r: {
                "cloud": np.full((*shape, coordinates), np.nan),
                "cloud_weight": np.full(shape, np.nan),
                "cloud_parent": np.full(shape, -1),
            }
            for r in setup.block.clouds
        }
        swarm.carried["parent"] = np.full(len(swarm), -1)

    def take(self, k: int, t: int, swarm: Swarm, estimates: Array) -> None:
        for r, cloud in self.clouds.items():
            n = min(swarm.sizes[r], self.capacity)
            own = slice(swarm.bounds[r], swarm.bounds[r] + n)
            cloud["cloud"][k, :n] = swarm.x[own].reshape(n, cloud["cloud"].shape[2])
            cloud["cloud_weight"][k, :n] = swarm.weights[own] / swarm.totals[r]
            cloud["cloud_parent"][k, :n] = swarm.carried["parent"][own]
        swarm.carried["parent"] = np.arange(len(swarm)) - swarm.spread(swarm.bounds[:-1])

    def finish(self, recorded: BlockResults, swarm: Swarm, order: Array) -> None:
        held = np.flatnonzero(np.diff(order) == 0) + 1  # output times that repeat the previous cloud
        for r, cloud in self.clouds.items():
            recorded.clouds[r] = {name: array[order] for name, array in cloud.items()}
            present = ~np.isnan(recorded.clouds[r]["cloud_weight"][held])
            recorded.clouds[r]["cloud_parent"][held] = np.where(present, np.arange(self.capacity), -1)


_DIMS = ("cloud_replica", "time", "particle")
CLOUDS = OutputOption(
    "clouds",
    (),
    set_of(whole),
    "the particles, weights and parents of these replicas",
    collector=lambda setup: Clouds(setup) if setup.block.clouds else None,
    labels=lambda model, output: {"cloud_replica": output.clouds},
    variables={  # not for every replica, but vouched for by the status of those that have one
        "cloud": Variable((*_DIMS, "coordinate"), "the particles", product="clouds"),
        "cloud_weight": Variable(_DIMS, "normalised weight", product="clouds"),
        "cloud_parent": Variable(_DIMS, "ancestor in the previous cloud", "int32", product="clouds"),
    },
)
