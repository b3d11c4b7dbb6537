import numpy as np
import pytest

from bips_core.exact.continuous import ContinuousAnswers
from bips_core.interface.record import ContinuousRecord
from bips_core.interface.time_grid import even_mesh
from bips_core.numerics.rng import keyed_rng
from bips_core.settings import Output
from bips_core.simulation.continuous import simulate


@pytest.fixture(scope="session")
def record_of():
    def record(model, horizon=1.0, resolution=4096):
        y, _ = simulate(model, keyed_rng(1, "record"), 1, ContinuousRecord.until(horizon, resolution))
        return ContinuousRecord(y[0], even_mesh(horizon, resolution))

    return record


@pytest.fixture(scope="session")
def answers():
    def make(model, record, times=None, **output):
        times = (record.horizon,) if times is None else tuple(np.asarray(times, float))
        return ContinuousAnswers(model, record, Output(times, **output))

    return make
