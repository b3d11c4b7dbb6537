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
from bips_core.interface.model import observes
from bips_core.interface.probe import sample_states
from bips_core.interface.record import ContinuousRecord
from bips_core.interface.time_grid import Step
from bips_core.methods.continuous.moves import moves_of
from bips_core.methods.discrete.bootstrap import Bootstrap
from bips_core.numerics.arrays import Array
from bips_core.settings import OPTIONS, Settings


def forecast_record(block: Block, swarm: Swarm, t: int) -> dict[str, Array]:
    """The forecast that the block's output asks for. `swarm` is the filter after its last step, t."""
    record, asked = block.record, block.output.forecast
    if isinstance(record, ContinuousRecord):
        ahead = elapsed_times(record, asked, block.settings.M) - record.horizon
        found = in_continuous_time(
            block, swarm, t, ahead, record.horizon, float(np.diff(record.mesh[-2:])[0])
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
        if lead in leads and observes(model):
            observed = _observed(system.block, observing, t + lead, swarm, t + lead)
            found.setdefault("forecast_observations", []).append(observed)
    return _results(block, swarm, found)


def in_continuous_time(
    block: Block, swarm: Swarm, t: int, ahead: Array, now: float, gap: float
) -> dict[str, Array]:
    """`ahead` is the time from `now`, that of the particles, to each forecast.

    No move is longer than the filter's own, which without an M are those of the latest `gap` between rows.
    """
    model, settings, calls = block.model, block.settings, CheckedModel(block.model)
    is_exact = settings.method == "moran" and not settings.M
    rng, swarm = block.side_rng("forecast", 0 if is_exact else t), _detached(swarm)
    estimates = Estimates(model, block.output, sample_states(model), settings.trace)
    if swarm.count:
        NormalisedBranching(Settings(settings.N), rng, model)(0, swarm)
    step_length = block.record.span[1] / settings.M if settings.M else gap
    substeps = settings.substeps if OPTIONS["substeps"].applies(model, settings.method) else 1
    moves, observing = moves_of(model, settings.scheme, 1.0), block.side_rng("forecast of observations", t)
    found: dict[str, list[Array]] = {"forecast": []}
    for length in np.diff(ahead, prepend=0.0).tolist():
        count = (
            1 if is_exact or not step_length else max(1, math.ceil(substeps * length / step_length - 1e-6))
        )
        for k in range(count if swarm.count else 0):
            move = partial(moves.step, rng, t + 1 + k, when=now + k * length / count, dt=length / count)
            swarm.x = calls.move("drift", t + 1 + k, move, swarm.x)
        t, now = t + count, now + length
        found["forecast"].append(_estimated(estimates, t, swarm))
        if observes(model):
            observed = _observed(block, observing, t, swarm, block.record.span[0] + now)
            found.setdefault("forecast_observations", []).append(observed)
    return _results(block, swarm, found)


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


def _observed(block: Block, rng: Any, t: int, swarm: Swarm, time: float) -> Array:
    """The estimates of an observation of each particle. `time` is step t's, as the model takes it."""
    calls, drawn, n, columns = CheckedModel(block.model), swarm.copy(), swarm.count, block.record.columns
    y = calls.run("observe", t, calls.model.observe, rng, time, read_only(swarm.x)) if n else []  # type: ignore[attr-defined]
    shape = (n,) if columns == 1 else (n, columns)
    is_reshaped = not n or (columns == 1 and calls.run("observe", t, np.shape, y) == (n, 1))
    drawn.x = calls.checked("observe", t, np.reshape(y, shape) if is_reshaped else y, shape, float)
    return _estimated(Estimates(Observations(), observation_output(block.output, columns), drawn.x), t, drawn)
