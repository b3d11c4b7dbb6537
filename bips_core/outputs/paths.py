"""Path-space statistics (Del Moral and Guionnet): particle number i at each step, before weighing."""

import numpy as np

from bips_core.engine.block import BlockResults
from bips_core.engine.collectors import Collector, CollectorSetup
from bips_core.engine.estimates import named_values
from bips_core.engine.swarm import Swarm
from bips_core.errors import SettingsError
from bips_core.interface.checked_model import CheckedModel
from bips_core.interface.model import Signal
from bips_core.interface.probe import sample_states
from bips_core.interface.record import Record
from bips_core.laws import population_under
from bips_core.numerics.arrays import Array
from bips_core.settings import Output, OutputOption, Settings, Variable
from bips_core.settings.values import whole


def _names(model: Signal, output: Output) -> tuple[str, ...]:
    paths = np.stack([sample_states(model)] * output.paths, axis=1)
    return tuple(named_values(CheckedModel(model), "path_statistics", output.paths - 1, paths))


class PathStatistics(Collector):
    """The laws leave offspring sorted by parent, which would tie particle i to particle i of the step before.

    Numbering each generation at random gives the law of independently drawn ancestors. The numbering has
    its own stream, so asking for paths changes no other output.
    """

    def __init__(self, setup: CollectorSetup) -> None:
        super().__init__(setup)
        block, swarm = setup.block, setup.swarm
        self.calls, self.length, self.rng = CheckedModel(block.model), block.output.paths, block.side_rng()
        self.N, self.replicas = int(swarm.sizes[0]), len(swarm.sizes)
        self.generations: list[tuple[Array, Array]] = []  # who was alive, and their particles
        self.estimate = np.full((self.replicas, len(_names(block.model, block.output))), np.nan)

    def see(self, stage: str, t: int, swarm: Swarm) -> None:
        if stage != "predicted" or t >= self.length:
            return
        alive = swarm.sizes > 0
        if (swarm.sizes[alive] != self.N).any():
            raise SettingsError("paths", "the law has changed the population, and paths need a fixed one")
        numbers = self.rng.permuted(np.arange(len(swarm)).reshape(-1, self.N), axis=1)
        self.generations.append((alive, swarm.x[numbers]))
        if t + 1 == self.length:
            paths = np.stack([x[alive[then]] for then, x in self.generations], axis=2)
            named = named_values(self.calls, "path_statistics", t, paths.reshape(-1, *paths.shape[2:]))
            means = [values.reshape(-1, self.N).mean(axis=1) for values in named.values()]
            self.estimate[alive] = np.stack(means, axis=1)

    def finish(self, recorded: BlockResults, swarm: Swarm, order: Array) -> None:
        recorded.arrays["path_estimate"] = self.estimate[: self.keep]


def _refuse(model: Signal, record: Record, settings: Settings, output: Output) -> None:
    if output.paths > record.steps:
        raise ValueError(f"a path of {output.paths} steps is longer than the {record.steps} there are")
    if population_under(settings.law) == "random" or settings.schedule is not None:
        raise ValueError("a path is particle number i at each step, so it needs a fixed law and no schedule")
    if settings.period != 1 or settings.ess_threshold < 1 or settings.mutation != "plain":
        raise ValueError(
            "paths are of unweighted particles that have not seen their step's observation, so they need"
            " period 1, no ess_threshold and plain mutation"
        )


_DIMS = ("path_statistic",)
OutputOption(
    "paths",
    0,
    whole,
    "path statistics over this many steps from the first",
    methods=("discrete",),
    refuse=_refuse,
    collector=PathStatistics,
    particle_bytes=lambda output, steps, coordinates: 24 * coordinates * output.paths,
    labels=lambda model, output: {"path_statistic": _names(model, output)},
    variables={
        "path_estimate": Variable(_DIMS, "mean over the particles' paths"),
        "exact_path_estimate": Variable(_DIMS, "limit of path_estimate", product="exact"),
        "asymptotic_variance_path": Variable(_DIMS, "lim N Var(path_estimate)", product="limits"),
    },
)
