"""The filters of finite chains: Wonham's, the Feynman–Kac law of a potential, and their discretisations."""

import numpy as np
from scipy.linalg import expm

from bips_core.engine.estimates import named_values, quantiles
from bips_core.exact.continuous.masses import Diagonals, propagate
from bips_core.exact.continuous.timetable import Solution, Timetable
from bips_core.interface.calls import Calls
from bips_core.interface.model import Chain, chain_table
from bips_core.methods.continuous.moves import ChainMoves, chain_law
from bips_core.methods.continuous.weights import Sensor
from bips_core.numerics.arrays import Array
from bips_core.settings import Output


def stepped_chain(chain: Chain, table: Timetable, output: Output) -> Solution:
    moves = ChainMoves(chain, table.dt)
    terms = Sensor(chain, table.spans.shape[1] - 1).terms(np.arange(len(chain.initial)))
    masses, log_likelihood = propagate(moves.start, Diagonals(moves.matrix), terms, table)
    return Solution(_estimates(chain, masses, output), log_likelihood)


def feynman_kac(chain: Chain, times: Array, output: Output, pieces: int) -> Solution:
    """η₀ exp(t(L + U)), as a product of at least `pieces` factors, each too short to overflow."""
    (law, generator), potential = chain_law(chain), chain_table(chain, "potential")[:, 0]
    masses, log_masses, log_mass, peak = [], [], 0.0, potential.max()
    for length in np.diff(times, prepend=0.0):
        count = pieces * (1 + int(length * np.ptp(potential) / 50))
        factor = np.maximum(expm((generator + np.diag(potential - peak)) * length / count), 0.0)
        for _ in range(count):
            law = law @ factor
            log_mass += np.log(law.sum()) + peak * length / count
            law /= law.sum()
        masses.append(law)
        log_masses.append(log_mass)
    return Solution(_estimates(chain, np.array(masses), output), np.array(log_masses))


def averaged_statistics(chain: Chain, output: Output) -> Array:
    """(state, statistic) for the statistics that are means: all but the quantiles."""
    values = list(named_values(Calls(chain), "statistics", None, np.arange(len(chain.initial))).values())
    return np.column_stack([*values, *(values[0] <= point for point in output.cdf)])


def _estimates(chain: Chain, masses: Array, output: Output) -> Array:
    values, (times, states) = averaged_statistics(chain, output), masses.shape
    if not output.quantiles:
        return masses @ values
    first, bounds = np.tile(values[:, 0], times), np.arange(times + 1) * states
    return np.hstack([masses @ values, quantiles(masses.ravel(), first, bounds, np.array(output.quantiles))])
