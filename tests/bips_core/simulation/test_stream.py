import copy

import numpy as np
import pytest

from bips_core import MODELS
from bips_core.interface.record import ContinuousRecord, Record
from bips_core.numerics.rng import keyed_rng
from bips_core.simulation import simulate
from bips_core.simulation.stream import RecordRng

STEPS, MESH = Record(np.zeros((40, 1))), ContinuousRecord(np.zeros((65, 1)), np.linspace(0, 1, 65))


@pytest.mark.parametrize(
    ("name", "shape", "last"),
    [
        ("growth", STEPS, -0.11965020624760941),
        ("stochastic_volatility", STEPS, -0.13790868300643425),
        ("ou_arctan", MESH, 0.6037632807320507),
        ("wonham", MESH, -0.07520320017744453),
    ],
)
def test_a_seed_gives_the_records_that_the_first_release_gave(name, shape, last):
    observations = simulate(MODELS[name](), keyed_rng(1, "records", 0), 64, shape)[0]
    assert observations[0, -1, 0] == pytest.approx(last, rel=1e-9)


def test_its_state_can_be_saved_and_copied():
    rng = RecordRng.following(keyed_rng(1))
    state, twin = rng.bit_generator.state, copy.deepcopy(rng)
    first = rng.normal(np.zeros(5)) + rng.poisson(3.0, 5)
    rng.bit_generator.state = state
    for again in (rng, twin):
        np.testing.assert_array_equal(again.normal(np.zeros(5)) + again.poisson(3.0, 5), first)
