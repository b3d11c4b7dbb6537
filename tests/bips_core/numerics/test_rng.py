import numpy as np
import pytest

from bips_core.numerics.rng import keyed_rng


@pytest.mark.parametrize(
    "call",
    [
        lambda rng: rng.random((3, 50)),
        lambda rng: rng.standard_normal((4, 5, 6)),
        lambda rng: rng.standard_normal(0),
        lambda rng: rng.standard_normal(5, np.float32),
        lambda rng: rng.standard_exponential(out=np.empty(3)),
        lambda rng: rng.normal(np.arange(7.0), 2.0),
        lambda rng: rng.normal(1, [1.0, 2.0], (5, 2)),
        lambda rng: rng.normal(),
        lambda rng: rng.exponential(np.arange(1.0, 4.0)),
        lambda rng: rng.gamma(2.0, size=9),
    ],
)
def test_a_call_gives_what_numpy_would(call, case):
    ours, numpys = (
        np.array([call(rng) for _ in range(2000)]) for rng in (keyed_rng(1), np.random.default_rng(1))
    )
    assert ours.shape == numpys.shape and ours.dtype == numpys.dtype
    for power in (1, 2):
        case.assert_mean(ours**power - numpys**power, 0.0)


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
