"""Run one cell of a sweep in this process, with a clock on each of the model's methods."""

import copy
import inspect
from collections import defaultdict
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from bips_core.engine.block import BlockResults
from bips_core.engine.traced_steps import TracingState
from bips_core.errors import ModelError, SettingsError
from bips_core.interface.binding import bound, unbound
from bips_core.interface.model import Chain, Signal
from bips_core.interface.probe import check_conduct
from bips_core.interface.record import Record
from bips_core.methods.blocks import block_replicas, blocks_of
from bips_core.methods.replicas import run_replicas
from bips_core.numerics.compiled import cpu_clock
from bips_core.settings import Output, Settings
from sweeps.errors import SweepError
from sweeps.profiling.lines import Line, Tracer, traceable
from sweeps.spec.sweep import Cell, Sweep
from sweeps.work.series import own_output
from sweeps.work.trial import first_record

SECONDS = 1.0  # for each of the two measurements
LARGEST_N = 200_000  # past which a step's shares hardly change


@dataclass(frozen=True)
class Profile:
    cell: Cell
    N: int
    replicas: int  # that ran together
    step_seconds: float | None  # for one particle; None if no run was short enough to finish
    shares: dict[str, float]  # of the model's methods; the rest is the engine's, or that of a user's filter
    lines: list[Line]  # with their shares of the whole
    tracing: TracingState  # the shares are those of a run without it


class _TimeIsUp(BaseException):
    """Past any handler in the model."""


class _Stopwatch:
    """A copy of a model that times its methods. A method that another calls counts as part of that one."""

    def __init__(self, model: Signal, tracer: Tracer | None = None) -> None:
        self.model, self.tracer = copy.copy(model), tracer
        self.seconds: dict[str, float] = defaultdict(float)
        self.deadline = self.total = 0.0
        for name, _ in inspect.getmembers(type(model), inspect.isfunction):
            if not name.startswith("_"):
                vars(self.model)[name] = self._timed(name, getattr(model, name))

    def repeat(self, run: Callable[[Signal], object], seconds: float) -> float | None:
        """Returns the time of the quickest whole run."""
        whole: list[float] = []
        started = cpu_clock()
        self.deadline = started + 2 * seconds
        with suppress(_TimeIsUp):
            while not whole or cpu_clock() - started < seconds:
                before = cpu_clock()
                run(self.model)
                whole.append(cpu_clock() - before)
        self.total = cpu_clock() - started
        return min(whole, default=None)

    def _timed(self, name: str, method: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*arguments: Any, **named: Any) -> Any:
            if self.tracer:
                arguments = tuple(map(traceable, arguments))
            with self.tracer.following(name) if self.tracer else nullcontext():
                started = cpu_clock()
                result = method(*arguments, **named)
                ended = cpu_clock()
            self.seconds[name] += ended - started
            if ended > self.deadline:
                raise _TimeIsUp
            return result

        return timed


def _tracing(model: Signal, record: Record, settings: Settings, output: Output, seed: int) -> TracingState:
    """From a run with few particles, since their number has no bearing on it."""
    few = settings.replace(N=min(settings.N, 256), cap=None)
    return run_replicas(model, record, few, output, seed, (), range(1)).tracing


def profile(sweep: Sweep) -> Profile:
    """Of the first cell with the largest N, in the largest block that the sweep would run."""
    index = tuple(int(np.argmax(axis.labels)) if axis.name == "N" else 0 for axis in sweep.axes)
    cell = sweep.cell(sweep.axes, index)
    settings = cell.settings.replace(N=min(cell.settings.N, LARGEST_N))
    block = max(blocks_of(settings, range(min(sweep.replicas, 2 * block_replicas(settings)))), key=len)
    try:
        series = max(sweep.records.series, key=lambda each: each.record.steps)
        record = first_record(sweep, series.record)
        model = bound(sweep.model.build(cell.changes), record)
        output = sweep.output if series.name is None else own_output(sweep.output, sweep.steps[series.name])
        with np.errstate(all="ignore"):
            check_conduct(model, record)
        if settings.has_own_method:  # which calls the model as it was written
            model = unbound(model)

        def run(model: Signal, trace: bool = False) -> BlockResults:
            model = bound(model, record) if settings.has_own_method else model
            return run_replicas(model, record, settings.replace(trace=trace), output, sweep.seed, (), block)

        timed, followed = _Stopwatch(model), _Stopwatch(model, tracer := Tracer())
        _Stopwatch(model).repeat(run, SECONDS / 10)  # imports and cold caches
        whole = timed.repeat(run, SECONDS)
        followed.repeat(run, SECONDS / 2)
        tracing = _tracing(bound(model, record), record, settings, output, sweep.seed)
        if tracing.is_on and whole:
            whole = _Stopwatch(model).repeat(lambda _: run(model, trace=True), SECONDS / 2)
    except (ModelError, SettingsError) as error:
        raise SweepError(f"{cell}: {error}") from None
    shares = {name: seconds / timed.total for name, seconds in timed.seconds.items()}
    steps = len(block) * settings.N * (settings.M or record.steps)
    is_stepped = settings.M or not isinstance(model, Chain)  # which goes event by event
    step_seconds = whole / steps if whole and is_stepped else None
    return Profile(cell, settings.N, len(block), step_seconds, shares, tracer.lines(shares), tracing)
