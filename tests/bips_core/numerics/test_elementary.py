from decimal import Decimal

import numpy as np

from bips_core.numerics.elementary import exponentiate


def exp(x):
    weights = np.empty(len(x))
    exponentiate(np.array(x), weights)
    return weights


def test_it_is_as_exact_as_numpys_down_to_the_least_float():
    x = -np.random.default_rng(1).random(6000) * np.tile([1, 30, 745], 2000)
    found = exp(x)
    errors = [
        abs(Decimal(w) - Decimal(v).exp()) / Decimal(np.spacing(w)) for v, w in zip(x, found, strict=True)
    ]
    assert max(errors) < 1.1 and np.mean(errors) < 0.3


def test_the_ends_are_exact():
    x = [0.0, -0.0, -1e-300, -745.0, -746.0, -1e6, -1e308, -np.inf] * 9
    assert exp(x).tolist() == [1, 1, 1, 5e-324, 0, 0, 0, 0] * 9
