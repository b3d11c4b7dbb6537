"""Gamma and beta draws (Marsaglia and Tsang, "A simple method for generating gamma variables").

Their method needs a shape of at least 1. Below that, Gamma(a) is Gamma(a + 1) times U^(1/a).
"""

import math

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel, polynomial_kernel
from bips_core.numerics.draws.batches import REJECTED, batch_of, gather, keep_accepted
from bips_core.numerics.draws.normal import fill_normal
from bips_core.numerics.draws.uniform import fill_exponential
from bips_core.numerics.draws.words import exponential, next_words
from bips_core.numerics.elementary import exponentiate, log1p


@kernel
def fill_gamma(lanes: Array, shape: Array, out: Array) -> None:
    if _fill_raised(lanes, shape, out):
        factors = _log_factors(lanes, shape, out.size)
        exponentiate(factors)
        for i in range(out.size):
            out[i] *= factors[i]


@kernel
def fill_beta(lanes: Array, a: Array, b: Array, out: Array) -> None:
    """X / (X + Y) for two gammas. Small shapes make both underflow, so their factors meet as logs."""
    other = np.empty(out.size)
    if _fill_raised(lanes, a, out) | _fill_raised(lanes, b, other):
        logs, ratios = _log_factors(lanes, a, out.size), _log_factors(lanes, b, out.size)
        for i in range(out.size):
            logs[i] -= ratios[i]
            ratios[i] = -abs(logs[i])
        exponentiate(ratios)
        for i in range(out.size):
            out[i] *= ratios[i] if logs[i] < 0 else 1.0
            other[i] *= 1.0 if logs[i] < 0 else ratios[i]
    for i in range(out.size):
        out[i] /= other[i] + out[i]


@kernel
def _log_factors(lanes: Array, shape: Array, size: int) -> Array:
    """log U^(1/shape) where the shape was raised, and 0 elsewhere."""
    logs, shapes = np.empty(size), batch_of(shape, 0, size)
    fill_exponential(lanes, logs)
    for i in range(size):
        logs[i] *= (shapes[i] < 1) / -shapes[i]
    return logs


@polynomial_kernel
def _fill_raised(lanes: Array, shape: Array, out: Array) -> bool:
    """Gammas whose shapes below 1 are raised by 1. Returns whether any was."""
    waiting, raised = np.empty(out.size, np.uint64), False
    for place in range(out.size):
        waiting[place] = place
    while waiting.size:
        attempts = gather(shape, waiting)
        steps, words = np.empty(attempts.size), next_words(lanes, attempts.size)
        fill_normal(lanes, steps)
        slack = np.empty(attempts.size)
        for j in range(attempts.size):
            slack[j] = exponential(words[j]) + 0.5 * steps[j] * steps[j]
        for j in range(attempts.size):
            raised |= attempts[j] < 1.0
            d = attempts[j] + (2 / 3 if attempts[j] < 1.0 else -1 / 3)
            attempts[j], steps[j] = d, steps[j] / math.sqrt(9.0 * d)
        for j in range(attempts.size):
            d, w = attempts[j], steps[j]
            accepted = slack[j] > d * (w * (3.0 + w * (3.0 + w)) - 3.0 * log1p(w))  # false for w ≤ -1
            attempts[j] = d * (1.0 + w) * (1.0 + w) * (1.0 + w) if accepted else REJECTED
        waiting = keep_accepted(attempts, waiting, out)
    return raised
