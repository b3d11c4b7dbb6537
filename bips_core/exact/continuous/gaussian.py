"""The Kalman–Bucy and Beneš filters, and the Kalman filter of a linear model's discretised steps."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit

from bips_core.engine.columns import EstimateColumns
from bips_core.errors import NoExactAnswer
from bips_core.exact.continuous.linear import LinearSignal
from bips_core.exact.continuous.solver_steps import Solution, SolverSteps
from bips_core.exact.normal_laws import mixture_estimates, normal_estimates
from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel

_VAGUEST = 1e11  # a variance over that which one step's data leave; it costs as many of the 16 digits


class _Weights(NamedTuple):
    """Point k is weighed by the matrix `H[kinds[k]]`, with `leaving[k]` as its span."""

    H: Array
    kinds: Array
    leaving: Array
    closing: Array
    constants: Array | None = None  # of a Gaussian likelihood; without them, weights are against Brownian Y


def kalman(
    signal: LinearSignal, table: SolverSteps, scheme: str | None, columns: EstimateColumns
) -> Solution:
    """The default statistics under that scheme's steps, or under exact ones."""
    means, covariances, log_likelihood = moments(signal, table, scheme)
    d = columns.means // 2  # any further coordinate carries a constant
    variances = covariances.diagonal(0, 1, 2)[:, :d].clip(0)
    return Solution(normal_estimates(columns, means[:, :d], variances), log_likelihood)


def moments(signal: LinearSignal, table: SolverSteps, scheme: str | None) -> tuple[Array, Array, Array]:
    """The means, the covariances and the log-likelihood at the stops."""
    weights = (
        _at_rows(signal, table)
        if table.observed is not None
        else _on_path(signal.sensors, signal.noise, table)
    )
    means, covariances, log_likelihood = _filter(
        signal.mean, signal.covariance, signal.steps(table, scheme), weights, table
    )
    if len(later := np.flatnonzero(table.beyond)):
        F, Q = signal.moves(table.times[table.stops[later]], table.beyond[later], scheme)
        means[later] = np.einsum("kij,kj->ki", F, means[later])
        covariances[later] = F @ covariances[later] @ F.swapaxes(1, 2) + Q
    return means, covariances, log_likelihood


def benes(start: float, gain: float, noise: Array, table: SolverSteps, columns: EstimateColumns) -> Solution:
    """The density is cosh(x)·exp(−t/2)/cosh(start) times that of a Brownian signal, N(m, P).

    So it is a mixture of N(m + P, P) and N(m − P, P), with weights in proportion to exp(±m).
    """
    one = np.ones((1, 1, 1))
    steps, weights = (
        (one, one * table.dt, np.zeros(len(table.spans), int)),
        _on_path(lambda _: gain / noise * one, noise, table),
    )
    m, P, log_likelihood = _filter(np.array([start], float), np.zeros((1, 1)), steps, weights, table)
    signs, P = np.array([1.0, -1.0])[:, None, None], P.reshape(m.shape)
    estimates = mixture_estimates(columns, expit(2 * signs * m), m + signs * P, np.stack([P, P]))
    tilt = (np.logaddexp(m, -m) + P / 2)[:, 0] - np.logaddexp(start, -start) - table.times[table.stops] / 2
    return Solution(estimates, log_likelihood + tilt)


def _on_path(sensors: Callable[[Array], Array], noise: Array, table: SolverSteps) -> _Weights:
    H, units = sensors(table.times), np.append(noise, np.ones(len(noise)))
    return _Weights(H, np.arange(len(table.times)) % len(H), table.leaving / units, table.closing / units)


def _at_rows(signal: LinearSignal, table: SolverSteps) -> _Weights:
    """The first matrix is for the points that have no row."""
    found = {k: signal.rows[time] for k, (time, _) in (table.observed or {}).items() if k < len(table.times)}
    p, points = max((len(row.y) for row in found.values()), default=0), len(table.times)
    H, kinds = np.zeros((len(found) + 1, p, len(signal.mean))), np.zeros(points, int)
    spans, constants = np.zeros((points, 2, p)), np.zeros(points)
    for kind, (k, row) in enumerate(found.items(), 1):
        H[kind, : len(row.y), : row.H.shape[1]], kinds[k], constants[k] = row.H, kind, row.constant
        spans[k, 0, : len(row.y)], spans[k, 1] = row.y, 1.0
    flat = spans.reshape(points, 2 * p)
    return _Weights(H, kinds, flat, flat[table.stops], constants)


def _filter(
    mean: Array, covariance: Array, steps: tuple[Array, ...], weights: _Weights, table: SolverSteps
) -> tuple[Array, Array, Array]:
    """To smooth, the state at the latest stop is carried along beside the moving one."""
    (F, Q, kinds), H, d, is_relative = steps, weights.H, len(mean), weights.constants is None
    if (H**2).sum(axis=1).max(initial=0) * covariance.max() * (table.dt if is_relative else 1) > _VAGUEST:
        raise NoExactAnswer("the initial law is so much vaguer than the data that rounding spoils the filter")
    if table.smoothed:
        F, Q = (np.pad(each, ((0, 0), (0, d), (0, d))) for each in (F, Q))
        F, H = F + block_diag(np.zeros((d, d)), np.eye(d)), np.pad(H, ((0, 0), (0, 0), (0, d)))
    F, Q, H, mean, covariance = (np.array(each, float, order="C") for each in (F, Q, H, mean, covariance))
    log_total, done, arrived, closed = 0.0, 0, [], []
    for k, stop in enumerate(table.stops.tolist()):
        if table.smoothed:
            mean, covariance = np.tile(mean[:d], 2), np.tile(covariance[:d, :d], (2, 2))
        own, done = slice(done, stop), stop
        moves, sensors = (
            (F, Q, kinds[own], table.fractions[own]),
            (H, weights.kinds[own], weights.leaving[own]),
        )
        log_total += _advance(mean, covariance, *moves, *sensors, is_relative)
        arrived.append((mean.copy(), covariance.copy()))
        law = mean.copy(), covariance.copy()
        gain = _weigh(*law, H[weights.kinds[stop]], weights.closing[k], is_relative, np.empty(len(mean)))
        closed.append((law[0][:d], law[1][:d, :d], log_total + gain))
    means, covariances, log_likelihood = map(np.array, zip(*closed, strict=True))
    for k in range(len(means) - 1, 0, -1) if table.smoothed else ():
        m, P = arrived[k]
        units = np.sqrt(P.diagonal()[:d].clip(1e-300))
        gain = P[d:, :d] / units @ np.linalg.pinv(P[:d, :d] / units / units[:, None], 1e-12, True) / units
        means[k - 1] = m[d:] + gain @ (means[k] - m[:d])
        covariances[k - 1] = P[d:, d:] + gain @ (covariances[k] - P[:d, :d]) @ gain.T
    if weights.constants is not None:
        log_likelihood += weights.constants.cumsum()[table.stops]
    return means, covariances, log_likelihood


@kernel
def _weigh(mean: Array, covariance: Array, H: Array, span: Array, is_relative: bool, cross: Array) -> float:
    """Multiply a Gaussian by exp(h·dy − |h|²dt/2), or else by exp(−|dy − h|²/2), column by column.

    Returns the log of its new total.
    """
    d, log_total = mean.size, 0.0
    for p in range(len(H)):
        expected = variance = 0.0
        for i in range(d):
            cross[i] = 0.0
            for j in range(d):
                cross[i] += covariance[i, j] * H[p, j]
            expected += H[p, i] * mean[i]
            variance += H[p, i] * cross[i]
        dt = span[len(H) + p]
        surprise, shrink = span[p] - expected * dt, 1 / (1 + variance * dt)
        if is_relative:
            log_total += expected * (span[p] - 0.5 * expected * dt)
        log_total += 0.5 * (
            (variance if is_relative else -1.0) * surprise**2 * shrink - np.log1p(variance * dt)
        )
        for i in range(d):
            mean[i] += cross[i] * surprise * shrink
            for j in range(d):
                covariance[i, j] -= cross[i] * cross[j] * dt * shrink
    return log_total


@kernel
def multiply(left: Array, right: Array, out: Array) -> None:
    """left @ right.T, without the cost of calling BLAS on small matrices."""
    for i in range(len(left)):
        for j in range(len(right)):
            total = 0.0
            for k in range(left.shape[1]):
                total += left[i, k] * right[j, k]
            out[i, j] = total


@kernel
def _advance(
    mean: Array,
    covariance: Array,
    Fs: Array,
    Qs: Array,
    moves: Array,
    fractions: Array,
    Hs: Array,
    sensors: Array,
    spans: Array,
    is_relative: bool,
) -> float:
    """Weigh and move, once for each span, by the matrices that `sensors` and `moves` number."""
    d, log_total = mean.size, 0.0
    vector, half, moved = np.empty(d), np.empty((d, d)), np.empty((d, d))
    for step in range(len(spans)):
        F, Q = Fs[moves[step]], Qs[moves[step]]
        log_total += _weigh(mean, covariance, Hs[sensors[step]], spans[step], is_relative, vector)
        multiply(F, covariance, half)
        multiply(half, F, moved)
        for i in range(d):
            vector[i] = -mean[i]
            for j in range(d):
                vector[i] += F[i, j] * mean[j]
                covariance[i, j] += fractions[step] * (moved[i, j] + Q[i, j] - covariance[i, j])
        for i in range(d):
            mean[i] += fractions[step] * vector[i]
    return log_total
