import numpy as np
import pytest

from bips_core.numerics import sorting

LEAST, MOST = np.iinfo(np.int64).min, np.iinfo(np.int64).max
KEYS = {
    "even": lambda rng, n: rng.integers(LEAST, MOST, n),
    "the bits of floats": lambda rng, n: rng.standard_cauchy(n).view(np.int64),
    "powers": lambda rng, n: rng.choice([-1, 1], n) << rng.integers(0, 63, n),
    "extremes": lambda rng, n: rng.choice([LEAST, -1, 0, MOST], n),
    "equal": lambda rng, n: np.full(n, 7),
    "falling": lambda rng, n: -np.arange(n),
}


@pytest.mark.parametrize("by_buckets", [False, True])
@pytest.mark.parametrize("sizes", [(700, 700), (0, 1, 8, 9, 0, 5000, 33)], ids=str)
@pytest.mark.parametrize("kind", KEYS)
def test_either_way_sorts_each_segment(monkeypatch, kind, sizes, by_buckets):
    monkeypatch.setattr(sorting, "_NUMPY_IS_SLOW", by_buckets)
    keys, bounds = KEYS[kind](np.random.default_rng(0), sum(sizes)), np.cumsum([0, *sizes])
    expected = [key for segment in np.split(keys, bounds[1:-1]) for key in sorted(segment.tolist())]
    sorting.sort_segments(keys, bounds)
    assert keys.tolist() == expected
