"""Which steps of a filter are traced, and by which programs.

Tracing begins at the first step after step 0 that has an observation. It ends for good at the first step at
which the move or the weights cannot be traced. Neither depends on later data, so a filter that is given one
row at a time makes the same choices as one that is given them all.
"""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import itemgetter
from typing import Any

import numpy as np

from bips_core.interface.time_grid import Step
from bips_core.numerics.arrays import Array
from bips_core.numerics.rng import trial_rng
from bips_core.tracing.program import Program
from bips_core.tracing.recording import Obstacle
from bips_core.tracing.traced import TracedFunction

_SAMPLE = 40  # states on which a program is compared with numpy
_WIDEST = 128  # coordinates of a state; with more, numpy's own loops are as fast
_FIELDS = [itemgetter(i) for i in range(len(Step._fields))]
Functions = Mapping[str, Callable[[Any, Array, Step], Any]]  # "move" and "weights", of rng, states and step


@dataclass(frozen=True)
class TracingState:
    """What tracing carries from step to step."""

    sample: Array | None = None  # None until tracing has begun
    compared: frozenset[Program] = frozenset()
    obstacle: Obstacle | None = None  # which has ended it

    @cached_property
    def is_on(self) -> bool:
        return self.sample is not None and self.obstacle is None


class TracedSteps:
    """The traced functions of some steps in a row. They serve the steps from `first` to before `stop`.

    `places[name][t - first]` is step t's number in `functions[name]`, or -1 for weights with no observation.
    """

    def __init__(
        self,
        functions: Functions,
        steps: Sequence[Step],
        before: TracingState,
        initial: Callable[..., Array],
        model: Any,
    ) -> None:
        self.functions: dict[str, TracedFunction] = {}
        self.places: dict[str, Array] = {}
        self.first_move: TracedFunction | None = (
            None  # where it changes the states' type, as from whole to real
        )
        self.progress, self.obstacle = before, before.obstacle
        self.first = self.stop = steps[-1].t + 1
        if functions and not before.obstacle:
            self.first = steps[0].t
            if (sample := before.sample) is None:
                attributes = {name: value for name, value in vars(model).items() if value is not None}
                sample = self._sample(functions, steps[0], initial)
                for name, value in attributes.items():
                    if vars(model).get(name) is not value:  # as by `self.n = n` in `initial`
                        vars(model)[name] = value
                        self._end(Obstacle(self.first, f"changes its `{name}`; a model must keep no state"))
            compared = set(before.compared)
            for name, function in functions.items():
                self._trace(name, function, steps[: self.stop - self.first], sample, compared)
            self.progress = TracingState(sample, frozenset(compared))

    def _trace(
        self, name: str, function: Any, steps: Sequence[Step], sample: Array, compared: set[Program]
    ) -> None:
        own = [step for step in steps if step.y is not None] if name == "weights" else steps
        self.places[name] = places = np.arange(len(steps))
        if len(own) < len(steps):
            places[:] = -1
            places[[step.t - self.first for step in own]] = range(len(own))
        if own:
            columns = [list(map(field, own)) for field in _FIELDS]
            self.functions[name] = traced = TracedFunction(
                function, sample, columns, len(own), compared, Step
            )
            if traced.obstacle:
                self._end(replace(traced.obstacle, step=own[traced.obstacle.step].t))
            for program in traced.programs if name == "move" else ():
                if (dtype := program.results[0].dtype) != sample.dtype and own[program.first].t < self.stop:
                    self._end(Obstacle(own[program.first].t, f"moves states of {sample.dtype} to {dtype}"))

    def _sample(self, functions: Functions, step: Step, initial: Callable[..., Array]) -> Array:
        """Half of the states have moved once, since initial ones may be all alike, or all zero."""
        rng = trial_rng()
        sample = initial(rng, _SAMPLE)
        if sample[0].size > _WIDEST:
            self._end(Obstacle(step.t, f"has over {_WIDEST} coordinates, for which numpy is as fast"))
        elif move := functions.get("move"):
            try:
                moved = move(rng, sample[::2].copy(), step)
            except Exception as error:
                self._end(Obstacle(step.t, f"fails on a sample of states ({error})"))
                return sample
            moved = moved[0] if type(moved) is tuple else moved
            if moved.dtype != sample.dtype:
                self.first_move = TracedFunction(move, sample, [[field] for field in step], 1, set(), Step)
                if self.first_move.obstacle:
                    self._end(replace(self.first_move.obstacle, step=step.t))
                return np.concatenate([moved, moved])
            sample[::2] = moved
        return sample

    def _end(self, obstacle: Obstacle) -> None:
        self.stop, self.obstacle = obstacle.step, obstacle

    @cached_property
    def timetable(self) -> tuple[Array, Array, Array]:
        """For the move and the weights: each step's row of inputs or -1, (step, 2); its program, (2, step);
        and whether the next step has other programs."""
        count = self.stop - self.first
        rows, programs = np.full((count, 2), -1), np.zeros((2, count), int)
        for k, name in enumerate(("move", "weights")):
            if function := self.functions.get(name):
                places = self.places[name][:count]
                rows[:, k] = np.where(places < 0, -1, function.row_at[places])
                programs[k] = function.program_at[np.maximum(np.maximum.accumulate(places), 0)]
        return rows, programs, (programs[:, 1:] != programs[:, :-1]).any(axis=0)

    def function(self, name: str, t: int, x: Array) -> Callable[..., Any] | None:
        """What step t calls with `rng`, the states `x` and room for its result, if it is traced."""
        if not self.first <= t < self.stop or name not in self.functions:
            return None
        if x.dtype == self.functions[name].dtype:
            return partial(self.functions[name], self.places[name][t - self.first])
        if (first_move := self.first_move) and name == "move" and t == self.first:
            return lambda rng, x, room: first_move(0, rng, x)
        return None  # as when a proposal has given the states another type


def leave_stream(rng: np.random.Generator) -> None:
    """Go on in another stream. Tracing deals out draws in another order, so that in the same stream a replica
    could repeat those of one that was run without it, as in a store of an earlier release."""
    state: Any = rng.bit_generator.state
    state["state"]["state"] = np.frombuffer(
        hashlib.sha256(state["state"]["state"].astype("<u8")).digest(), "<u8"
    )
    rng.bit_generator.state = state
