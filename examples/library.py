"""Another library's filter as a method: the bootstrap filter of `particles` (pip install particles)."""

import numpy as np
import particles
from particles import collectors, distributions, state_space_models


class LocalLevel(state_space_models.StateSpaceModel):
    """Our model `local_level`, as that library writes one."""

    def PX0(self):
        return distributions.Normal(self.ours.initial_mean, np.sqrt(self.ours.initial_variance))

    def PX(self, t, xp):
        return distributions.Normal(xp, np.sqrt(self.ours.state_variance))

    def PY(self, t, xp, x):
        return distributions.Normal(x, np.sqrt(self.ours.observation_variance))


def bootstrap(rng, model, y, N, resampling="systematic"):
    np.random.seed(rng.integers(2**32))  # the library draws from numpy's global generator
    problem = state_space_models.Bootstrap(ssm=LocalLevel(ours=model), data=y)
    run = particles.SMC(fk=problem, N=N, resampling=resampling, collect=[collectors.Moments()])
    run.run()
    means = [moments["mean"] for moments in run.summaries.moments]
    return {"x": means, "log_likelihood": run.summaries.logLts, "ess": run.summaries.ESSs}
