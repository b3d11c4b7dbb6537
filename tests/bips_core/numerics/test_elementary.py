"""Each function against many more digits, and at the ends of its range."""

from decimal import Decimal, getcontext

import numpy as np
import pytest
from scipy.special import gammaln

from bips_core.numerics import elementary as ours
from bips_core.numerics.compiled import polynomial_kernel

NAMES = ("exp_of_negative", "exp", "expm1", "log", "log1p", "log_ratio", "log_gamma")
UNIFORMS = np.random.default_rng(1).random(1500)
SPREAD = np.tile([1e-9, 1, 30, 700], 375) * UNIFORMS
BASE = 12345.678


@polynomial_kernel
def _fill(values, out):
    for i, x in enumerate(values):
        out[0, i], out[1, i], out[2, i] = ours.exp_of_negative(x), ours.exp(x), ours.expm1(x)
        out[3, i], out[4, i] = ours.log(x), ours.log1p(x)
        out[5, i], out[6, i] = ours.log_ratio(x, BASE), ours.log_gamma(x)


def compiled(name, values):
    out = np.empty((len(NAMES), len(values)))
    _fill(np.array(values, float), out)
    return out[NAMES.index(name)]


@pytest.mark.parametrize(
    ("name", "values", "exact", "places"),
    [
        ("exp_of_negative", -SPREAD * 745 / 700, Decimal.exp, 1.1),
        ("exp", np.r_[SPREAD, -SPREAD], Decimal.exp, 1.1),
        ("expm1", SPREAD, lambda x: x.exp() - 1, 3),
        ("log", np.exp(np.r_[SPREAD, -SPREAD * 744 / 700]), Decimal.ln, 3),
        ("log1p", np.r_[SPREAD, -UNIFORMS, -1e-9 * UNIFORMS], lambda x: (1 + x).ln(), 4),
        ("log_ratio", BASE * np.exp(np.r_[SPREAD, -SPREAD] / 2), lambda x: (x / Decimal(BASE)).ln(), 4),
    ],
)
def test_it_is_right_to_its_last_places(name, values, exact, places):
    getcontext().prec = 40
    pairs = zip(values.tolist(), compiled(name, values).tolist(), strict=True)
    assert max(abs(Decimal(y) - exact(Decimal(x))) / Decimal(abs(np.spacing(y))) for x, y in pairs) < places


def test_log_gamma_is_scipys():
    x = np.r_[20 * UNIFORMS, np.exp(SPREAD / 20), np.exp(-SPREAD), 1:20]
    np.testing.assert_allclose(compiled("log_gamma", x), gammaln(x), rtol=1e-15, atol=2e-14)


@pytest.mark.parametrize("name", ["exp", "log", "log1p"])
def test_the_ends_are_numpys(name):
    x = [np.nan, -np.inf, -1e308, -746, -745, -1, -0.0, 0.0, 5e-324, 1e-300, 710, 1e308, np.inf] * 9
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(compiled(name, x), getattr(np, name)(x), rtol=3e-16, atol=5e-324)


def test_the_ends_of_a_weight_are_exact():
    x = [0.0, -0.0, -1e-300, -745.0, -746.0, -1e6, -1e308, -np.inf] * 9
    assert compiled("exp_of_negative", x).tolist() == [1, 1, 1, 5e-324, 0, 0, 0, 0] * 9
