"""A recorded program: what a function does to one particle, as a list of typed operations on numbers.

Value i is the result of operation i, whose arguments are earlier values. The operations are:

| Name | Arguments | Value |
|---|---|---|
| `state` | | coordinate `detail` of the particle |
| `input` | | input number `detail`: a parameter, or anything else that is the same for all particles |
| `table` | | the inputs from number `detail` on, for a `take` |
| `take` | a table, a position | the table's entry |
| a ufunc's name, `where`, `astype` | as in numpy | as in numpy |
| `require` | a value, its least and its largest | none; outside that range numpy must be asked |
| `draw normal`, `uniform`, `exponential`, `laplace` | | a draw at location 0 and scale 1 |
| `draw t`, `gamma`, `beta`, `poisson`, `binomial` | the shape parameters | likewise |
| `density norm`, and so on | the point, two shapes, location, scale | the log density of `bips_core.stats` |

A draw's `detail` is the axis of the particles in the array that it belongs to. Inputs have no values here, so
one program serves all values of the parameters and of the data.
"""

import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, NoReturn

import numpy as np

FLOAT, WHOLE, BOOLEAN = np.dtype(float), np.dtype(np.int64), np.dtype(bool)
ROWS = (
    67  # the particles that a stand-in seems to have: a length that a model's own axes are unlikely to have
)
_MOST_OPERATIONS = 20_000


class Operation(NamedTuple):
    name: str
    dtype: np.dtype[Any]
    arguments: tuple[int, ...]
    detail: int


class ProgramOutput(NamedTuple):
    """An array that the function returns: one particle's shape, and its values in C order."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    values: tuple[int, ...]


class Program(NamedTuple):
    operations: tuple[Operation, ...]
    results: tuple[ProgramOutput, ...]


class Stop(BaseException):
    """Ends a recording. It is no `Exception`, so that a model's own `except` clauses seldom see it."""


class Untraceable(Stop):
    """The text says what the model did, and how else to write it."""

    place: tuple[str, int] | None = None  # the file and line
    may_be_cache = False  # the model wrote to itself, which it may do on its first call only


class StepsDiffer(Stop):
    """The steps must be recorded apart, except those with equal `keys`."""

    def __init__(self, keys: Sequence[Any]) -> None:
        self.keys = keys


class NeedsValues(Stop):
    """Each step must be recorded alone, with its real `t` and `y`."""


class Tape:
    """The operations and inputs so far, of a call that stands for `steps` steps."""

    def __init__(self, steps: int, has_first: bool) -> None:
        self.steps, self.has_first = steps, has_first  # whether the function's first step is among them
        self.proxies: dict[int, tuple[Any, Any]] = {}  # by the id of each real thing: it, and its proxy
        self.needs_real_booleans = False  # the model asks `is True`, which no stand-in can answer
        self.operations: list[Operation] = []
        self.inputs: list[Any] = []
        self.varying: dict[int, Any] = {}  # for an input that changes from step to step, its value at each
        self.stop: Stop | None = None

    def add(self, name: str, dtype: np.dtype[Any], arguments: tuple[int, ...] = (), detail: int = 0) -> int:
        value = len(self.operations)
        if value > _MOST_OPERATIONS and value > (most := _MOST_OPERATIONS * active.allowance):
            refuse(f"makes over {most:,} operations for each particle")
        self.operations.append(tuple.__new__(Operation, (name, dtype, arguments, detail)))
        return value

    def add_input(self, number: Any, dtype: np.dtype[Any]) -> int:
        self.inputs.append(number)
        return self.add("input", dtype, (), len(self.inputs) - 1)

    def add_varying(self, numbers: Any, dtype: np.dtype[Any]) -> int:
        self.varying[len(self.inputs)] = numbers
        return self.add_input(0.0, dtype)

    def are_same(self, first: int, second: int) -> bool:
        """Whether two values are computed in the same way from the same draws and numbers."""
        one, other = self.operations[first], self.operations[second]
        if first == second or one.name != other.name or not (one.arguments or one.name == "input"):
            return first == second
        if one.name != "input":
            return not one.name.startswith("draw") and all(map(self.are_same, one.arguments, other.arguments))
        numbers = (self.varying.get(slot, self.inputs[slot]) for slot in (one.detail, other.detail))
        equal = np.equal(*numbers)
        if equal.any() and not equal.all():
            end(StepsDiffer(equal.tolist()))
        return bool(equal.all())


class _Active(threading.local):
    tape: Any = None
    allowance = 1  # multiplies the limits on a program's size


active = _Active()


@contextmanager
def larger_programs() -> Iterator[None]:
    """For a program that is to be read, and so need not be faster than numpy."""
    before, active.allowance = active.allowance, 25
    try:
        yield
    finally:
        active.allowance = before


def is_only_read() -> bool:
    """Whether the program is for a derivation. What only such a one may hold changes no filter's bits."""
    return active.allowance > 1


def end(stop: Stop) -> NoReturn:
    """The tape remembers the first stop, in case the model or numpy catches it."""
    if active.tape is None:
        raise RuntimeError("a stand-in for a model's argument was kept, and used after the call")
    if active.tape.stop is None:
        active.tape.stop = stop
    raise stop


def refuse(reason: str, may_be_cache: bool = False) -> NoReturn:
    stop, frame = Untraceable(reason), sys._getframe(1)
    while frame and frame.f_globals.get("__name__", "").startswith(_LIBRARIES):
        frame = frame.f_back  # type: ignore[assignment]
    stop.place, stop.may_be_cache = frame and (frame.f_code.co_filename, frame.f_lineno), may_be_cache
    end(stop)


_LIBRARIES = ("bips_core.tracing", "bips_core.stats", "numpy", "scipy", "numba", "functools")
