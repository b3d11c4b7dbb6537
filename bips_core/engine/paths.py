"""Path-space statistics (Del Moral and Guionnet): particle number i at each step, before weighing."""

import numpy as np

from bips_core.engine.estimates import named_values
from bips_core.engine.recorder import Recorded
from bips_core.engine.swarm import Swarm
from bips_core.interface.calls import Calls
from bips_core.interface.model import Signal
from bips_core.numerics.arrays import Array


def path_statistic_names(model: Signal, length: int, x: Array) -> tuple[str, ...]:
    return tuple(named_values(Calls(model), "path_statistics", length - 1, np.stack([x] * length, axis=1)))


class PathStatistics:
    """The laws leave offspring sorted by parent, which would tie particle i to particle i of the step before.

    Numbering each generation at random gives the law of independently drawn ancestors. The numbering has
    its own stream, so asking for paths changes no other output.
    """

    def __init__(self, model: Signal, length: int, rng: np.random.Generator, swarm: Swarm, keep: int) -> None:
        self.calls, self.length, self.rng, self.keep = Calls(model), length, rng, keep
        self.N, self.replicas = int(swarm.sizes[0]), len(swarm.sizes)
        self.generations: list[tuple[Array, Array]] = []  # who was alive, and their particles
        self.estimate = np.full(
            (self.replicas, len(path_statistic_names(model, length, swarm.x[:8]))), np.nan
        )

    def see(self, stage: str, t: int, swarm: Swarm) -> None:
        if stage != "predicted" or t >= self.length:
            return
        alive = swarm.sizes > 0
        numbers = self.rng.permuted(np.arange(len(swarm)).reshape(-1, self.N), axis=1)
        self.generations.append((alive, swarm.x[numbers]))
        if t + 1 == self.length:
            paths = np.stack([x[alive[then]] for then, x in self.generations], axis=2)
            named = named_values(self.calls, "path_statistics", t, paths.reshape(-1, *paths.shape[2:]))
            self.estimate[alive] = np.stack(
                [v.reshape(-1, self.N).mean(axis=1) for v in named.values()], axis=1
            )

    def take(self, k: int, t: int, swarm: Swarm, estimates: Array) -> None:
        """Paths do not depend on the output times."""

    def finish(self, recorded: Recorded, swarm: Swarm, order: Array) -> None:
        recorded.arrays["path_estimate"] = self.estimate[: self.keep]
