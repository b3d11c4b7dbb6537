"""The filters of finite chains: Wonham's, the Feynman–Kac law of a potential, and their discretisations.

The masses are held as logs: later data may revive a state that no other one feeds.
"""

import numpy as np

from bips_core.engine.columns import EstimateColumns
from bips_core.engine.estimates import named_values, quantiles
from bips_core.errors import NoExactAnswer
from bips_core.exact.continuous.solver_steps import Solution, SolverSteps
from bips_core.interface.checked_model import CheckedModel
from bips_core.interface.model import Chain, chain_table
from bips_core.interface.record import ContinuousRecord
from bips_core.methods.continuous.moves import chain_law
from bips_core.methods.continuous.weights import Sensor, polynomial
from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel
from bips_core.settings import Output

_WEIGHTS_AT_ONCE = 32_768
_NEGLIGIBLE = 1e-150


def stepped_chain(chain: Chain, table: SolverSteps, output: Output) -> Solution:
    start, generator = chain_law(chain)
    matrix = _exponential(generator * table.dt)
    terms = Sensor(chain, table.spans.shape[1] - 1).terms(np.arange(len(start)))
    stops, order = np.unique(table.stops, return_inverse=True)
    logs, log_total, done, arrived = np.log(start), 0.0, 0, []
    log_matrix, rows = np.log(matrix), 1 + _WEIGHTS_AT_ONCE // len(start)
    for stop in stops.tolist():
        for first in range(done, stop, rows):
            steps = slice(first, min(first + rows, stop))
            gains = _log_weights(table.spans[steps], terms, table.polynomial)
            grown, refused = _advance(logs, gains, table.fractions[steps], matrix, log_matrix)
            if refused > 1e-9:
                raise NoExactAnswer("the polynomial weights are not all positive at this M")
            log_total += grown
        arrived.append(logs + log_total)
        done = stop
    return _solution(chain, np.array(arrived)[order] + table.closing @ terms, output)


def weighing_rate(chain: Chain, record: ContinuousRecord) -> float:
    """The most that a jump changes the rate at which the log-weight grows: a root mean square over time."""
    start, generator = chain_law(chain)
    terms = Sensor(chain, record.columns).terms(np.arange(len(start)))
    spans = np.diff(np.column_stack([record.values, record.mesh]), axis=0)
    squares = spans.T @ (spans / spans[:, -1:]) / record.horizon
    origins, ends = np.nonzero(generator > 0)
    gaps = terms[:, ends] - terms[:, origins]
    return float(np.sqrt((gaps * (squares @ gaps)).sum(axis=0).max(initial=0.0)))


def feynman_kac(chain: Chain, times: Array, output: Output, pieces: int) -> Solution:
    """η₀ exp(t(L + U)), as a product of at least `pieces` factors, each too short to overflow."""
    (start, generator), potential = chain_law(chain), chain_table(chain, "potential")[:, 0]
    logs, log_total, arrived, peak = np.log(start), 0.0, [], potential.max()
    for length in np.diff(times, prepend=0.0):
        count = pieces * (1 + int(length * np.ptp(potential) / 50))
        factor = _exponential((generator + np.diag(potential - peak)) * length / count)
        grown, _ = _advance(logs, np.zeros((count, len(logs))), np.ones(count), factor, np.log(factor))
        log_total += grown + peak * length
        arrived.append(logs + log_total)
    return _solution(chain, np.array(arrived), output)


def _exponential(rates: Array) -> Array:
    """exp(rates), with even its least entries right to rounding, as those of Padé's approximation are not.

    Off the diagonal no rate is negative, so after a shift no term of the series is, and nothing cancels.
    """
    shift = -rates.diagonal().min()
    positive = rates + shift * np.eye(len(rates))
    halvings = int(np.log2(max(positive.sum(axis=1).max(), shift) + len(rates))) + 2
    total = term = np.eye(len(rates))
    for k in range(1, 15):
        term = term @ positive / (k * 2.0**halvings)
        total = total + term
    total *= np.exp(-shift / 2.0**halvings)
    for _ in range(halvings):
        total[total < _NEGLIGIBLE**2] = 0.0
        total = total @ total
    return total


def _log_weights(spans: Array, terms: Array, expanded: bool) -> Array:
    """NaN for a weight that is negative."""
    if not expanded:
        return spans @ terms
    return np.log(polynomial(spans[:, :-1] @ terms[:-1], spans[:, -1:] * terms[-1]))


def _solution(chain: Chain, log_masses: Array, output: Output) -> Solution:
    peaks = log_masses.max(axis=1)
    masses = np.exp(log_masses - peaks[:, None])
    totals = masses.sum(axis=1)
    return Solution(_estimates(chain, masses / totals[:, None], output), peaks + np.log(totals))


def averaged_statistics(chain: Chain, output: Output) -> tuple[Array, EstimateColumns]:
    """(state, column) for all columns but the quantiles; and what the columns are."""
    named = named_values(CheckedModel(chain), "statistics", None, np.arange(len(chain.initial)))
    columns = EstimateColumns(named, output)
    return np.column_stack(columns.averaged(list(named.values()))), columns


def _estimates(chain: Chain, masses: Array, output: Output) -> Array:
    (values, columns), (times, states) = averaged_statistics(chain, output), masses.shape
    bounds, parts = np.arange(times + 1) * states, [masses @ values]
    for s, levels, _ in columns.quantiles:
        parts.append(quantiles(masses.ravel(), np.tile(values[:, s], times), bounds, levels))
    return columns.blank_undefined(np.hstack(parts))


@kernel
def _advance(
    logs: Array, gains: Array, fractions: Array, matrix: Array, log_matrix: Array
) -> tuple[float, float]:
    """Weigh and move, once for each row of gains. What underflows in a plain product is redone in logs.

    Returns the log of the factor that was taken out, and the mass that met a gain of NaN and was dropped.
    """
    n, log_total, refused = logs.size, 0.0, 0.0
    weighed, moved = np.empty(n), np.empty(n)
    for step in range(len(gains)):
        peak, go = -np.inf, fractions[step]
        for i in range(n):
            negative = np.isnan(gains[step, i])
            refused += np.exp(logs[i]) if negative else 0.0
            weighed[i], moved[i] = -np.inf if negative else logs[i] + gains[step, i], 0.0
            peak = max(peak, weighed[i])
        log_total += peak
        for i in range(n):
            weighed[i] -= peak
            mass = np.exp(weighed[i])
            if mass > _NEGLIGIBLE:
                moved[i] += (1.0 - go) * mass
                for j in range(n):
                    moved[j] += go * mass * matrix[i, j]
        for j in range(n):
            if moved[j] > 1e20 * _NEGLIGIBLE:
                logs[j] = np.log(moved[j])
                continue
            top, total = max(weighed[j] + np.log(max(1.0 - go, 0.0)), -1e300), 0.0
            for i in range(n):
                top = max(top, weighed[i] + log_matrix[i, j])
            for i in range(n):
                if weighed[i] + log_matrix[i, j] > top - 40.0:
                    total += go * np.exp(weighed[i] + log_matrix[i, j] - top)
            logs[j] = top + np.log(total + (np.exp(weighed[j] + np.log(1.0 - go) - top) if go < 1.0 else 0.0))
    return log_total, refused
