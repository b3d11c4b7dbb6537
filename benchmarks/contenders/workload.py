"""What every contender shares, and how each answers the benchmark. Needs only numpy."""

import json
import sys
import time
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

MU, RHO, SIGMA, STEPS = -1.0, 0.95, 0.25, 100
CALLS = 10  # of a small run in a row, as in MCMC
SPREAD = SIGMA / np.sqrt(1 - RHO**2)


def serve(problem: Callable[[str], tuple[Any, np.ndarray]], run: Callable[..., Any]) -> None:
    """For each line [model, N, replicas, seed], print the CPU time of `run` and its log-likelihoods."""
    problem = cache(problem)
    for line in sys.stdin:
        name, *sizes = json.loads(line)
        model, y = problem(name)
        N, replicas, seed, *options = sizes
        calls = CALLS if N * replicas <= 1000 else 1
        started = time.process_time()
        found = [run(model, y, N, replicas, seed * calls + call, *options) for call in range(calls)]
        seconds = (time.process_time() - started) / calls
        print(json.dumps([seconds, np.ravel(found).tolist()]), flush=True)
