"""The Moran system of Del Moral and Miclo for a finite chain, simulated exactly, event by event.

Particles in one state are alike, so only their numbers are kept, and an event's cost does not depend on N.
"""

import numpy as np

from bips_core.engine.block import Block, Recorded
from bips_core.engine.estimates import Estimates
from bips_core.engine.swarm import Swarm
from bips_core.errors import SettingsError
from bips_core.interface.model import Chain
from bips_core.interface.record import Record
from bips_core.methods.continuous.moves import chain_law
from bips_core.methods.continuous.weights import Sensor
from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import inlined, kernel
from bips_core.settings import Status

_WIDEST_TILT = 300.0  # exp of twice this is still a float


class ChainRates:
    """The system's rates on each interval of `mesh`, as (interval, state) arrays.

    With data they are the pathwise filter's, for H = y·h with y held at the interval's mean of Y. Without,
    H is 0.
    """

    def __init__(self, chain: Chain, record: Record, mesh: Array) -> None:
        self.start, self.generator = chain_law(chain)
        self.jumps = self.generator - np.diag(self.generator.diagonal())
        sensor = Sensor(chain, record.columns)
        table = sensor.values(0, np.arange(len(self.start)))
        self.untilted = sensor.rates(table)
        self.H = record.at(mesh) @ table[:, : record.columns].T  # at the mesh points
        relative = self.H - self.H[:, :1]
        if np.abs(relative).max() > _WIDEST_TILT:
            found = (
                f"Y·h differs by more than {_WIDEST_TILT:g} between states, so the pathwise rates overflow"
            )
            raise SettingsError("method", f'{found}; use "kushner"')
        self.inverse_tilts = np.exp(-0.5 * (relative[:-1] + relative[1:]))
        self.leaving = self.inverse_tilts @ self.jumps.T / self.inverse_tilts
        self.potential = self.leaving + (self.generator.diagonal() + self.untilted)
        self.shifts = -np.minimum(self.potential.min(axis=1), 0.0)
        self.births = self.potential + self.shifts[:, None]


def run_chain_moran(block: Block) -> Recorded:
    assert isinstance(block.model, Chain)
    times, N, keep = np.array(block.output.times), block.settings.N, block.keep
    mesh = np.union1d(block.record.mesh, times)
    rates = ChainRates(block.model, block.record, mesh)
    stops, order = np.unique(np.searchsorted(mesh, times), return_inverse=True)
    # The replicas then take their turns on the stream, so those that are not kept need not be run.
    initial = block.rng.multinomial(N, rates.start, block.replicas)[:keep].astype(float)
    counts, log_mass = np.empty((keep, len(stops), len(rates.start))), np.empty((keep, len(stops)))
    tables = (rates.jumps, rates.inverse_tilts, rates.leaving, rates.births, rates.potential)
    _run_events(block.rng.plain, initial, np.diff(mesh), stops, *tables, counts, log_mass)

    # Each replica at each time is now a set of weighted states, and so one segment of a swarm.
    counts, log_mass = counts[:, order], log_mass[:, order]
    swarm = Swarm(np.tile(np.arange(len(rates.start)), log_mass.size), log_mass.size)
    swarm.forget_weights(log_mass.ravel() - np.log(N))
    with np.errstate(divide="ignore"):
        swarm.weigh((np.log(counts) + rates.H[stops[order]]).ravel())
    estimates = Estimates(block.model, block.output, swarm.x)
    estimate = np.empty((log_mass.size, len(estimates.names)))
    estimates.take(0, swarm, estimate)
    squares = (swarm.weights.reshape(counts.shape) ** 2 / np.maximum(counts, 1)).sum(axis=2)
    arrays = {
        "estimate": estimate.reshape(*log_mass.shape, -1),
        "log_likelihood": (swarm.log_units + np.log(swarm.totals)).reshape(log_mass.shape),
        "population": np.full(log_mass.shape, N),
        "ess": swarm.totals.reshape(log_mass.shape) ** 2 / squares,
        "status": np.full(keep, Status.DONE, np.int8),
    }
    return Recorded(estimates.names, arrays)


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
    lengths: Array,
    stops: Array,
    jumps: Array,
    inverse_tilts: Array,
    leaving: Array,
    births: Array,
    potential: Array,
    counts_out: Array,
    log_mass_out: Array,
) -> None:
    """Write the counts, and ∫ mean potential dt, at the mesh points `stops`.

    An event comes when the integral of the total rate reaches an exponential draw, which carries over from
    one interval to the next.
    """
    states = initial.shape[1]
    weights = np.empty(states)
    for r in range(len(initial)):
        counts, N, integral, j = initial[r], initial[r].sum(), 0.0, 0
        due = generator.standard_exponential()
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
            log_mass_out[r, k] = integral / N
