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
from bips_core.tracing.program import Program, ProgramOutput
from bips_core.tracing.recording import Function, Obstacle, Trace, record
from bips_core.tracing.stand_ins import LARGEST_WHOLE

_PIECE = 2**15  # numbers that are turned into columns at once, and so stay in cache
_NO_LANES = np.zeros(4 * LANES, np.uint64)  # for a program that draws nothing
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

    def attempt(
        self, row: int, lanes: Array, x: Array, logs: bool = False, room: Array | None = None
    ) -> tuple[list[Array] | None, Any]:
        """The results, or None if numpy is needed. With `logs`, for one tile, also its draws.

        Without `logs`, an attempt that fails leaves `lanes` as they were. A first result that is one float
        for each particle may be given its `room`.
        """
        n, first = len(x), self.results[0]
        if (source := as_columns(x)) is None:
            return None, iter(())
        target = np.empty((len(first.values), n)) if room is None else room.reshape(1, n)
        extra = np.empty(n) if len(self.results) > 1 else NO_EXTRA
        log = np.empty((len(self.code.draws), 3, n)) if logs else NO_LOG
        start = lanes.copy() if self.code.draws else lanes
        narrow = set(self.code.large)  # for all that this thread knows: others share the code
        while (failed := run(self.machine, row, lanes, source, NO_PARENTS, n, target, extra, log)) != DONE:
            if failed not in narrow:
                break
            narrow.remove(failed)
            self.code.widen(failed)
            lanes[:] = start
        made = zip(self.code.draws, log, strict=True) if logs else ()
        draws = iter([(axis, *entry) for (at, axis), entry in made if failed == DONE or at < failed])
        if failed != DONE:
            if not logs:
                lanes[:] = start
            return None, draws
        rows = np.ascontiguousarray(target.T, first.dtype).reshape(n, *first.shape)
        return [rows] if extra is NO_EXTRA else [rows, extra], draws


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
        compiled, row = self.programs[self.program_at[step]], self.row_at[step]
        lanes = new_lanes(rng.bit_generator) if compiled.code.draws else _NO_LANES
        size = max(_PIECE // max(x.size // len(x), len(compiled.results[0].values)) // 1024, 1) * 1024
        if len(x) > size or (results := compiled.attempt(row, lanes, x)[0]) is None:
            pieces = self._pieces(compiled, row, values or self._values(step), rng, lanes, x, size, out)
            results = _joined(pieces, len(x), compiled.results, out)
        return results[0] if len(results) == 1 else tuple(results)

    def _values(self, step: int) -> list[Any]:
        return [column[step] for column in self.columns]

    def _pieces(
        self, compiled: Compiled, row: int, values: Any, rng: Any, lanes: Array, x: Array, size: int, out: Any
    ) -> Iterator[Any]:
        """The results for the particles in order, some at a time.

        A tile that needs numpy is given the draws that it has had: fresh ones would favour the ordinary case.
        """
        tile, kind = compiled.code.tile, compiled.results[0]
        is_room = out is not None and out.ndim == 1 and out.dtype == kind.dtype == float and out.flags.carray
        for start in range(0, len(x), size):
            part, room = x[start : start + size], out[start : start + size] if is_room else None
            if x.ndim == 1:  # `out` may be x; and a copy streams from memory, where each tile would wait
                part = part.copy()
            if (results := compiled.attempt(row, lanes, part, room=room)[0]) is not None:
                yield results
                continue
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
            due = self._real(self._values(step), rng, sample)
        except Exception as error:
            return f"fails on a sample of states ({error})"
        fits = [(a.shape, a.dtype) for a in due] == [(a.shape, a.dtype) for a in found] and next(
            draws, None
        ) is None
        pairs = (*zip(due, found, strict=False), *rng.asked)
        return "" if fits and all(_are_close(*map(_as_table, pair)) for pair in pairs) else _DIFFERS


def _joined(pieces: Iterator[Any], n: int, kinds: Sequence[ProgramOutput], out: Array | None) -> list[Array]:
    """The results for n particles, from those for some at a time. `out` is room for the first."""
    first: list[Array] = next(pieces)
    if len(first[0]) == n:
        return first
    rooms = [np.empty((n, *kind.shape), kind.dtype) for kind in kinds[out is not None :]]
    whole, start = rooms if out is None else [out, *rooms], 0
    for piece in chain([first], pieces):
        for array, part in zip(whole, piece, strict=True):
            array[start : start + len(part)] = part
        start += len(piece[0])
    return whole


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
