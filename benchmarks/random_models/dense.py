"""The filter on one even grid, wholly in logs: slow, and obviously right while the grid is fine and wide."""

from typing import NamedTuple

import numba
import numpy as np
from scipy.special import logsumexp


class Dense(NamedTuple):
    values: np.ndarray  # (time, 3): the means of x and x², and the log-likelihood
    variances: (
        np.ndarray
    )  # of the last log-likelihood, under multinomial selection at every step, and under none


@numba.njit(cache=True)
def log_product(log_matrix, log_vector):
    """log(matrix @ vector). Terms that rounding would lose are skipped."""
    out = np.empty(len(log_matrix))
    for i, row in enumerate(log_matrix):
        peak, total = -1e300, 0.0
        for j in range(len(row)):
            peak = max(peak, row[j] + log_vector[j])
        for j in range(len(row)):
            if row[j] + log_vector[j] > peak - 45:
                total += np.exp(row[j] + log_vector[j] - peak)
        out[i] = peak + np.log(total)
    return out


def kernels(model, x, width):
    """For each law of a move, the log of its matrix, to go backward; and the transpose, to go forward."""
    steps = {model.move(t): t for t in (1, 3)}
    backward = {
        law: model.transition_log_density(t, x[:, None], x) + np.log(width) for law, t in steps.items()
    }
    return {law: matrix.T.copy() for law, matrix in backward.items()}, backward


def on_grid(model, y, low, high, spacing):
    """The midpoint rule between `low` and `high`, in the model's units."""
    x = model.offset + model.scale * np.arange(low + spacing / 2, high, spacing)
    forward, backward = kernels(model, x, model.scale * spacing)
    predicted = squares = model.initial_log_density(x) + np.log(model.scale * spacing)
    rows, passed, total = [], [], 0.0
    for t, observation in enumerate(y):
        potential = np.zeros(len(x)) if np.isnan(observation) else model.log_likelihood(t, x, observation)
        increment = logsumexp(predicted + potential)
        ratios, total = potential - increment, total + increment
        masses = np.exp(predicted + ratios)
        rows.append([masses @ x, masses @ x**2, total])
        passed.append((predicted, ratios))
        squares = squares + 2 * ratios
        if t + 1 < len(y):
            kernel = forward[model.move(t + 1)]
            predicted, squares = (log_product(kernel, logs) for logs in (predicted + ratios, squares))
    future, selecting = np.zeros(len(x)), 0.0
    for t, (predicted, ratios) in reversed(list(enumerate(passed))):
        selecting += np.expm1(logsumexp(predicted + 2 * (ratios + future)))
        future = log_product(backward[model.move(t)], ratios + future) if t else future
    return Dense(np.array(rows), np.array([selecting, np.expm1(logsumexp(squares))]))


@np.errstate(all="ignore")
def dense(model, y):
    """The answers and their own errors, which are the change from a coarser and narrower grid.

    Where a density is not smooth the rule's error is a multiple of the spacing squared, and is taken out.
    """
    smooth = all(law.smooth for law in model.laws)
    spacing = min(
        0.125 if smooth else 0.025, min(law.narrowest for law in model.laws) / (1.5 if smooth else 2.4)
    )
    if model.start.support:
        low, high = model.start.support
        spans = [(low, high), (low, high if high < 10 else high - 10)]  # a far end is not the model's own
        spacing /= 1 if np.ptp(model.start.support) > 10 else 2
    else:
        low, high = _visited(model, y)
        margins = (60, 10) if spacing > 0.1 else (8, 1)
        spans = [(low - margin, high + margin) for margin in margins]
    if smooth:
        fine, coarse = on_grid(model, y, *spans[0], spacing), on_grid(model, y, *spans[1], 1.25 * spacing)
    else:
        fine, middle = (on_grid(model, y, *spans[0], k * spacing) for k in (1, 2))
        coarse = on_grid(model, y, *spans[1], 4 * spacing)
        fine, coarse = (
            Dense(*((4 * a - b) / 3 for a, b in zip(*pair, strict=True)))
            for pair in ((fine, middle), (middle, coarse))
        )
    tails = tail_errors(model, y, *spans[0])
    return fine, Dense(*(np.abs(a - b) + c for a, b, c in zip(fine, coarse, tails, strict=True)))


def tail_errors(model, y, low, high):
    """A slow tail has more beyond the grid than near its ends, so a rough grid is made far wider.

    The slowest here falls as one over the distance, and up to half of it is then still left out.
    """
    if not any(law.slow_tail for law in model.laws[:-1]):
        return 0.0, 0.0
    below = 0 if model.start.support else high - low
    narrow, wide = on_grid(model, y, low, high, 0.25), on_grid(model, y, low - below, 2 * high - low, 0.25)
    return [2 * np.abs(a - b) for a, b in zip(narrow, wide, strict=True)]


def _visited(model, y):
    """Whole numbers between which a rough, very wide grid finds the states that matter."""
    u = np.arange(-119.9, 120, 0.25)
    x = model.offset + model.scale * u
    forward, backward = kernels(model, x, 0.25 * model.scale)
    logs, passed = model.initial_log_density(x), []
    for t, observation in enumerate(y):
        logs = log_product(forward[model.move(t)], logs) if t else logs
        potential = np.zeros(len(x)) if np.isnan(observation) else model.log_likelihood(t, x, observation)
        ratios = potential - logsumexp(logs + potential)
        logs = logs + ratios
        passed.append((logs, ratios))
    future, matter = np.zeros(len(x)), np.zeros(len(x), bool)
    for t, (logs, ratios) in reversed(list(enumerate(passed))):
        matter |= logs + future > -22
        future = np.logaddexp(0, log_product(backward[model.move(t)], ratios + future))
    return np.floor(u[matter].min()), np.ceil(u[matter].max())
