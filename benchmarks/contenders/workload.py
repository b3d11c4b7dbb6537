"""The filtering problem that every contender solves, and how each answers the benchmark. Needs only numpy."""

import json
import sys
import time
from collections.abc import Callable

import numpy as np

MU, RHO, SIGMA, STEPS = -1.0, 0.95, 0.25, 200
SPREAD = SIGMA / np.sqrt(1 - RHO**2)


def observations() -> np.ndarray:
    """From the legacy generator, whose numbers are the same under every numpy."""
    rng = np.random.RandomState(1)
    x = np.empty(STEPS)
    x[0] = MU + SPREAD * rng.standard_normal()
    for t in range(1, STEPS):
        x[t] = MU + RHO * (x[t - 1] - MU) + SIGMA * rng.standard_normal()
    return np.exp(x / 2) * rng.standard_normal(STEPS)


def serve(run: Callable[[int, int, int], np.ndarray]) -> None:
    """For each line "N replicas seed", print the CPU time of `run` and the log-likelihoods it gives."""
    for line in sys.stdin:
        arguments = list(map(int, line.split()))
        started = time.process_time()
        found = np.asarray(run(*arguments))
        print(json.dumps([time.process_time() - started, found.tolist()]), flush=True)
