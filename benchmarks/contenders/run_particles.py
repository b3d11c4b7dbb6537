"""`particles`, with nothing collected. It has its own stochastic volatility model, and is handed the others.

With the arguments "RUNS N N ..." it runs that sweep through `multiSMC` on two processes instead.
"""

import sys
from typing import Any

import numpy as np
import particles
from models import Volatility, problem
from particles import state_space_models
from workload import MU, RHO, SIGMA, serve

OPTIONS = {"resampling": "systematic", "ESSrmin": 1.0, "collect": "off"}


class Bootstrap(particles.FeynmanKac):
    def __init__(self, model: Any, y: np.ndarray, seed: int) -> None:
        self.model, self.y, self.T, self.rng = model, y, len(y), np.random.default_rng(seed)

    def M0(self, N: int) -> np.ndarray:
        return self.model.initial(self.rng, N)

    def M(self, t: int, xp: np.ndarray) -> np.ndarray:
        return self.model.transition(self.rng, t, xp)

    def logG(self, t: int, xp: np.ndarray, x: np.ndarray) -> np.ndarray:
        return self.model.log_likelihood(t, x, self.y[t])


def bootstrap(model: Any, y: np.ndarray, seed: int = 0) -> particles.FeynmanKac:
    if type(model) is Volatility:
        return state_space_models.Bootstrap(state_space_models.StochVol(mu=MU, rho=RHO, sigma=SIGMA), y)
    return Bootstrap(model, y, seed)


def log_likelihood(finished: particles.SMC) -> float:
    return finished.logLt


def run(model: Any, y: np.ndarray, N: int, replicas: int, seed: int, options: Any = ()) -> list[float]:
    np.random.seed(seed)
    fk = bootstrap(model, y, seed)
    runs = [particles.SMC(fk=fk, N=N, qmc=("sampling" in options), **OPTIONS) for _ in range(replicas)]
    for each in runs:
        each.run()
    return [log_likelihood(each) for each in runs]


if __name__ == "__main__":
    if len(sys.argv) == 1:
        serve(problem, run)
    else:
        runs, *sizes = map(int, sys.argv[1:])
        fk = bootstrap(*problem("Volatility"))
        results = particles.multiSMC(fk=fk, N=sizes, nruns=runs, nprocs=2, out_func=log_likelihood, **OPTIONS)
        print([float(result["output"]) for result in results if result["N"] == max(sizes)])
