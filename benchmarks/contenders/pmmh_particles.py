"""The adaptive PMMH of `particles` on the Nile, in the logs of the two variances.

Reads [data, N, iterations, start, covariance] as JSON. Prints the CPU seconds of the chain, and its draws.
"""

import json
import sys
import time

import numpy as np
from particles import distributions, mcmc, state_space_models


class LocalLevel(state_space_models.StateSpaceModel):
    def PX0(self):
        return distributions.Normal(scale=1e7**0.5)

    def PX(self, t, xp):
        return distributions.Normal(loc=xp, scale=np.exp(self.a / 2))

    def PY(self, t, xp, x):
        return distributions.Normal(loc=x, scale=np.exp(self.b / 2))


if __name__ == "__main__":
    y, N, iterations, start, covariance = json.load(sys.stdin)
    ends = {"a": np.log([10, 1e5]), "b": np.log([1e3, 1e5])}
    prior = distributions.StructDist({name: distributions.Uniform(*pair) for name, pair in ends.items()})
    np.random.seed(0)
    for count in (3, iterations):  # the first compiles
        first = np.array([tuple(start)], dtype=prior.dtype)
        options = {"Nx": N, "niter": count, "theta0": first, "rw_cov": np.array(covariance)}
        chain = mcmc.PMMH(ssm_cls=LocalLevel, prior=prior, data=np.array(y), **options)
        started = time.process_time()
        chain.run()
    print(json.dumps([time.process_time() - started, chain.arr.tolist()]))
