"""Trace a model's method at each step, and check that the programs give the method's own numbers."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from bips_core import stats
from bips_core.derivation import multivariate  # noqa: F401  (which declares how that density is recorded)
from bips_core.errors import NoExactAnswer
from bips_core.interface.checked_model import CheckedModel
from bips_core.interface.probe import sample_states
from bips_core.numerics.arrays import Array
from bips_core.tracing import checks  # noqa: F401  (which declares how named parts are recorded)
from bips_core.tracing.draws import DRAWS, ReplayingRng
from bips_core.tracing.program import Operation, Program, larger_programs
from bips_core.tracing.recording import Obstacle, Trace, record

SAMPLE = 40  # states on which a program is compared with its method
_MOST_OPERATIONS = 1_000_000  # in the programs of all the steps: some seconds of recording


class NotDerived(NoExactAnswer):
    """The text names the method, and what it does that stands in the way."""


class NotTraced(NotDerived):
    """Nothing is known of the method, so the model's own description of it may be believed."""


class RecordedMethod:
    """`function(rng, x, t, *values)` at the given steps. `columns` holds each further argument at each.

    Programs that are in `compared` are not compared with the function again, and new ones are added to it.
    """

    def __init__(
        self,
        name: str,
        function: Callable[..., Any],
        sample: Array,
        steps: Sequence[int] = (0,),
        columns: Sequence[Sequence[Any]] = (),
        compared: set[Program] | None = None,
    ) -> None:
        self.name, self.sample = name, sample
        self.traces: list[Trace] = []
        self.places: dict[int, tuple[int, int]] = {}  # for each step, its trace and its row in that
        if steps:
            self.add(function, sample, steps, columns, set() if compared is None else compared)

    def add(
        self, function: Any, sample: Array, steps: Sequence[int], columns: Any, compared: set[Program]
    ) -> None:
        columns, operations = [steps, *columns], 0
        with larger_programs():
            for trace in record(function, sample, columns, len(steps)):
                if isinstance(trace, Obstacle):
                    line = f" ({Path(trace.place[0]).name}, line {trace.place[1]})" if trace.place else ""
                    raise NotTraced(f"{self.name}{line} cannot be traced, since it {trace.reason}")
                if (operations := operations + len(trace.program.operations)) > _MOST_OPERATIONS:
                    raise NotTraced(f"{self.name} must be traced at each step apart, and there are too many")
                values = [column[trace.steps[0]] for column in columns]
                if trace.program not in compared and not _agrees(trace, function, sample, values):
                    raise NotTraced(f"{self.name} gives other numbers than its recording does")
                compared.add(trace.program)
                self.places |= {steps[s]: (len(self.traces), row) for row, s in enumerate(trace.steps)}
                self.traces.append(trace)

    def at(self, t: int) -> tuple[Program, Array]:
        """Step t's program and its inputs."""
        number, row = self.places[t]
        return self.traces[number].program, _inputs(self.traces[number], row)

    def at_each(self, steps: Sequence[int]) -> tuple[Program, Any]:
        """The program that these steps share, and inputs of which those that vary are (step, 1)."""
        if len(steps) == 1:
            return self.at(steps[0])
        trace = self.traces[self.places[steps[0]][0]]
        return trace.program, _InputsByStep(trace, [self.places[t][1] for t in steps])

    def distinct_programs(self) -> Iterator[int]:
        """The first step of each."""
        firsts = {number: t for t, (number, row) in self.places.items() if not row}
        return iter({self.traces[number].program: t for number, t in reversed(firsts.items())}.values())


class _InputsByStep:
    """Answers as a flat array of inputs does, for several steps."""

    def __init__(self, trace: Trace, rows: list[int]) -> None:
        self._fixed, self._by_step = trace.inputs, np.pad(trace.by_step[rows], ((0, 0), (0, 1)))
        self._columns = np.full(len(trace.inputs), -1)
        self._columns[trace.varying] = np.arange(len(trace.varying))

    def __getitem__(self, place: int) -> Any:
        return self.take(place, "clip")

    def take(self, places: Any, mode: Any) -> Any:
        fixed, columns = self._fixed.take(places, mode=mode), self._columns.take(places, mode=mode)
        if np.all(columns < 0):
            return fixed
        return np.where(columns < 0, fixed, self._by_step[np.arange(len(self._by_step))[:, None], columns])


def initial_recording(model: Any) -> RecordedMethod:
    return RecordedMethod("initial", partial(_initial, model), sample_states(model, SAMPLE))


def move_recording(model: Any, steps: Sequence[int], compared: set[Program] | None = None) -> RecordedMethod:
    """Of `transition`, whose first call may change the states' type, as from whole numbers to real ones."""
    first, later = samples(model, steps[0] if steps else None)
    move, compared = partial(_move, model), set() if compared is None else compared
    apart = [t for t in steps[:1] if t == 1 and first.dtype != later.dtype]
    recording = RecordedMethod("transition", move, later, steps[len(apart) :], (), compared)
    if apart:
        recording.add(move, first, apart, (), compared)
    for trace in recording.traces:
        if [result[:2] for result in trace.program.results] != [(later.shape[1:], later.dtype)]:
            raise NotDerived("transition changes the shape or the type of the states")
    return recording


def real_move_recording(model: Any, steps: Sequence[int]) -> RecordedMethod:
    """For real states even at the first move, since a grid's nodes may lie between whole initial states."""
    (first, later), move = samples(model, steps[0] if steps else None), partial(_move, model)
    recording = RecordedMethod("transition", move, later.astype(float), steps)
    if steps and first.dtype.kind != "f" and not _agrees(recording.traces[0], move, first, [steps[0]]):
        raise NotDerived("transition treats whole-number states otherwise than real ones")
    return recording


def samples(model: Any, t: int | None) -> tuple[Array, Array]:
    """Initial states, and the same after a move into step t."""
    first = sample_states(model, SAMPLE)
    if t is None:
        return first, first
    move = partial(model.transition, np.random.default_rng(1), t)
    return first, CheckedModel(model).move("transition", t, move, first.copy())


def _initial(model: Any, rng: Any, x: Any, t: Any) -> Any:
    return model.initial(rng, len(x))


def _move(model: Any, rng: Any, x: Any, t: Any) -> Any:
    return model.transition(rng, t, x)


def _inputs(trace: Trace, row: int) -> Array:
    inputs = trace.inputs.copy()
    inputs[trace.varying] = trace.by_step[row]
    return inputs


def coordinates(x: Array) -> list[Array]:
    return list(x.reshape(len(x), -1).T)


def computed(operation: Operation, given: Sequence[Any], inputs: Any, states: Sequence[Any]) -> Any:
    """The value of anything but a draw, in numpy. Ranges are not checked: the real method reports those."""
    name = operation.name
    if name in ("state", "input"):
        value = (states if name == "state" else inputs)[operation.detail]
    elif name in ("table", "require"):
        return operation.detail
    elif name == "take":
        value = inputs.take(given[0] + given[1], mode="clip")
    elif name == "astype":
        value = given[0]
    elif name.startswith("density "):
        value = getattr(stats, name.removeprefix("density "))._evaluate(*given)
    else:
        value = (getattr(np, name, None) or getattr(special, name))(*given)
    return np.asarray(value).astype(operation.dtype, copy=False)[()]


def _agrees(trace: Trace, function: Any, sample: Array, arguments: list[Any]) -> bool:
    """On the same states and the same draws."""
    rng, n, inputs, states = np.random.default_rng(0), len(sample), _inputs(trace, 0), coordinates(sample)
    values: list[Any] = []
    log = []
    try:
        for operation in trace.program.operations:
            given = [values[i] for i in operation.arguments]
            if (law := operation.name.removeprefix("draw ")) == operation.name:
                values.append(computed(operation, given, inputs, states))
                continue
            given[:1] = [np.asarray(count, np.int64) if law == "binomial" else count for count in given[:1]]
            values.append(getattr(rng, DRAWS[law][0])(*given, size=n))
            log.append((operation.detail, values[-1], *(np.broadcast_to(each, n) for each in given)))
        replaying = ReplayingRng(iter(log), rng)
        due = np.asarray(function(replaying, sample.copy(), *arguments), float).reshape(n, -1)
    except Exception:
        return False
    found = np.column_stack([np.broadcast_to(values[i], n) for i in trace.program.results[0].values])
    return all(_are_close(*pair) for pair in ((due, found), *replaying.asked))


def _are_close(due: Array, found: Array) -> bool:
    due, found = np.asarray(due, float), np.asarray(found, float)
    usual = np.where(np.abs(due) < 1e150, np.abs(due), 0.0).mean(axis=0)
    return due.shape == found.shape and bool(np.isclose(found, due, 1e-8, 1e-9 * usual, equal_nan=True).all())
