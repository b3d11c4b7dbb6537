"""bips, recording what it does by default: two estimates, the likelihood and the ESS at every step."""

import numpy as np
from volatility import Volatility
from workload import observations, serve

import bips_core

Y = observations()


def run(N: int, replicas: int, seed: int) -> np.ndarray:
    return bips_core.run_filter(Volatility(), Y, N=N, replicas=replicas, seed=seed).log_likelihood[:, -1]


serve(run)
