"""The Kalman–Bucy and Beneš filters, and the Kalman filter of a linear model's discretised steps."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from bips_core.engine.columns import EstimateColumns
from bips_core.errors import NoExactAnswer
from bips_core.exact.continuous.solver_steps import Solution, SolverSteps
from bips_core.exact.normal_laws import mixture_estimates, normal_estimates
from bips_core.interface.model import Diffusion
from bips_core.methods.continuous.moves import DiffusionMoves
from bips_core.models.continuous.linear import LinearDiffusion, exact_step
from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel

_VAGUEST = 1e11  # a variance over that which one step's data leave; it costs as many of the 16 digits


def kalman(
    form: LinearDiffusion, step: Sequence[Array], table: SolverSteps, columns: EstimateColumns
) -> Solution:
    """The default statistics under steps x → F x + N(0, Q), for `step` = (F, Q)."""
    means, variances, log_likelihood = _moments(form, step, table)
    d = columns.means // 2  # any further coordinate carries a constant
    return Solution(normal_estimates(columns, means[:, :d], variances[:, :d]), log_likelihood)


def scheme_step(model: Diffusion, scheme: str, dt: float) -> tuple[Array, Array]:
    """(F, Q) of a linear model's scheme, read off the particles' own moves."""
    moves = DiffusionMoves(model, scheme, dt)
    of = moves.coefficients
    d, k = int(np.prod(of.state_shape)), of.motions
    units = np.eye(d + k)
    states, increments = units[:, :d].reshape(-1, *of.state_shape), dt**0.5 * units[:, d:]
    images = moves.driven_by(0, states, increments.reshape(of.increment_shape(d + k))).reshape(d + k, d)
    return images[:d].T, images[d:].T @ images[d:]


def benes(start: float, gain: float, table: SolverSteps, times: Array, columns: EstimateColumns) -> Solution:
    """The density is cosh(x)·exp(−t/2)/cosh(start) times that of a Brownian signal, N(m, P).

    So it is a mixture of N(m + P, P) and N(m − P, P), with weights in proportion to exp(±m).
    """
    zero, one = np.zeros((1, 1)), np.ones((1, 1))
    brownian = LinearDiffusion(np.array([start], float), zero, zero, one, gain * one)
    m, P, log_likelihood = _moments(brownian, exact_step(zero, one, table.dt), table)
    signs = np.array([1.0, -1.0])[:, None, None]
    estimates = mixture_estimates(columns, expit(2 * signs * m), m + signs * P, np.stack([P, P]))
    tilt = (np.logaddexp(m, -m) + P / 2)[:, 0] - np.logaddexp(start, -start) - times / 2
    return Solution(estimates, log_likelihood + tilt)


def _moments(form: LinearDiffusion, step: Sequence[Array], table: SolverSteps) -> tuple[Array, Array, Array]:
    F, Q, H, mean, covariance = (np.array(a, float, order="C") for a in (*step, form.H, *form[:2]))
    if (H**2).sum(axis=0).max() * covariance.max() * table.dt > _VAGUEST:
        raise NoExactAnswer("the initial law is so much vaguer than the data that rounding spoils the filter")
    return _filter(mean, covariance, F, Q, H, table.fractions, table.spans, table.stops, table.closing)


@kernel
def _weigh(mean: Array, covariance: Array, H: Array, span: Array, cross: Array) -> float:
    """Multiply a Gaussian by exp(h·dy − |h|²dt/2), column by column; returns the log of its new total."""
    d, dt, log_total = mean.size, span[-1], 0.0
    for p in range(len(H)):
        expected = variance = 0.0
        for i in range(d):
            cross[i] = 0.0
            for j in range(d):
                cross[i] += covariance[i, j] * H[p, j]
            expected += H[p, i] * mean[i]
            variance += H[p, i] * cross[i]
        surprise, shrink = span[p] - expected * dt, 1 / (1 + variance * dt)
        log_total += expected * (span[p] - 0.5 * expected * dt)
        log_total += 0.5 * (variance * surprise**2 * shrink - np.log1p(variance * dt))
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
def _filter(
    mean: Array,
    covariance: Array,
    F: Array,
    Q: Array,
    H: Array,
    fractions: Array,
    spans: Array,
    stops: Array,
    closing: Array,
) -> tuple[Array, Array, Array]:
    d, log_total, done = mean.size, 0.0, 0
    means, variances, log_totals = np.empty((stops.size, d)), np.empty((stops.size, d)), np.empty(stops.size)
    vector, half, moved = np.empty(d), np.empty((d, d)), np.empty((d, d))
    for k in range(stops.size):
        for step in range(done, stops[k]):
            log_total += _weigh(mean, covariance, H, spans[step], vector)
            multiply(F, covariance, half)
            multiply(half, F, moved)
            for i in range(d):
                vector[i] = -mean[i]
                for j in range(d):
                    vector[i] += F[i, j] * mean[j]
                    covariance[i, j] += fractions[step] * (moved[i, j] + Q[i, j] - covariance[i, j])
            for i in range(d):
                mean[i] += fractions[step] * vector[i]
        done, closed_mean, closed = stops[k], mean.copy(), covariance.copy()
        log_totals[k] = log_total + _weigh(closed_mean, closed, H, closing[k], vector)
        for i in range(d):
            means[k, i], variances[k, i] = closed_mean[i], max(closed[i, i], 0.0)
    return means, variances, log_totals
