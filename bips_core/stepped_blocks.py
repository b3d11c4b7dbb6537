"""The blocks of replicas behind a `Filter`, and how each takes the steps that a new row brings."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bips_core import arguments
from bips_core.engine.collectors import Collectors
from bips_core.engine.estimates import Estimates
from bips_core.engine.particle_filter import ParticleFilter, Plans, State
from bips_core.engine.swarm import Swarm
from bips_core.errors import NoExactAnswer, SettingsError
from bips_core.interface.arrivals import Arrival
from bips_core.interface.binding import bound, sees_record
from bips_core.interface.data import Data
from bips_core.interface.model import Signal
from bips_core.interface.probe import sample_states
from bips_core.interface.record import Record
from bips_core.interface.time_grid import Step
from bips_core.interface.trial_states import DRAWS
from bips_core.methods import METHODS, refusals
from bips_core.methods.discrete.derived_optimal import needs_closed_form
from bips_core.methods.discrete.options import check_closed_form, moves_by_closed_form
from bips_core.methods.replicas import keyed_blocks
from bips_core.numerics.arrays import Array
from bips_core.settings import Settings


@dataclass(frozen=True)
class Latest:
    """One block after the latest row. `particles` are those that the results were taken from."""

    state: State
    results: dict[str, Array]
    particles: Swarm
    ending: tuple[Swarm, Step]  # the particles as the latest step left them, and that step


class _Readout(Collectors):
    """Records one step, and keeps its particles."""

    particles: Swarm | None = None
    takes_only_means = False

    def __call__(self, stage: str, t: int, swarm: Swarm) -> None:
        super().__call__(stage, t, swarm)
        if stage == self.stage and self.wants(t):
            self.particles = swarm.copy() if stage == "predicted" else swarm


class SteppedBlocks:
    """The same filters that `run_filter` would make. All can be made again, so none of it is pickled."""

    def __init__(
        self,
        model: Signal,
        record: Record,
        settings: Settings,
        chosen: dict[str, Any],
        seed: int,
        replicas: int,
    ) -> None:
        self.data, self.kind = Data(record) if sees_record(model) else None, (record.columns, record.span[0])
        self.model = model = bound(model, record, self.data)
        self.settings = settings = arguments.fitted_to(model, record, settings)
        output = arguments.checked_output(record, settings.method, replicas, "last", chosen)[1]
        refusals.check_cell(model, record, settings, output)
        blocks = keyed_blocks(model, record, settings, output, seed, (), range(replicas))
        self.filters = [METHODS[settings.method](block) for _, block in blocks]
        self.estimates = Estimates(model, output, sample_states(model), settings.trace)

    def taking(self, arrival: Arrival, before: tuple[Latest, ...]) -> tuple[Latest, ...]:
        record = arrival.rows.record
        if self.data is not None:
            self.data.show(record)
        if not np.isnan(record.values).all():  # until then, the number of columns may be unknown
            refusals.check_record(self.model, record)
        if not arrival.steps and not arrival.nearly:
            return before
        if before and moves_by_closed_form(self.model, self.settings) and len(x := before[0].state.swarm.x):
            self._check_closed_form(np.resize(x, (DRAWS, *x.shape[1:])), arrival.steps)
        states = [latest.state for latest in before] or [each.saved(each.start()) for each in self.filters]
        plans: Plans = {}
        return tuple(
            self._stepped(each, state, arrival.steps, arrival.nearly, plans)
            for each, state in zip(self.filters, states, strict=True)
        )

    def _check_closed_form(self, x: Array, steps: list[Step]) -> None:
        derives = needs_closed_form(self.model, mutation := self.settings.mutation)
        try:
            check_closed_form(self.model, self.filters[0].block.record, x, steps, derives)
        except NoExactAnswer as obstacle:
            raise SettingsError("mutation", f'"{mutation}" needs a closed form, and {obstacle}') from None

    def _stepped(
        self, each: ParticleFilter, state: State, steps: list[Step], nearly: Step | None, plans: Plans
    ) -> Latest:
        """What comes after the last complete step is done on a copy, since the next row does it again."""
        swarm, t = each.restored(state), (nearly or steps[-1]).t
        readout = _Readout(each.block, swarm, self.estimates, np.array([t]))
        each.advance(swarm, steps, readout, plans)
        state = each.saved(swarm)
        if swarm.count and (nearly or readout.stage == "selected"):
            swarm = each.restored(state)
            if nearly:
                each.advance(swarm, [nearly], readout, plans)
            else:
                each.finish(swarm, t, readout)
        arrays = each.results(swarm, readout).arrays
        results = {name: array if name == "status" else array[:, 0] for name, array in arrays.items()}
        ending = (swarm, nearly) if nearly else (state.swarm, steps[-1])
        return Latest(state, results, swarm if readout.particles is None else readout.particles, ending)
