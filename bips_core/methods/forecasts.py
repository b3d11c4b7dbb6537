"""Forecasts: a filter's last particles, carried on by the model's own move while nothing is observed.

They start from a copy of the weighted particles and draw from streams of their own. So they are the same for
every kind of filter, and change no other result.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bips_core.engine.block import Block
from bips_core.engine.estimates import Estimates
from bips_core.engine.observations import Observations, observation_output
from bips_core.engine.selection import NormalisedBranching
from bips_core.engine.swarm import Swarm
from bips_core.engine.traced_steps import TracingState
from bips_core.interface.binding import bound
from bips_core.interface.checked_model import CheckedModel, read_only
from bips_core.interface.future import Future, elapsed_times, future_of
from bips_core.interface.model import hook
from bips_core.interface.probe import sample_states
from bips_core.interface.record import ContinuousRecord
from bips_core.interface.time_grid import Step
from bips_core.methods.continuous.moves import moves_of
from bips_core.methods.discrete.bootstrap import Bootstrap
from bips_core.numerics.arrays import Array
from bips_core.settings import Settings


def forecast_record(block: Block, swarm: Swarm, t: int) -> dict[str, Array]:
    """The forecast that the block's output asks for. `swarm` is the filter after its last step, t."""
    record, asked = block.record, block.output.forecast
    if isinstance(record, ContinuousRecord):
        found = in_continuous_time(
            block, swarm, t, elapsed_times(record, asked, block.settings.M) - record.horizon
        )
    else:
        found = in_discrete_time(block, swarm, t, future_of(record, asked))
    return {name: array for name, array in found.items() if name != "population"}


def in_discrete_time(block: Block, swarm: Swarm, t: int, future: Future) -> dict[str, Array]:
    """The bootstrap filter over the further steps."""
    record, leads = future.record, set(future.leads.tolist())
    model, rng = bound(block.model, record), block.side_rng("forecast", t)
    system = Bootstrap(
        replace(block, model=model, record=record, settings=Settings(block.settings.N), rng=rng)
    )
    swarm, estimates = (
        _detached(swarm),
        Estimates(model, block.output, sample_states(model), block.settings.trace),
    )
    rows, observing = record.steps - record.future, block.side_rng("forecast of observations", t)
    found: dict[str, list[Array]] = {"forecast": []}
    for lead in range(1, record.future + 1):
        y_before = record.observations[rows - 1] if lead == 1 else None
        if swarm.count:
            system.step(swarm, Step(t + lead, record.rows.dt[rows - 1 + lead], None, y_before), _Unobserved())
        if lead in leads:
            found["forecast"].append(_estimated(estimates, t + lead, swarm))
        if lead in leads and hook(model, "observe"):
            drawn = _observations(system.calls, observing, t + lead, swarm, record.columns)
            observed = Estimates(Observations(), observation_output(block.output, record.columns), drawn.x)
            found.setdefault("forecast_observations", []).append(_estimated(observed, t + lead, drawn))
    return _results(block, swarm, found)


def in_continuous_time(block: Block, swarm: Swarm, t: int, ahead: Array) -> dict[str, Array]:
    """`ahead` is the time from the particles to each forecast. No move is longer than the filter's own."""
    model, settings, found = block.model, block.settings, []
    rng, swarm = block.side_rng("forecast", t if settings.M else 0), _detached(swarm)
    estimates, calls = (
        Estimates(model, block.output, sample_states(model), block.settings.trace),
        CheckedModel(model),
    )
    if swarm.count:
        NormalisedBranching(Settings(settings.N), rng, model)(0, swarm)
    moves_in_record = (settings.M or 0) * (settings.substeps if settings.method == "zakai" else 1)
    for length in np.diff(ahead, prepend=0.0).tolist():
        count = max(1, math.ceil(moves_in_record * length / block.record.span[1] - 1e-6))
        moves = moves_of(model, settings.scheme, length / count)
        for step in range(t + 1, t + 1 + count) if swarm.count else ():
            swarm.x = calls.move("drift", step, partial(moves.step, rng, step), swarm.x)
        found.append(_estimated(estimates, t := t + count, swarm))
    return _results(block, swarm, {"forecast": found})


def _results(block: Block, swarm: Swarm, by_lead: dict[str, list[Array]]) -> dict[str, Array]:
    """Each is (replica, lead, statistic), but for the number of particles, whose weights are equal."""
    arrays = {name: np.stack(each, axis=1) for name, each in by_lead.items()} | {"population": swarm.sizes}
    return {name: array[: block.keep] for name, array in arrays.items()}


def _detached(swarm: Swarm) -> Swarm:
    swarm = swarm.copy()
    swarm.carried, swarm.tracing = {}, TracingState()
    return swarm


class _Unobserved:
    def __call__(self, stage: str, t: int, swarm: Swarm) -> None:
        pass

    def wants(self, t: int) -> bool:
        return False


def _estimated(estimates: Estimates, t: int, swarm: Swarm) -> Array:
    out = np.full((len(swarm.sizes), len(estimates.names)), np.nan)
    if swarm.count:
        estimates.take(t, swarm, out)
    if np.isnan(out[swarm.sizes > 0]).any() and not isinstance(estimates.calls.model, Observations):
        raise estimates.calls.error(
            "statistics", t, "is NaN for a particle of the forecast: is its state NaN?"
        )
    return estimates.columns.blank_undefined(out)


def _observations(calls: CheckedModel, rng: Any, t: int, swarm: Swarm, columns: int) -> Swarm:
    """The swarm with an observation of each particle in place of its state."""
    drawn, n = swarm.copy(), swarm.count
    y = calls.run("observe", t, calls.model.observe, rng, t, read_only(swarm.x)) if n else []  # type: ignore[attr-defined]
    shape = (n,) if columns == 1 else (n, columns)
    is_reshaped = not n or (columns == 1 and np.shape(y) == (n, 1))
    drawn.x = calls.checked("observe", t, np.reshape(y, shape) if is_reshaped else y, shape, float)
    return drawn
