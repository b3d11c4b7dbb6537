"""Record a function of the particles for many steps, in as few calls as their differences allow."""

import gc
import heapq
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.tracing.draws import RecordingRng
from bips_core.tracing.program import (
    FLOAT,
    NeedsValues,
    Program,
    ProgramOutput,
    StepsDiffer,
    Stop,
    Tape,
    Untraceable,
    active,
    refuse,
)
from bips_core.tracing.proxies import proxy_of
from bips_core.tracing.stand_ins import StandIn, lifted
from bips_core.tracing.step_values import PerStep

# `function(rng, x, *values)` returns an array with a row for each particle, or a tuple of them.
Function = Callable[..., Any]


@dataclass(frozen=True)
class Trace:
    """A program, and its inputs at the `steps` that it serves, which count from the first that was asked."""

    program: Program
    steps: list[int]
    inputs: Array
    varying: Array  # the numbers of the inputs that change from step to step
    by_step: Array  # their values: (steps, varying)


@dataclass(frozen=True)
class Obstacle:
    """Why a step could not be recorded."""

    step: int
    reason: str
    place: tuple[str, int] | None = None  # the file and line


def record(function: Function, x: Array, columns: Sequence[Sequence[Any]], steps: int) -> Iterator[Any]:
    """Traces in the order of their first steps. An `Obstacle` ends them, and holds for all later steps.

    `x` is a sample of states, and `columns` has the value at each step of each further argument. What a step
    gets does not depend on which other steps are recorded with it.
    """
    groups = [list(range(steps))]
    while groups:
        group = heapq.heappop(groups)
        values = [column if len(group) == steps else [column[s] for s in group] for column in columns]
        found = _attempt(function, x, values, group)
        if len(group) == 1 and not isinstance(found, Trace):
            found = _alone(function, x, values, group, found)
        if isinstance(found, Trace):
            yield found
        elif len(group) == 1 or (isinstance(found, Untraceable) and not found.may_be_cache):
            yield _obstacle(group[0], found)
            return
        else:
            parts: dict[Any, list[int]] = {}
            for step, key in zip(group, found.keys if isinstance(found, StepsDiffer) else group, strict=True):
                parts.setdefault(key, []).append(step)
            groups += parts.values()
            heapq.heapify(groups)


def _alone(function: Function, x: Array, values: list[Any], group: list[int], found: Any) -> Any:
    """Try a step again with its real `t` and `y`, or after a real call has filled the model's caches."""
    if real := isinstance(found, Exception | NeedsValues):
        found = _attempt(function, x, values, group, real)
    if isinstance(found, Untraceable) and found.may_be_cache:
        try:
            function(np.random.default_rng(0), x.copy(), *(column[0] for column in values))
        except Exception as error:
            return error
        found = _attempt(function, x, values, group)
        if isinstance(found, Exception | NeedsValues):
            found = _attempt(function, x, values, group, real=True)
    return found


def _attempt(function: Function, x: Array, values: list[Any], group: list[int], real: bool = False) -> Any:
    """A trace, or what was raised."""
    tape, outer = Tape(len(group), group[0] == 0), active.tape
    active.tape = tape
    holders = sys.getrefcount(tape)
    try:
        results = _results(function, x, [v[0] if real else PerStep(list(v), tape) for v in values])
        tape.proxies.clear()
        if sys.getrefcount(tape) > holders and (gc.collect(), sys.getrefcount(tape))[1] > holders:
            refuse("keeps its arguments after it has returned; a model must keep no state")
    except (Stop, Exception) as error:
        if not tape.stop:
            return error
    finally:
        active.tape = outer
        tape.proxies.clear()
    if tape.stop:  # whose traceback would keep the callers' particles until Python next looks for cycles
        return tape.stop.with_traceback(None)
    by_step = np.array(list(tape.varying.values()), float).reshape(-1, len(group)).T.copy()
    inputs, varying = np.array([*tape.inputs, 0.0], float), np.array(list(tape.varying), np.int64)
    return Trace(Program(tuple(tape.operations), results), group, inputs, varying, by_step)


def _results(function: Function, x: Array, values: list[Any]) -> tuple[ProgramOutput, ...]:
    if x.dtype != FLOAT and x.dtype.kind not in "biu":
        refuse(f"has states of {x.dtype}")
    coordinates = [active.tape.add("state", x.dtype, (), j) for j in range(x[0].size)]
    states = StandIn.of(np.array(coordinates).reshape(1, *x.shape[1:]), x.dtype, 0)
    returned = proxy_of(function)(RecordingRng(), states, *values)
    arrays = [lifted(array) for array in (returned if type(returned) is tuple else (returned,))]
    if any(array.axis != 0 for array in arrays):
        refuse("returns an array whose rows are not the particles")
    return tuple(
        ProgramOutput(a.cells.shape[1:], a.dtype, tuple(a.values().ravel().tolist())) for a in arrays
    )


def _obstacle(step: int, error: BaseException) -> Obstacle:
    if isinstance(error, Untraceable):
        return Obstacle(step, str(error), error.place)
    while error.__cause__ is not None:
        error = error.__cause__
    frames = [
        (frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not frame.f_globals.get("__name__", "").startswith(
            ("bips_core.tracing", "numpy", "scipy", "numba")
        )
    ]
    said = str(error).strip().partition("\n")[0]
    return Obstacle(
        step, f"does what is not traced ({type(error).__name__}: {said})", frames[-1] if frames else None
    )
