import numpy as np
import pytest

from bips_core import run_filter
from bips_core.exact.continuous import ContinuousAnswers
from bips_core.interface.model import needs_data
from bips_core.interface.record import ContinuousRecord
from bips_core.interface.time_grid import even_mesh
from bips_core.numerics.rng import keyed_rng
from bips_core.settings import Output
from bips_core.simulation.continuous import simulate


class Problem:
    """A model with one simulated record on [0, 1]."""

    def __init__(self, model, times=(0.5, 1.0), **output):
        self.model, self.times, self.output = model, times, output
        self.record = ContinuousRecord(np.empty((2, 0)), np.array([0.0, 1.0]))
        if needs_data(model):
            self.record = ContinuousRecord(
                simulate(model, keyed_rng(1, "record"), 1, ContinuousRecord.until(1.0, 4096))[0][0],
                even_mesh(1.0, 4096),
            )
        self.theory = ContinuousAnswers(model, self.record, Output(times, **output))

    def run(self, **options):
        y = self.record.values if needs_data(self.model) else None
        return run_filter(self.model, y, horizon=1.0, times=self.times, seed=1, **self.output, **options)

    @staticmethod
    def scores(run, arrays, name):
        """In standard errors, how far the replicas' unnormalised measure is from theory's.

        That measure is unbiased at every N, so the scores are standard normal.
        """
        mass = np.exp(run.log_likelihood - arrays[f"{name}_log_likelihood"])[..., None]
        errors = np.concatenate([mass - 1, mass * np.nan_to_num(run.estimate - arrays[name])], axis=2)
        return np.abs(errors.mean(axis=0)) / (errors.std(axis=0) / np.sqrt(len(errors)) + 1e-9)


@pytest.fixture(scope="session")
def problem():
    return Problem
