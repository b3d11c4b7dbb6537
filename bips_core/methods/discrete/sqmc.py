"""Sequential quasi-Monte Carlo (Gerber and Chopin), as pieces for any filter that moves each particle once.

At each step a replica has N scrambled Sobol points. The first coordinate of a point picks an ancestor among
the sorted particles, and the others make its move. Each point is uniform, so the likelihood stays unbiased.
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np

from bips_core.engine.block import Block
from bips_core.engine.ordering import by_position
from bips_core.engine.swarm import Swarm, WeighingModel
from bips_core.errors import ModelError, SettingsError
from bips_core.interface.model import Model, Signal
from bips_core.interface.probe import Trial
from bips_core.interface.record import Record
from bips_core.laws.rounding import settle
from bips_core.methods.discrete.bootstrap import Bootstrap
from bips_core.methods.discrete.options import MUTATIONS
from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel, span
from bips_core.numerics.rng import keyed_rng
from bips_core.settings import GridOption, Output, Settings
from bips_core.settings.values import one_of

_INVERTING_LAWS = ("systematic", "stratified", "multinomial")


def quasi_random_filter(block: Block) -> Bootstrap:
    """The block's own filter, with another generator and another selection."""
    from bips_core.numerics.quasi.generator import QuasiRng
    from bips_core.numerics.quasi.sobol import SobolPoints

    rng: Any = QuasiRng(block.rng)
    N, system = block.settings.N, MUTATIONS[block.settings.mutation](block)
    rng.points = SobolPoints(block.rng, N, block.replicas)

    def select(t: int, swarm: Swarm) -> None:
        rng.points = SobolPoints(block.rng, N, len(swarm) // N)
        _descend(swarm, *rng.points.sorted_by_next())

    system.rng, system.select, system.calls = rng, select, _UntiledModel(block.model)
    system.traceable = tuple(name for name in system.traceable if name != "move")
    return system


class _UntiledModel(WeighingModel):
    """A move sees all the particles at once, so that each row meets its own point."""

    def move(self, method: str, t: int, function: Callable[..., Any], x: Array, *more: Array) -> Array:
        return self.checked(method, t, self.run(method, t, function, x, *more), x.shape)


def _descend(swarm: Swarm, values: Array, before: Array) -> None:
    """Afterwards the particles are in the order of the points that picked them."""
    order = by_position(swarm.x, swarm.bounds)
    offspring = _points_passed(swarm.weights.take(order), swarm.totals[swarm.sizes > 0], values, before)
    swarm.x = swarm.x.take(order, axis=0)
    swarm.carried = {name: carried[order] for name, carried in swarm.carried.items()}
    swarm.selected = True
    swarm.branch(offspring, swarm.scales, resizes=False)


@kernel
def _points_passed(weights: Array, totals: Array, values: Array, before: Array) -> Array:
    """Below a running sum lie the points of all earlier strata, and perhaps that of its own."""
    offspring, N, strata = np.empty(weights.size, np.int32), weights.size // totals.size, values.shape[1] - 1
    for r in range(totals.size):
        running, passed, scale = 0.0, 0, 1 / totals[r]
        for i in span(r * N, (r + 1) * N):
            running += weights[i] * scale
            stratum = np.uint64(min(int(running * strata), strata))
            below = before[r, stratum] + (values[r, stratum] < running)
            offspring[i], passed = below - passed, below
        if passed != N:
            settle(offspring, weights, r * N, (r + 1) * N, N - passed)
    return offspring


def _refuse(model: Signal, record: Record, settings: Settings, output: Output) -> None:
    if settings.law not in _INVERTING_LAWS:
        laws = ", ".join(_INVERTING_LAWS)
        raise ValueError(f'"sqmc" selects by its own points, which can stand in only for those of {laws}')
    if settings.period != 1 or settings.ess_threshold < 1 or settings.schedule is not None:
        raise ValueError(
            'under "sqmc" each of N points both selects and moves, so it needs period 1, no ess_threshold and'
            " no schedule"
        )
    if settings.order == "shuffled":
        raise ValueError('"sqmc" always sorts its particles, so they cannot be shuffled')
    if settings.mutation == "branching":
        raise ValueError('"sqmc" has one move for each point, and mutation = "branching" makes several')
    if output.paths or output.single_run_variance:
        raise ValueError('paths and single_run_variance assume independent draws, which "sqmc" does not make')
    _try_draws(Trial(model, record), settings.replace(N=13, start=None))


@lru_cache(maxsize=8)
def _try_draws(trial: Trial, settings: Settings) -> None:
    """Make the first draws and moves. A draw that only a later step makes is refused when it is made."""
    from bips_core.numerics.quasi.generator import NotInvertible

    rng = keyed_rng(0)
    system = quasi_random_filter(
        Block(trial.model, trial.record, settings, Output((0,)), rng, 1, 1, (), lambda: rng)
    )
    try:
        with np.errstate(all="ignore"):
            swarm = system.start()
            for step in islice(system.grid(), 1, 4):
                if len(swarm):
                    system.select(step.t - 1, swarm)
                    system.move(swarm, step)
    except ModelError as error:  # any other is for the run to report, where the data have their true values
        if isinstance(error.__cause__, NotInvertible):
            found = str(error).replace("raised NotInvertible: ", "is refused: ")
            raise SettingsError("sampling", found) from None


GridOption(
    "sampling",
    "random",
    one_of("sampling", ("random", "sqmc")),
    '"sqmc" for sequential quasi-Monte Carlo',
    methods=("discrete",),
    suits=lambda model, method: isinstance(model, Model),
    refuse=_refuse,
    sizes_memory=True,
)
