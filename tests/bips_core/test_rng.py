import numpy as np
import pytest

from bips_core import draws
from bips_core.rng import Rng, keyed_rng

CALLS = [
    lambda rng: rng.standard_normal(1_000_000),  # enough to reach the ziggurats' tails hundreds of times
    lambda rng: rng.standard_exponential(1_000_000),
    lambda rng: rng.random((3, 50)),
    lambda rng: rng.integers(10, size=3, dtype=np.int32),  # leaves half a word in the generator
    lambda rng: rng.standard_normal((4, 5, 6)),
    lambda rng: rng.normal(np.arange(7.0), 2.0),
    lambda rng: rng.normal(1, [1.0, 2.0], (5, 2)),
    lambda rng: rng.exponential(np.arange(1.0, 4.0)),
    lambda rng: rng.normal(),
    lambda rng: rng.standard_normal(5, np.float32),
    lambda rng: rng.standard_normal(0),
    lambda rng: rng.gamma(2.0, size=9),
    lambda rng: rng.random(5),
]


def test_any_sequence_of_draws_is_numpys():
    ours, numpys = Rng(np.random.SFC64(7)), np.random.Generator(np.random.SFC64(7))
    for call in CALLS:
        np.testing.assert_allclose(call(ours), call(numpys), rtol=1e-14, atol=1e-15, strict=True)
    assert (ours.bit_generator.state["state"]["state"] == numpys.bit_generator.state["state"]["state"]).all()


def test_this_numpy_gets_the_fast_path():
    _, limits = draws._ziggurats()
    assert limits[0].mean() / 2**52 > 0.98 and limits[1].mean() / 2**53 > 0.97


@pytest.mark.parametrize("draw", ["normal", "exponential"])
def test_a_negative_scale_is_refused_as_numpy_refuses_it(draw):
    for scale in (-1.0, np.array([1.0, -1.0])):
        with pytest.raises(ValueError, match="scale < 0"):
            getattr(keyed_rng(1), draw)(scale=scale, size=2)


def test_a_stream_belongs_to_its_seed_and_key():
    keys = [(1,), (2,), (1, "a"), (1, "a", 0), (1, "a", 1), (1, "a", 10), (1, ("a", 1), 0)]
    first = [keyed_rng(*key).random() for key in keys]
    assert len(set(first)) == len(keys)
    assert first == [keyed_rng(*key).random() for key in keys]
