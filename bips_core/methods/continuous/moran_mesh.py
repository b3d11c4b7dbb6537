"""The Moran system of Del Moral and Miclo for a diffusion: a step's move, then that step's events."""

from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np

from bips_core.engine.block import Block
from bips_core.engine.compiled_steps import (
    BRANCHED,
    MOVE,
    RECORD,
    SELECT_BY_GAINS,
    UNUSUAL,
    WEIGH_ESTIMATES,
    Stages,
    selection_address,
)
from bips_core.engine.particle_filter import Observer, ParticleFilter
from bips_core.engine.swarm import Swarm
from bips_core.errors import SettingsError
from bips_core.interface.parts import shown_state
from bips_core.interface.time_grid import Step
from bips_core.methods.continuous.coefficients import derivative
from bips_core.methods.continuous.mesh import OnMesh
from bips_core.methods.continuous.moran_chain import ChainMoran
from bips_core.methods.continuous.moves import DiffusionMoves
from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel
from bips_core.numerics.stream import Stream, stream_of
from bips_core.tracing.proxies import traced_in_place_of
from bips_core.tracing.step_values import each

_MOST_EVENTS = 100.0  # of one particle in one step; the work grows with it, and the step means nothing


class MeshMoran(OnMesh):
    """A particle's `gains` are ∫U dt over the step that it has just made.

    With data, U is the pathwise filter's, for H = y·h with y held at the step's mean of Y. The drift
    a − bbᵀ∇H comes from shifting the Brownian increments, and ∫U dt from Itô's formula for H. That needs
    no second derivative, and keeps the limit in N exact whatever the error in ∇H. Jumps, and a
    chain that depends on time, keep their own rates.
    """

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        self.traceable = self.traceable[: 1 + self.sensor.observed]

    def step(self, swarm: Swarm, step: Step, observe: Observer) -> None:
        if t := step.t:
            swarm.x, gains = self.moved(swarm.x, step, swarm.buffer("gains"))
            self.select(t, swarm, gains)
        if t and self.sensor.observed and observe.wants(t):  # the estimates alone are weighed by exp(H)
            carried, swarm = swarm.carried, swarm.copy()
            swarm.carried = carried
            self.calls.weigh("h", t, self.log_weights(swarm.x, step, swarm.room()), swarm)
        observe("weighted", t, swarm)

    def weighted(self, swarm: Swarm, step: Step) -> Swarm:
        swarm = swarm.copy()
        self.calls.weigh("h", step.t, self.compute_weights(self.rng, swarm.x, step), swarm)
        return swarm

    def finish(self, swarm: Swarm, t: int, observe: Observer) -> None:
        if self.sensor.observed and self.block.output.smoothers:  # which start from the weighted particles
            self.calls.weigh("h", t, self.compute_weights(self.rng, swarm.x, [*self.grid()][-1]), swarm)

    def stages(self) -> Stages:
        order = np.array([MOVE, SELECT_BY_GAINS, WEIGH_ESTIMATES, RECORD])
        return Stages(order, selection_address(_select), np.empty(0))

    def draw_move(self, rng: Any, x: Array, step: Step, room: Array | None = None) -> tuple[Array, Array]:
        gains, t = np.empty(len(x)) if room is None else room, step.t
        move = partial(self._pathwise_step if self.sensor.observed else self._plain_step, rng, step)
        return self.calls.move("drift", t, move, x, gains), gains

    def compute_weights(self, rng: Any, x: Array, step: Step, room: Array | None = None) -> Array:
        t, y, when = step.t, self.sensor.signal(step.y[1]), self.when(step, 1)
        return self.calls.values("h", t, lambda x: self.sensor.values(t, x, when) @ y, x, room)

    def select(self, t: int, swarm: Swarm, gains: Array) -> None:
        """The particles carry no weights into a selection: their gains are rates of events."""
        offspring, growth = np.zeros(len(swarm), np.int32), np.empty(len(swarm.sizes))
        with stream_of(self.rng) if swarm.tracing.is_on else nullcontext(self.rng.plain) as generator:
            if not _reproduce(generator, gains, offspring, growth):
                raise self._unusable_gains(t, swarm.x, gains)
        swarm.selected = True
        swarm.branch(offspring, np.ones(len(growth)), resizes=False)
        swarm.log_units += growth

    def _plain_step(self, rng: Any, step: Step, x: Array, gains: Array) -> Array:
        gains[:] = self.sensor.values(step.t, x, self.when(step))[:, 0]
        x = self.moves.step(rng, step.t, x, self.when(step))
        gains += self.sensor.values(step.t, x, self.when(step, 1))[:, 0]
        gains *= 0.5 * self.dt
        return x

    def _pathwise_step(self, rng: Any, step: Step, x: Array, gains: Array) -> Array:
        t, when, (start, end) = step.t, self.when(step), _halves(step.y)
        if isinstance(self.moves, DiffusionMoves):
            moved = self._tilted_move(self.moves, rng, step, self.sensor.signal(start), x, gains)
        else:
            moved, gains[:] = self.moves.step(rng, t, x.copy(), when), 0.0
        gains += self.sensor.gains(t, start, 0.5 * self.dt, x, when)
        gains += self.sensor.gains(t, end, 0.5 * self.dt, moved, self.when(step, 1))
        return moved

    def _tilted_move(
        self, moves: DiffusionMoves, rng: Any, step: Step, y: Array, x: Array, gains: Array
    ) -> Array:
        """`gains` get the log of the density of the model's own move against this one."""
        of, n, dt, t, when = moves.coefficients, len(x), self.dt, step.t, self.when(step)
        b = of.noise(t, x, when)
        shifts = np.empty((n, of.motions))  # bᵀ∇H dt
        for k, unit in enumerate(of.unit_increments(n, dt**0.5)):
            slope = derivative(lambda z: self.sensor.values(t, z, when) @ y, x, of.push(b, unit))
            shifts[:, k] = dt**0.5 * slope
        # Any shift gives the right limit. One from a jump in h would only throw the particle away.
        np.clip(shifts, -3 * dt**0.5, 3 * dt**0.5, out=shifts)
        increments = moves.increments(rng, n)
        moved = moves.driven_by(t, x, increments - shifts.reshape(increments.shape), when)
        gains[:] = np.einsum("nk,nk->n", shifts, increments.reshape(n, -1) - 0.5 * shifts) / dt
        return moved if moves.jumps is None else moves.jumps.during(rng, t, moved, when, dt)

    def _unusable_gains(self, t: int, x: Array, gains: Array) -> ValueError:
        finite = np.isfinite(gains)
        if not finite.all():
            i = int(np.argmin(finite))
            found = f"gave a rate of {gains[i]} near the state {shown_state(self.block.model, x, i)}"
            return self.calls.error(self.sensor.name, t, found)
        found = f"a particle would have more than {_MOST_EVENTS:g} events in step {t}"
        return SettingsError("M", f'{found}; raise M, or use method = "kushner"')


def _halves(path: Array) -> Array:
    """What a step's two ends are weighed by: plus and minus its mean of Y, and half the time it missed."""
    y, missed = np.split(path, 2, axis=1)
    mean, half = 0.5 * (y[0] + y[1]), 0.5 * (missed[1] - missed[0])
    return np.array([[*mean, *half], [*-mean, *half]])


traced_in_place_of(_halves)(lambda path: each(_halves, path))


@kernel
def _reproduce(generator: Any, gains: Array, offspring: Array, growth: Array) -> bool:
    """Run each replica's Moran process for a unit of time with the `gains` as rates, by thinning.

    Counts each particle's `offspring`, and writes the integral of the mean rate to `growth`. A potential
    may have no lower bound, so it is shifted up only until its mean is zero. At a rate that is still
    negative the copy goes the other way: the particle is replaced. Returns False for unusable rates.
    """
    N = gains.size // growth.size
    parents = np.empty(N, np.int64)
    for r in range(growth.size):
        rates = gains[r * N : (r + 1) * N]
        total, low, high = 0.0, np.inf, -np.inf
        for i in range(N):
            parents[i] = i
            total, low, high = total + rates[i], min(low, rates[i]), max(high, rates[i])
        shift = max(0.0, -total / N)
        bound = max(abs(high + shift), abs(low + shift))
        if not (np.isfinite(total) and bound <= _MOST_EVENTS):
            return False
        left, integral = 1.0, 0.0
        while True:
            wait = generator.standard_exponential() / (N * bound)
            if not wait < left:
                break
            left -= wait
            integral += total * wait
            i = int(generator.random() * N)
            rate = rates[parents[i]] + shift
            if generator.random() * bound < abs(rate):
                j = int(generator.random() * N)
                copied, replaced = (i, j) if rate > 0 else (j, i)
                total += rates[parents[copied]] - rates[parents[replaced]]
                parents[replaced] = parents[copied]
        growth[r] = (integral + total * left) / N
        for i in range(N):
            offspring[r * N + parents[i]] += 1
    return True


@kernel
def _select(
    stream: Stream,
    gains: Array,
    bounds: Array,
    sums: Array,
    log_units: Array,
    parameters: Array,
    offspring: Array,
    keeps: Array,
) -> int:
    """`MeshMoran.select` for `Stages`."""
    growth = np.empty(keeps.size)
    for i in range(offspring.size):
        offspring[i] = 0
    if not _reproduce(stream, gains, offspring, growth):
        return UNUSUAL
    for r in range(keeps.size):
        log_units[r], keeps[r] = log_units[r] + growth[r], False
    return BRANCHED


def moran_filter(block: Block) -> ParticleFilter:
    return MeshMoran(block) if block.settings.M else ChainMoran(block)
