"""The Moran system of Del Moral and Miclo for a finite chain, simulated exactly, event by event.

Particles in one state are alike, so only their numbers are kept, and an event's cost does not depend on N.
"""

from typing import cast

import numpy as np

from bips_core.engine.block import Block
from bips_core.engine.collectors import Collectors
from bips_core.engine.particle_filter import Observer, ParticleFilter, Plans
from bips_core.engine.swarm import Swarm
from bips_core.errors import SettingsError
from bips_core.interface.model import Chain
from bips_core.interface.record import ContinuousRecord
from bips_core.interface.time_grid import Step, TimeGrid
from bips_core.methods.continuous.moves import chain_law
from bips_core.methods.continuous.weights import Sensor
from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import inlined, kernel

_WIDEST_TILT = 300.0  # exp of twice this is still a float


class ChainRates:
    """The system's rates on each interval between the rows of a path, as (interval, state) arrays.

    With data they are the pathwise filter's, for H = y·h with y held at the interval's mean of Y. Without,
    H is 0.
    """

    def __init__(self, chain: Chain, path: Array, lengths: Array | None = None) -> None:
        """`path` is as `ContinuousRecord.path` gives it. Gaps need the intervals' `lengths`."""
        self.start, self.generator = chain_law(chain)
        self.jumps = self.generator - np.diag(self.generator.diagonal())
        y, missed = np.split(path, 2, axis=1)
        sensor = Sensor(chain, y.shape[1])
        table = sensor.values(0, np.arange(len(self.start)))
        self.untilted = -0.5 * np.einsum("np,np->n", table, table) if sensor.observed else table[:, 0]
        unobserved: Array | float = 0.0
        if (missed := np.diff(missed, axis=0)).any():
            unobserved = _products(missed / np.reshape(lengths, (-1, 1)), 0.5 * table**2)  # type: ignore[arg-type]
        table = (table / sensor.noise)[:, : y.shape[1]].copy()
        self.H = _products(np.ascontiguousarray(y), table)  # at each row
        relative = self.H - self.H[:, :1]
        if np.abs(relative).max() > _WIDEST_TILT:
            found = (
                f"Y·h differs by more than {_WIDEST_TILT:g} between states, so the pathwise rates overflow"
            )
            raise SettingsError("method", f'{found}; use "kushner"')
        self.inverse_tilts = np.exp(-0.5 * (relative[:-1] + relative[1:]))
        self.leaving = _products(self.inverse_tilts, self.jumps) / self.inverse_tilts
        self.potential = self.leaving + (self.generator.diagonal() + self.untilted) + unobserved
        self.shifts = -np.minimum(self.potential.min(axis=1), 0.0)
        self.births = self.potential + self.shifts[:, None]


class _Counted(Swarm):
    """Each state once, weighted by the number of particles in it."""

    @property
    def population(self) -> Array:
        return self.held["counts"].sum(axis=1)

    @property
    def ess(self) -> Array:
        counts = self.held["counts"]
        return self.totals**2 / (self.weights.reshape(counts.shape) ** 2 / np.maximum(counts, 1)).sum(axis=1)


class ChainMoran(ParticleFilter):
    """A step is one interval of the record. Each replica has a stream of its own, which its swarm holds.

    Without data, that stream is the stretch of the block's that the replica would use if each ran to the
    horizon in turn. `take_all` runs them in just that way.
    """

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        self.chain, self.record = cast(Chain, block.model), cast(ContinuousRecord, block.record)

    def grid(self) -> TimeGrid:
        record = self.record
        mesh = np.union1d(record.mesh if record.columns else [0.0, record.horizon], self.block.output.times)
        return TimeGrid.along(mesh, np.diff(mesh, prepend=0.0), record.path(mesh))

    def start(self) -> Swarm:
        law, replicas = chain_law(self.settings.start or self.chain)[0], self.block.replicas
        swarm = _Counted(np.tile(np.arange(len(law)), replicas), replicas)
        swarm.held["counts"] = self.rng.multinomial(self.settings.N, law, replicas).astype(float)
        # The total rate that is still to pass before the next event, and the integral of the potential.
        swarm.held["clocks"] = np.tile([np.nan, 0.0], (replicas, 1))
        return swarm

    def step(self, swarm: Swarm, step: Step, observe: Observer) -> None:
        if "streams" not in swarm.held:
            swarm.held["streams"] = self._streams(swarm)
        lengths = np.array([step.dt])
        self._run(swarm, ChainRates(self.chain, step.y, lengths), lengths, {step.t: min(step.t, 1)}, observe)

    def take_all(self, swarm: Swarm, grid: TimeGrid, collectors: Collectors, plans: Plans) -> None:
        if self.record.columns:
            swarm.held["streams"] = self._streams(swarm)
        if "rates" not in plans:
            plans["rates"] = ChainRates(self.chain, np.asarray(grid.observed)[:, 1], grid.dt[1:])
        self._run(swarm, plans["rates"], grid.dt[1:], {t: t for t in collectors.rows}, collectors)

    def weighted(self, swarm: Swarm, step: Step) -> Swarm:
        x = np.repeat(swarm.x, swarm.held["counts"].astype(int).ravel())
        particles = Swarm(x, self.block.replicas)
        particles.weigh(ChainRates(self.chain, step.y, np.array([step.dt])).H[-1].take(x))
        return particles

    def _streams(self, swarm: Swarm) -> Array:
        record, streams = self.record, np.empty(self.block.replicas, object)
        for r in range(self.block.keep):
            streams[r] = (
                self.block.side_rng("events", r) if record.columns else self.rng
            ).bit_generator.state
            if not record.columns:
                held = (swarm.held[name][r : r + 1].copy() for name in ("counts", "clocks"))
                rates = ChainRates(self.chain, np.empty((2, 0)))
                self._events(rates, record.mesh[-1:], np.array([1]), *held)
        return streams

    def _run(
        self, swarm: Swarm, rates: ChainRates, lengths: Array, stops: dict[int, int], observe: Observer
    ) -> None:
        """`stops` gives, for each step that is observed, how many of the intervals lead to it."""
        ends, keep = np.array(list(stops.values())), self.block.keep
        counts, clocks, streams = swarm.held["counts"], swarm.held["clocks"], swarm.held.get("streams")
        parts = []
        for own in [slice(keep)] if streams is None else [slice(r, r + 1) for r in range(keep)]:
            if streams is not None:
                self.rng.bit_generator.state = streams[own.start]
            parts.append(self._events(rates, lengths, ends, counts[own], clocks[own]))
            if streams is not None:
                streams[own.start] = self.rng.bit_generator.state
        found, integrals = map(np.concatenate, zip(*parts, strict=True))
        seen, N = swarm.copy(), self.settings.N
        for k, t in enumerate(stops):
            seen.held["counts"][:keep], seen.held["clocks"][:keep, 1] = found[:, k], integrals[:, k]
            seen.forget_weights(seen.held["clocks"][:, 1] / N - np.log(N))
            seen.weigh((np.log(seen.held["counts"]) + rates.H[ends[k]]).ravel())
            observe("weighted", t, seen)

    def _events(
        self, rates: ChainRates, lengths: Array, stops: Array, counts: Array, clocks: Array
    ) -> tuple[Array, Array]:
        found = np.empty((len(counts), len(stops), len(rates.start))), np.empty((len(counts), len(stops)))
        tables = (rates.jumps, rates.inverse_tilts, rates.leaving, rates.births, rates.potential)
        _run_events(self.rng.plain, counts, clocks, lengths, stops, *tables, *found)
        return found


@kernel
def _products(rows: Array, columns: Array) -> Array:
    """`rows @ columns.T`, summed in order, so that a row's bits do not depend on how many rows there are."""
    out = np.zeros((len(rows), len(columns)))
    for i in range(len(rows)):
        for j in range(len(columns)):
            for k in range(rows.shape[1]):
                out[i, j] += rows[i, k] * columns[j, k]
    return out


@inlined
def _pick(weights: Array, target: float) -> int:
    """The place at which the running sum passes `target`; never one of weight zero."""
    place = 0
    for i in range(weights.size):
        if weights[i] > 0.0 and target >= 0.0:
            place = i
        target -= weights[i]
    return place


@kernel
def _run_events(
    generator: np.random.Generator,
    initial: Array,
    clocks: Array,
    lengths: Array,
    stops: Array,
    jumps: Array,
    inverse_tilts: Array,
    leaving: Array,
    births: Array,
    potential: Array,
    counts_out: Array,
    integrals_out: Array,
) -> None:
    """Write the counts, and ∫ total potential dt, at the mesh points `stops`. `initial` and `clocks` move on.

    An event comes when the integral of the total rate reaches an exponential draw, which carries over from
    one interval to the next.
    """
    states = initial.shape[1]
    weights = np.empty(states)
    for r in range(len(initial)):
        counts, N, integral, j = initial[r], initial[r].sum(), clocks[r, 1], 0
        due = generator.standard_exponential() if np.isnan(clocks[r, 0]) else clocks[r, 0]
        for k in range(stops.size):
            while j < stops[k]:
                left = lengths[j]
                while True:
                    total = growth = 0.0
                    for x in range(states):
                        weights[x] = counts[x] * (leaving[j, x] + births[j, x])
                        total += weights[x]
                        growth += counts[x] * potential[j, x]
                    if total * left <= due:
                        break
                    integral += growth * due / total
                    left -= due / total
                    due = generator.standard_exponential()
                    x = _pick(weights, generator.random() * total)
                    which = generator.random() * (leaving[j, x] + births[j, x])
                    if which < births[j, x]:
                        counts[_pick(counts, generator.random() * N)] -= 1
                        counts[x] += 1
                    elif leaving[j, x] > 0.0:
                        for z in range(states):
                            weights[z] = jumps[x, z] * inverse_tilts[j, z]
                        counts[_pick(weights, (which - births[j, x]) * inverse_tilts[j, x])] += 1
                        counts[x] -= 1
                integral += growth * left
                due -= total * left
                j += 1
            for x in range(states):
                counts_out[r, k, x] = counts[x]
            integrals_out[r, k] = integral
        clocks[r, 0], clocks[r, 1] = due, integral
