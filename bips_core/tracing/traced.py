"""A function of the particles, run by its recorded programs wherever they are known to agree with it."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel
from bips_core.numerics.draws.words import LANES, new_lanes
from bips_core.numerics.rng import trial_rng
from bips_core.tracing import checks, inputs  # noqa: F401  (which declares how they are recorded)
from bips_core.tracing.draws import ReplayingRng
from bips_core.tracing.interpreter import AREAS, DONE, NO_EXTRA, NO_LOG, NO_PARENTS, Machine, room_for, run
from bips_core.tracing.lowering import lowered
from bips_core.tracing.program import Program
from bips_core.tracing.recording import Function, Obstacle, Trace, record
from bips_core.tracing.stand_ins import LARGEST_WHOLE

_PIECE = 2**15  # numbers that are turned into columns at once, and so stay in cache
_TRIAL_LANES = new_lanes(np.random.SFC64(1))
_DIFFERS = (
    "gives other numbers than its recording does; it may keep state, draw from another generator than rng, or"
    " depend on the last digits of its arithmetic"
)


class Compiled:
    """One trace, ready for the interpreter. Its memory serves one thread."""

    def __init__(self, trace: Trace, coordinates: int, rooms: dict[Any, Array]) -> None:
        self.results, self.first = trace.program.results, trace.steps[0]
        self.code = code = lowered(trace.program)
        if (size := (code.tile, coordinates, code.registers)) not in rooms:
            rooms[size] = room_for(*size)
        given, areas = (trace.inputs, trace.varying, trace.by_step), np.zeros((2, AREAS), np.int64)
        self.machine = Machine(
            code.instructions, code.tile, bool(code.draws), len(self.results) > 1, *given, rooms[size], areas
        )

    def attempt(self, row: int, lanes: Array, x: Array, logs: bool = False) -> tuple[list[Array] | None, Any]:
        """The results, or None if numpy is needed. With `logs`, for one tile, also its draws."""
        n, first, start = len(x), self.results[0], lanes.copy()
        if (source := as_columns(x)) is None:
            return None, iter(())
        target, extra = np.empty((len(first.values), n)), np.empty(n) if len(self.results) > 1 else NO_EXTRA
        log = np.empty((len(self.code.draws), 3, n)) if logs else NO_LOG
        narrow = set(self.code.large)  # for all that this thread knows: others share the code
        while (failed := run(self.machine, row, lanes, source, NO_PARENTS, n, target, extra, log)) != DONE:
            if failed not in narrow:
                break
            narrow.remove(failed)
            self.code.widen(failed)
            lanes[:] = start
        made = zip(self.code.draws, log, strict=False)
        draws = ((axis, *entry) for (at, axis), entry in made if failed == DONE or at < failed)
        if failed != DONE:
            return None, draws
        rows = np.ascontiguousarray(target.T, first.dtype).reshape(n, *first.shape)
        return [rows, extra][: len(self.results)], draws


class TracedFunction:
    """`function(rng, x, *values)` at many steps. It returns an array, and perhaps a second of floats: (n,).

    `columns` holds each further argument's value at every step. Each program that is not yet in `compared` is
    compared with the function on the `sample` of states, at its first step, and added. `obstacle` is None, or
    says from which step on the function is not traced. With a `bundle`, the function takes `bundle(*values)`.
    """

    def __init__(
        self,
        function: Function,
        sample: Array,
        columns: Sequence[Sequence[Any]],
        steps: int,
        compared: set[Program],
        bundle: Any = None,
    ) -> None:
        if bundle is not None:
            function = partial(_bundled, function, bundle)
        self.function, self.columns, self.dtype = function, columns, sample.dtype
        self.obstacle: Obstacle | None = None
        self.programs: list[Compiled] = []
        self.program_at, self.row_at = np.full(steps, -1), np.zeros(steps, np.int64)
        rooms: dict[Any, Array] = {}
        for trace in record(function, sample, columns, steps):
            if isinstance(trace, Obstacle):
                self.obstacle = trace
                break
            compiled, first = Compiled(trace, sample[0].size, rooms), trace.steps[0]
            if trace.program not in compared and (fault := self._fault(compiled, first, sample)):
                self.obstacle = Obstacle(first, fault)
                break
            compared.add(trace.program)
            where = slice(None) if len(trace.steps) == steps else trace.steps
            self.program_at[where], self.row_at[where] = len(self.programs), np.arange(len(trace.steps))
            self.programs.append(compiled)

    def __call__(self, step: int, rng: Any, x: Array, out: Array | None = None, values: Any = None) -> Any:
        """The function's results. `out` is room for the first, should it need any, and may be `x`.

        `values` stand for the step's own where numpy is asked.
        """
        values = values or [column[step] for column in self.columns]
        compiled = self.programs[self.program_at[step]]
        lanes = new_lanes(rng.bit_generator) if compiled.code.draws else np.empty(4 * LANES, np.uint64)
        size = max(_PIECE // max(x[0].size, len(compiled.results[0].values)) // 1024, 1) * 1024
        pieces = self._pieces(compiled, self.row_at[step], values, rng, lanes, x, size)
        results = next(pieces)
        if len(results[0]) < len(x):
            rooms = [
                np.empty((len(x), *result.shape), result.dtype)
                for result in compiled.results[out is not None :]
            ]
            whole, start = rooms if out is None else [out, *rooms], 0
            for piece in chain([results], pieces):
                for array, part in zip(whole, piece, strict=True):
                    array[start : start + len(part)] = part
                start += len(piece[0])
            results = whole
        return results[0] if len(results) == 1 else tuple(results)

    def _pieces(
        self, compiled: Compiled, row: int, values: Any, rng: Any, lanes: Array, x: Array, size: int
    ) -> Iterator[Any]:
        """The results for the particles in order, some at a time.

        A tile that needs numpy is given the draws that it has had: fresh ones would favour the ordinary case.
        """
        tile = compiled.code.tile
        for start in range(0, len(x), size):
            part, before = x[start : start + size], lanes.copy()
            if (results := compiled.attempt(row, lanes, part)[0]) is not None:
                yield results
                continue
            lanes[:] = before
            for first in range(0, len(part), tile):
                results, draws = compiled.attempt(row, lanes, part[first : first + tile], logs=True)
                yield results or self._real(values, ReplayingRng(draws, rng), part[first : first + tile])
                if results is None:
                    if first + tile < len(part):
                        yield self._real(values, rng, part[first + tile :])
                    break

    def _real(self, values: Any, rng: Any, x: Array) -> list[Array]:
        results = self.function(rng, x.copy(), *values)
        return list(results) if type(results) is tuple else [results]

    def _fault(self, compiled: Compiled, step: int, sample: Array) -> str:
        """How the program and the function differ, on the same states and the same draws."""
        found, draws = compiled.attempt(0, _TRIAL_LANES.copy(), sample, logs=True)
        if found is None:
            return (
                "meets numbers that are left to numpy, such as a bad parameter or a whole number above 2^53"
            )
        rng = ReplayingRng(draws, trial_rng())
        try:
            due = self._real([column[step] for column in self.columns], rng, sample)
        except Exception as error:
            return f"fails on a sample of states ({error})"
        fits = [(a.shape, a.dtype) for a in due] == [(a.shape, a.dtype) for a in found] and next(
            draws, None
        ) is None
        pairs = (*zip(due, found, strict=False), *rng.asked)
        return "" if fits and all(_are_close(*map(_as_table, pair)) for pair in pairs) else _DIFFERS


def as_columns(x: Array) -> Array | None:
    """States as the interpreter takes them, or None if floats cannot hold them."""
    columns = np.ascontiguousarray(x.reshape(len(x), -1).T, float)
    if x.dtype.itemsize == 8 and x.dtype.kind in "iu" and np.abs(columns).max() > LARGEST_WHOLE:
        return None
    return columns if columns.flags.writeable else columns.copy()  # numba would compile anew


def _bundled(function: Function, bundle: Any, rng: Any, x: Any, *values: Any) -> Any:
    return function(rng, x, bundle(*values))


def _as_table(array: Array) -> Array:
    return np.array(array, float, order="C").reshape(len(array), -1)


@kernel
def _are_close(due: Array, found: Array) -> bool:
    """To eight digits, or nine of a column's usual size. NaN and infinities must match."""
    for j in range(due.shape[1]):
        usual = 0.0
        for i in range(len(due)):
            usual += abs(due[i, j]) / len(due) if abs(due[i, j]) < 1e150 else 0.0
        for i in range(len(due)):
            a, b = due[i, j], found[i, j]
            is_near = abs(a) < np.inf and abs(a - b) <= 1e-8 * abs(a) + 1e-9 * usual
            if not (is_near or a == b or (a != a and b != b)):
                return False
    return True
