"""The filters of finite chains: Wonham's, the Feynman–Kac law of a potential, and their discretisations.

The masses are held as logs: later data may revive a state that no other one feeds.
"""

from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy.special import logsumexp

from bips_core.engine.columns import EstimateColumns
from bips_core.engine.estimates import named_values, quantiles
from bips_core.errors import NoExactAnswer
from bips_core.exact.continuous.solver_steps import Solution, SolverSteps, spans_until
from bips_core.exact.continuous.weights import log_weights
from bips_core.interface.checked_model import CheckedModel
from bips_core.interface.model import Chain, timed
from bips_core.interface.record import ContinuousRecord
from bips_core.methods.continuous.moves import chain_law
from bips_core.methods.continuous.weights import Sensor
from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel
from bips_core.settings import Output

_AT_ONCE = 32_768  # weights, or entries of matrices
_NEGLIGIBLE = 1e-150


def stepped_chain(chain: Chain, table: SolverSteps, output: Output, start: Chain | None = None) -> Solution:
    return _solution(chain, log_masses(chain, table, start), output)


def log_masses(chain: Chain, table: SolverSteps, start: Chain | None = None) -> Array:
    """Of the unnormalised filter: (stop, state)."""
    law = chain_law(start or chain, 0.0)[0]
    weigh = partial(log_weights, Sensor(chain, table.spans.shape[1] // 2), np.arange(len(law)), table)
    matrices, most = (
        lru_cache(maxsize=1)(partial(_matrices, chain)),
        1 + _AT_ONCE // len(law) ** (1 + table.own_lengths),
    )

    def passed(logs: Array, backward: bool) -> Array:
        log_total, arrived = 0.0, {}
        for stop, stretches in table.stretches(most, backward=backward):
            for points in stretches:
                moves, kinds = step_matrices(chain, table, points - backward, matrices)
                moves = np.ascontiguousarray(moves.swapaxes(1, 2) if backward else moves)
                fractions = table.fractions[points - backward]
                grown, refused = _advance(logs, weigh(points), fractions, kinds, moves, np.log(moves))
                if refused > 1e-9:
                    raise NoExactAnswer("the polynomial weights are not all positive at this M")
                log_total += grown
            arrived[stop] = logs + log_total
        return np.array([arrived[stop] for stop in table.stops.tolist()])

    if table.smoothed:
        return passed(np.log(law), False) + weigh(table.stops) + passed(np.zeros(len(law)), True)
    logs = passed(np.log(law), False) + weigh(table.stops, table.closing)
    for k in np.flatnonzero(table.beyond):
        matrix = _matrices(chain, (table.times[table.stops[k]],), (table.beyond[k],))[0]
        logs[k] = logsumexp(logs[k, :, None] + np.log(matrix), axis=0)
    return logs


def step_matrices(
    chain: Chain, table: SolverSteps, steps: Array, matrices: Any = None
) -> tuple[Array, Array]:
    """The distinct transition matrices of these steps, and which of them each step takes."""
    starts, lengths, kinds = table.distinct_moves(steps, is_timed=(is_timed := "generator" in timed(chain)))
    key = tuple((starts * is_timed).tolist()), tuple(lengths.tolist())
    return (matrices or partial(_matrices, chain))(*key), kinds


def _matrices(chain: Chain, starts: tuple[float, ...], lengths: tuple[float, ...]) -> Array:
    middles = np.add(starts, np.divide(lengths, 2))[: None if "generator" in timed(chain) else 1]
    generators = np.array([chain_law(chain, when)[1] for when in middles.tolist()])
    return _exponential(generators * np.array(lengths)[:, None, None])


def weighing_rate(chain: Chain, record: ContinuousRecord) -> float:
    """The most that a jump changes the rate at which the log-weight grows: a root mean square over time."""
    spans, rates = np.diff(spans_until(record, record.mesh), axis=0), [0.0]
    squares = spans.T @ (spans / np.diff(record.mesh)[:, None]) / record.horizon
    for when in np.linspace(0, record.horizon, 65 if timed(chain) else 1).tolist():
        start, generator = chain_law(chain, when)
        terms = Sensor(chain, record.columns).terms(np.arange(len(start)), when)
        origins, ends = np.nonzero(generator > 0)
        gaps = terms[:, ends] - terms[:, origins]
        rates.append((gaps * (squares @ gaps)).sum(axis=0).max(initial=0.0))
    return float(np.sqrt(max(rates)))


def feynman_kac(chain: Chain, times: Array, output: Output, pieces: int, start: Chain) -> Solution:
    """η₀ exp(t(L + U)), as a product of at least `pieces` factors, each too short to overflow."""
    logs, generator = np.log(chain_law(start)[0]), chain_law(chain)[1]
    potential = Sensor(chain, 0).values(0, np.arange(len(logs)))[:, 0]
    log_total, arrived, peak = 0.0, [], potential.max()
    for length in np.diff(times, prepend=0.0):
        count = pieces * (1 + int(length * np.ptp(potential) / 50))
        factor = _exponential((generator + np.diag(potential - peak))[None] * length / count)
        gains, kinds = np.zeros((count, len(logs))), np.zeros(count, int)
        log_total += _advance(logs, gains, np.ones(count), kinds, factor, np.log(factor))[0] + peak * length
        arrived.append(logs + log_total)
    return _solution(chain, np.array(arrived), output)


def _exponential(rates: Array) -> Array:
    """exp of a stack, with even its least entries right to rounding, which Padé's approximation lacks.

    Off the diagonal no rate is negative, so after a shift no term of the series is, and nothing cancels.
    """
    shift, unit = -rates.diagonal(0, 1, 2).min(axis=1)[:, None, None], np.eye(rates.shape[1])
    positive = rates + shift * unit
    halvings = int(np.log2(max(positive.sum(axis=2).max(), shift.max()) + len(unit))) + 2
    total = term = unit
    for k in range(1, 15):
        term = term @ positive / (k * 2.0**halvings)
        total = total + term
    total *= np.exp(-shift / 2.0**halvings)
    for _ in range(halvings):
        total[total < _NEGLIGIBLE**2] = 0.0
        total = total @ total
    return total


def _solution(chain: Chain, log_masses: Array, output: Output) -> Solution:
    peaks = log_masses.max(axis=1)
    masses = np.exp(log_masses - peaks[:, None])
    totals = masses.sum(axis=1)
    if not np.isfinite(peaks).all():
        raise NoExactAnswer("the data are impossible under the model")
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
    logs: Array, gains: Array, fractions: Array, kinds: Array, matrices: Array, log_matrices: Array
) -> tuple[float, float]:
    """Weigh and move, once for each row of gains. What underflows in a plain product is redone in logs.

    Returns the log of the factor that was taken out, and the mass that met a gain of NaN and was dropped.
    """
    n, log_total, refused = logs.size, 0.0, 0.0
    weighed, moved = np.empty(n), np.empty(n)
    for step in range(len(gains)):
        peak, go = -np.inf, fractions[step]
        matrix, log_matrix = matrices[kinds[step]], log_matrices[kinds[step]]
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
