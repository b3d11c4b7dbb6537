"""`particles`, with its own stochastic volatility model and with nothing collected.

With the arguments "RUNS N N ..." it runs that sweep through `multiSMC` on two processes instead.
"""

import sys

import numpy as np
import particles
from particles import state_space_models
from workload import MU, RHO, SIGMA, observations, serve

FILTER = state_space_models.Bootstrap(
    state_space_models.StochVol(mu=MU, rho=RHO, sigma=SIGMA), observations()
)
OPTIONS = {"fk": FILTER, "resampling": "systematic", "ESSrmin": 1.0, "collect": "off"}


def log_likelihood(finished: particles.SMC) -> float:
    return finished.logLt


def run(N: int, replicas: int, seed: int) -> np.ndarray:
    np.random.seed(seed)
    runs = [particles.SMC(N=N, **OPTIONS) for _ in range(replicas)]
    for each in runs:
        each.run()
    return np.array([log_likelihood(each) for each in runs])


if __name__ == "__main__":
    if len(sys.argv) == 1:
        serve(run)
    else:
        runs, *sizes = map(int, sys.argv[1:])
        results = particles.multiSMC(N=sizes, nruns=runs, nprocs=2, out_func=log_likelihood, **OPTIONS)
        print(np.mean([result["output"] for result in results if result["N"] == max(sizes)]))
