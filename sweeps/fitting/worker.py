"""Estimate the likelihood at some points. This runs on the workers, and touches no file."""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import cast

import numpy as np

from bips_core.errors import ModelError, NoExactAnswer
from bips_core.interface.binding import bound
from bips_core.interface.model import Signal, weighing_method
from bips_core.interface.record import ContinuousRecord, Record
from bips_core.methods.continuous.weights import noise_log_likelihood
from bips_core.methods.replicas import run_replicas
from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import cpu_clock
from bips_core.settings import Output, Settings, Status
from sweeps.fitting.problem import Refused, model_at
from sweeps.spec.model import ModelRecipe
from sweeps.work.hardware import one_thread
from sweeps.work.worker import error_text


class PointStatus(IntEnum):
    """Journals hold these numbers."""

    ESTIMATED = 0
    EXACT = 1
    REFUSED = 2
    DIED = 3


@dataclass(frozen=True)
class FitTask:
    seed: int
    model: ModelRecipe
    names: tuple[str, ...]
    records: dict[str | None, Record]  # by the name of the series
    settings: Settings
    exact: bool  # whether to use the exact likelihood, at the points that have one
    round: int  # with a point's place in the round, the key of its stream
    first: int  # that place, for the first point
    values: Array  # (point, parameter)


@dataclass
class PointEstimates:
    """Those of a task's first points: all of them, unless there is an `error`."""

    log_likelihoods: list[float]
    outcomes: list[int]
    refusal: str = ""  # the model's words for the first point that it refused
    error: str = ""
    cpu_seconds: float = 0.0


def estimate(task: FitTask) -> PointEstimates:
    found, started = PointEstimates([], []), cpu_clock()
    outputs = {name: Output(tuple(r.named_times("last").tolist())) for name, r in task.records.items()}
    with one_thread(), np.errstate(all="ignore"):
        for place, values in enumerate(task.values.tolist(), task.first):
            point = dict(zip(task.names, values, strict=True))
            try:
                if not all(map(math.isfinite, values)):
                    raise Refused("a value is too large for a float")
                value, outcome = _of_all_series(task, model_at(task.model, point), outputs, place)
            except Refused as refusal:
                value, outcome, found.refusal = -math.inf, PointStatus.REFUSED, found.refusal or str(refusal)
            except (Exception, SystemExit) as error:
                where = ", ".join(f"{name} = {value!r}" for name, value in point.items())
                found.error = f"at {where}: {error_text(error)}"
                break
            found.log_likelihoods.append(value)
            found.outcomes.append(int(outcome))
    found.cpu_seconds = cpu_clock() - started
    return found


def _of_all_series(
    task: FitTask, model: Signal, outputs: dict[str | None, Output], place: int
) -> tuple[float, PointStatus]:
    """Each series has a stream of its own, so the product of their estimates is unbiased."""
    total, outcome = 0.0, PointStatus.EXACT
    for name, record in task.records.items():
        seeing = bound(model, record)
        value = _exact(seeing, record, outputs[name]) if task.exact else math.nan
        if math.isnan(value):
            key, settings = ("fit", task.round, place, name), traced_if_long(task.settings, record)
            run = run_replicas(seeing, record, settings, outputs[name], task.seed, key, range(1)).arrays
            value, outcome = float(run["log_likelihood"][0, -1]), PointStatus.ESTIMATED
            if run["status"][0] == Status.PASSED_CAP:
                raise ModelError("the population passed its cap; raise cap under [grid], or use another law")
            if run["status"][0] == Status.DIED_OUT and not value > -math.inf:
                return -math.inf, PointStatus.DIED
            if not value < math.inf:
                raise ModelError(f"a fit needs the filter's log_likelihood, and it is {value}")
        total += value
        if weighing_method(model) == "h":
            total += noise_log_likelihood(model, cast(ContinuousRecord, record), np.inf).item()
    return total, outcome


def traced_if_long(settings: Settings, record: Record) -> Settings:
    """Every point is a new model. Tracing it costs about as much as 50 untraced steps of a small filter."""
    is_short = (settings.M or record.steps) * (1 + settings.N / 2000) < 50
    return settings.replace(trace=False) if is_short else settings


def _exact(model: Signal, record: Record, output: Output) -> float:
    """NaN where there is none."""
    from bips_core.theory import answers_for

    try:
        arrays = answers_for(model, record, output).exact().arrays
    except NoExactAnswer:
        return math.nan
    return float(arrays.get("exact_log_likelihood", [math.nan])[-1])
