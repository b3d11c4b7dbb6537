"""What every contender shares, and how each answers the benchmark. Needs only numpy."""

import json
import sys
import time
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

MU, RHO, SIGMA, STEPS = -1.0, 0.95, 0.25, 100
SPREAD = SIGMA / np.sqrt(1 - RHO**2)


def serve(problem: Callable[[str], tuple[Any, np.ndarray]], run: Callable[..., Any]) -> None:
    """For each line [model, N, replicas, seed], print the CPU time of `run` and its log-likelihoods."""
    problem = cache(problem)
    for line in sys.stdin:
        name, *sizes = json.loads(line)
        model, y = problem(name)
        started = time.process_time()
        found = np.asarray(run(model, y, *sizes))
        print(json.dumps([time.process_time() - started, found.tolist()]), flush=True)
