"""A loop of one's own for the volatility model: plain numpy, with replicas batched to stay in cache."""

import numpy as np
from models import problem
from workload import MU, RHO, SIGMA, SPREAD, serve


def batch(rng: np.random.Generator, Y: np.ndarray, N: int, replicas: int) -> np.ndarray:
    x, log_likelihood = rng.normal(MU, SPREAD, (replicas, N)), np.zeros(replicas)
    for y in Y:
        log_weights = -0.5 * (np.log(2 * np.pi) + x + y * y * np.exp(-x))
        peaks = log_weights.max(axis=1, keepdims=True)
        sums = np.exp(log_weights - peaks).cumsum(axis=1)
        log_likelihood += peaks[:, 0] + np.log(sums[:, -1] / N)
        passed = (sums * (N / sums[:, -1:]) + rng.random((replicas, 1))).astype(int).clip(max=N)
        passed[:, -1] = N
        x = np.repeat(x, np.diff(passed, prepend=0).ravel()).reshape(replicas, N)
        x = MU + RHO * (x - MU) + SIGMA * rng.standard_normal(x.shape)
    return log_likelihood


def run(_: object, y: np.ndarray, N: int, replicas: int, seed: int) -> np.ndarray:
    rng, size = np.random.default_rng(seed), max(1, 16_000 // N)
    return np.concatenate(
        [batch(rng, y, N, min(size, replicas - first)) for first in range(0, replicas, size)]
    )


np.empty(2**21)  # as in bips: after this, the C library keeps the memory of temporaries
serve(problem, run)
