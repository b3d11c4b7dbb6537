"""Many traced steps in one compiled call.

Each stage calls the kernels that `Swarm`, the laws and `Collectors` call, in the same order, so the bits are
those of a method's `step`. A step in which anything unusual happens, such as an error or a replica that dies
out, is undone and left to `step`.
"""

from bisect import bisect_right
from functools import cache
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from numba import types

from bips_core.engine import segments
from bips_core.engine.collectors import Collectors
from bips_core.engine.swarm import Swarm
from bips_core.engine.traced_steps import TracedSteps
from bips_core.numerics.addresses import call_at, unowned
from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import inlined, kernel, shared, span
from bips_core.numerics.draws.words import LANES
from bips_core.numerics.lanes import FILLED
from bips_core.numerics.numba_private import machine_address
from bips_core.numerics.stream import Stream, fill_raw, stream_of
from bips_core.settings import Settings
from bips_core.tracing.interpreter import DONE, run
from bips_core.tracing.traced import as_columns

# The stages of a step. A move may give `gains` beside the states. WEIGH_ESTIMATES weighs for RECORD alone.
SELECT, SELECT_BY_GAINS, MOVE, WEIGH, WEIGH_BY_GAINS, WEIGH_ESTIMATES, RECORD = range(7)
# What a selection's kernel returns.
BRANCHED, NONE_DUE, UNUSUAL, _KEPT_WEIGHTS = range(4)
NEVER = -1
LARGEST_BLOCK = 2**18  # particles with which a compiled call may begin


class Stages(NamedTuple):
    """A method's step, for the compiled call.

    `select` is the address of a kernel `(stream, weights or gains, bounds, sums, log_units, parameters,
    offspring, keeps)`. It fills `offspring`, updates `log_units`, and marks the replicas that keep their
    weights.
    """

    order: Array
    select: int
    parameters: Array


class Particles(NamedTuple):
    """As in a `Swarm`, with room to spare. A step keeps what it began with, so that it can be undone."""

    x: Array  # (3, coordinate, particle)
    log_weights: Array  # (3, particle)
    bounds: Array  # (2, replica + 1): at the start of a step, and during it
    log_units: Array  # (3, replica): likewise, and a spare
    weights: Array  # or the gains
    sums: Array
    statistics: Array  # (statistic, particle), or empty for the default ones
    offspring: Array
    parents: Array
    keeps: Array
    lanes: Array


@cache
def selection_address(select: Any) -> int:
    floats, stream = types.float64[::1], types.NamedUniTuple(types.uint64[::1], 1, Stream)
    given = stream, floats, types.int64[::1], types.float64[:, ::1], floats, floats
    return machine_address(select, (*given, types.int32[::1], types.boolean[::1]))


def can_compile(swarm: Swarm, collectors: Collectors) -> bool:
    """A very large block gains nothing from the compiled call, and needs less memory without it."""
    is_small = swarm.count <= LARGEST_BLOCK and swarm.x.size <= 4 * LARGEST_BLOCK
    return is_small and not collectors.optional and collectors.stage == "weighted"


class CompiledSteps:
    """The traced steps of a plan that need nothing from Python."""

    def __init__(self, stages: Stages, plan: TracedSteps, settings: Settings, collectors: Collectors) -> None:
        # `take` leaves the first step to the method, and after unusual steps it leaves more and more.
        self.next, self.pause = plan.first + 1, 1
        self.stages, self.plan, self.collectors = stages, plan, collectors
        self.held: Particles | None = None
        self.statistics = collectors.estimates.traced(plan.progress)
        steps, (rows, self.programs, changes) = np.arange(plan.first, plan.stop), plan.timetable
        self.schedule = schedule = np.empty((len(steps), 4), int)
        schedule[:, 0], schedule[:, 1:3] = np.where(settings.selects_at(steps - 1), 1, NEVER), rows
        schedule[:, 3] = list(map(collectors.rows.get, range(plan.first, plan.stop), repeat(NEVER)))
        records = collectors.takes_only_means and (collectors.estimates.are_moments or self.statistics)
        self.in_python = np.zeros(len(steps), bool) if records else schedule[:, 3] != NEVER
        self.ends = [*((changes | self.in_python[1:]).nonzero()[0] + 1).tolist(), len(steps)]

    def take_selected(self, swarm: Swarm, rng: np.random.Generator) -> int:
        """As `take`, from the first step, whose selection has been made."""
        self.next, self.schedule[0, 0] = self.plan.first, NEVER
        return self.take(self.plan.first, swarm, rng)

    def take(self, t: int, swarm: Swarm, rng: np.random.Generator) -> int:
        """Take steps from t on while their programs stay the same. Returns how many."""
        i, x, functions = t - self.plan.first, swarm.x, self.plan.functions
        if (
            not self.next <= t < self.plan.stop
            or self.in_python[i]
            or not can_compile(swarm, self.collectors)
        ):
            return 0
        if x.dtype != functions["move"].dtype or (columns := as_columns(x)) is None:
            return 0
        move = weights = functions["move"].programs[self.programs[0, i]].machine
        if "weights" in functions:
            weights = functions["weights"].programs[self.programs[1, i]].machine
        machines = move, weights, self.statistics.programs[0].machine if self.statistics else move
        schedule, collectors = (
            self.schedule[i : self.ends[bisect_right(self.ends, i)]],
            self.collectors,
        )
        held, n = self._room(len(columns), swarm), swarm.count
        held.x[0, :, :n], held.bounds[0], held.log_units[0] = columns, swarm.bounds, swarm.log_units
        if is_weighted := swarm.log_weights is not None:
            held.log_weights[0, :n] = swarm.log_weights
        with stream_of(rng) as stream:
            given = self.stages, schedule, stream, held, machines, collectors.table, collectors.estimate
            taken, x_at, weights_at = take_steps(given, 0 if is_weighted else NEVER)
        if taken < len(schedule):
            self.pause = 1 if taken > 2 else 2 * self.pause
            self.next = t + taken + self.pause
        if taken:
            n = held.bounds[0, -1]
            x = np.array(held.x[x_at, :, :n].T, x.dtype, order="C").reshape(n, *x.shape[1:])
            log_weights = None if weights_at == NEVER else held.log_weights[weights_at, :n].copy()
            swarm.replace(x, log_weights, held.bounds[0].copy(), held.log_units[0].copy())
        return taken

    def _room(self, d: int, swarm: Swarm) -> Particles:
        """Each row starts a line of the cache. A population that outgrows it takes a step in Python."""
        n, replicas = swarm.count, len(swarm.sizes)
        if self.held is None or len(self.held.weights) < n + n // 8:
            size, s = (
                (n + n // 4 + 64) // 16 * 16 + 8,
                self.collectors.estimate.shape[2] if self.statistics else 0,
            )
            floats = np.empty((3 * d + 5 + s) * size + 8)
            rows = floats[-floats.__array_interface__["data"][0] // 8 % 8 :][: len(floats) - 8].reshape(
                -1, size
            )
            counts, small = rows[-1].view(np.int32), np.empty((6, replicas))
            self.held = Particles(
                rows[: 3 * d].reshape(3, d, size),
                rows[3 * d : 3 * d + 3],
                np.empty((2, replicas + 1), np.int64),
                small[:3],
                rows[3 * d + 3],
                small[3:],
                rows[3 * d + 4 : -1],
                counts[:size],
                counts[size:],
                np.empty(replicas, bool),
                np.empty(4 * LANES, np.uint64),
            )
        return self.held


@kernel
def take_steps(given: tuple[Any, ...], weights_at: int) -> tuple[int, int, int]:
    """Returns how many steps were taken, and which rows then hold the states and the log-weights.

    `machines` are those of the move, the weights and the statistics. A step's row of `schedule` says whether
    it selects, and gives its row in the inputs of the first two and in the record. Each may be NEVER, as is
    the row of the log-weights if all are 0.
    """
    stages, schedule, stream, held, machines, table, estimate = unowned(given)
    state, weights, sums, bounds, log_units = (
        stream.state,
        held.weights,
        held.sums,
        held.bounds[1],
        held.log_units[1],
    )
    lanes, no_log, x_at, is_summed = held.lanes, held.x[:0], 0, False
    for i in range(len(schedule)):
        before, row = (state[0], state[1], state[2], state[3]), schedule[i, 3]
        _copy(held.bounds[0], bounds)
        _copy(held.log_units[0], log_units)
        x, w, has_parents, is_for_estimates = x_at, weights_at, False, False
        for stage in stages.order:
            n, selects = bounds[-1], (stage <= SELECT_BY_GAINS) & (schedule[i, 0] != NEVER)
            records = (stage == RECORD) & (row != NEVER)
            weighs = (schedule[i, 2] != NEVER) & (
                (stage == WEIGH) | ((stage == WEIGH_ESTIMATES) & (row != NEVER))
            )
            is_usual = True
            if (records | (selects & (stage == SELECT))) & (not is_summed):
                _sum(held.log_weights[w], w != NEVER, bounds, weights, sums)
                is_summed = True
            if selects:
                arrays = (
                    stream,
                    weights[:n],
                    bounds,
                    sums,
                    log_units,
                    stages.parameters,
                    held.offspring[:n],
                    held.keeps,
                )
                outcome = call_at(stages.select, arrays)
                if outcome == BRANCHED:
                    new = _free(weights_at, w)
                    outcome = _branch(held, held.log_weights[w], w != NEVER, held.log_weights[new])
                    w, is_summed = new if outcome == _KEPT_WEIGHTS else NEVER, False
                    if outcome != UNUSUAL:
                        new, has_parents = _free(x_at, x), held.x.shape[1] > 1
                        if has_parents:
                            segments.list_parents(held.offspring[:n], held.parents)
                        else:  # one coordinate is copied as quickly as its parents are listed
                            segments.repeat(held.x[x, 0, :n], (), held.offspring[:n], held.x[new, 0])
                            x = new
                is_usual = outcome != UNUSUAL
            elif (stage == MOVE) | weighs | (records & (held.statistics.size > 0)):
                which, new = 0 if stage == MOVE else 1 if weighs else 2, _free(x_at, x)
                out = held.x[new] if which == 0 else weights.reshape(1, -1) if weighs else held.statistics
                at, parents = schedule[i, 1 + which] if which < 2 else 0, held.parents[: n * has_parents]
                if machines[which].has_draws:
                    fill_raw(state, lanes)
                is_usual = (
                    run(machines[which], at, lanes, held.x[x], parents, n, out, weights, no_log) == DONE
                )
                is_summed &= which == 2
                if which == 0:
                    x, has_parents = new, False
            if has_parents & (stage == RECORD) & is_usual:
                new = _free(x_at, x)
                _gather(held.x[x], held.parents[:n], held.x[new])
                x, has_parents = new, False
            if is_usual & (weighs | (stage == WEIGH_BY_GAINS)):
                if stage == WEIGH_ESTIMATES:
                    _copy(log_units, held.log_units[2])
                    is_for_estimates = True
                for j in span(0, 0 if w == NEVER else n):
                    weights[j] += held.log_weights[w, j]
                w = _free(weights_at, w)
                is_usual = segments.shift_to_peak(weights, bounds, held.log_weights[w], log_units) == 0
            if not is_usual:
                state[0], state[1], state[2], state[3] = before
                return i, x_at, weights_at
            if records:
                _record(held, held.x[x], table, estimate, row)
        x_at, weights_at, is_summed = x, NEVER if is_for_estimates else w, is_summed & (not is_for_estimates)
        _copy(bounds, held.bounds[0])
        _copy(held.log_units[2 if is_for_estimates else 1], held.log_units[0])
    return len(schedule), x_at, weights_at


@inlined
def _free(first: int, second: int) -> int:
    """The first of three rows that is neither of these."""
    return 0 if (first != 0) & (second != 0) else 1 if (first != 1) & (second != 1) else 2


@inlined
def _copy(source: Array, target: Array) -> None:
    for i in range(source.size):
        target[i] = source[i]


@shared
def _sum(log_weights: Array, is_weighted: bool, bounds: Array, weights: Array, sums: Array) -> None:
    if is_weighted:
        segments.exponentiate(log_weights, bounds, weights, sums)
        return
    for i in span(0, bounds[-1]):
        weights[i] = 1.0
    for r in range(bounds.size - 1):
        sums[0, r] = sums[1, r] = bounds[r + 1] - bounds[r]
        sums[2, r] = 1.0


@shared
def _branch(held: Particles, log_weights: Array, is_weighted: bool, kept: Array) -> int:
    """From the offspring: the next bounds, and the log-weights if some replica keeps them."""
    bounds, keeps = held.bounds[1], held.keeps
    offspring, is_kept, is_unusual = held.offspring[: bounds[-1]], False, False
    after = segments.bounds_after(offspring, bounds)
    for r in range(keeps.size):
        is_unusual |= (after[r + 1] == after[r]) & (bounds[r + 1] > bounds[r])
        is_kept |= keeps[r] & is_weighted
    if is_unusual | (after[-1] + FILLED > held.parents.size):
        return UNUSUAL
    for r in range(keeps.size if is_kept else 0):
        for i in span(0, after[r + 1] - after[r]):
            kept[np.uint64(after[r]) + i] = log_weights[np.uint64(bounds[r]) + i] if keeps[r] else 0.0
    _copy(after, bounds)
    return _KEPT_WEIGHTS if is_kept else BRANCHED


@shared
def _gather(x: Array, parents: Array, children: Array) -> None:
    for j in range(len(x)):
        for i in range(parents.size):
            children[j, i] = x[j, np.uint32(parents[i])]


@shared
def _record(held: Particles, x: Array, table: Array, estimate: Array, row: int) -> None:
    bounds, sums = held.bounds[1], held.sums
    if not held.statistics.size:
        segments.column_moments(held.weights, x, bounds, sums[0], estimate[row])
    for s in range(len(held.statistics)):
        means = segments.weighted_means(held.weights, held.statistics[s], bounds, sums[0])
        for r in range(means.size):
            estimate[row, r, s] = means[r]
    for r in range(bounds.size - 1):
        table[0, row, r], table[1, row, r] = sums[0, r], held.log_units[1, r]
        table[2, row, r], table[3, row, r] = sums[1, r], bounds[r + 1] - bounds[r]
