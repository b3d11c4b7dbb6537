"""Large counts and shapes, against the usual formulas in decimal arithmetic of 120 digits."""

import itertools
import math
from decimal import Decimal, localcontext

import numpy as np
import pytest

from bips_core import stats

SIZES = [0.3, 1.0, 7.0, 4999.0, 5001.0, 1e6, 1e9, 1e12, 1e16, 1e40]
DEVIATIONS = [-30, -1, 0, 3]
HALF, LOG_PI = Decimal("0.5"), Decimal(math.log(math.pi))


def log_gamma(x):
    climbed = Decimal(1)
    while x < 200:
        climbed, x = climbed * x, x + 1
    series = 1 / (12 * x) - 1 / (360 * x**3) + 1 / (1260 * x**5)
    return (x - HALF) * x.ln() - x + (LOG_PI + Decimal(2).ln()) / 2 + series - climbed.ln()


def powers(a, b, p):
    return a * p.ln() + b * (1 - p).ln()


FORMULAS = {
    "poisson": lambda k, mu: k * mu.ln() - mu - log_gamma(k + 1),
    "binom": lambda k, n, p: log_gamma(n + 1) - log_gamma(k + 1) - log_gamma(n - k + 1) + powers(k, n - k, p),
    "nbinom": lambda k, n, p: log_gamma(n + k) - log_gamma(k + 1) - log_gamma(n) + powers(n, k, p),
    "gamma": lambda x, a: (a - 1) * x.ln() - x - log_gamma(a),
    "beta": lambda x, a, b: log_gamma(a + b) - log_gamma(a) - log_gamma(b) + powers(a - 1, b - 1, x),
    "t": lambda x, n: (
        log_gamma((n + 1) / 2) - log_gamma(n / 2) - (LOG_PI + n.ln() + (n + 1) * (1 + x * x / n).ln()) / 2
    ),
}


def cases(name):
    """Points near each law's centre and in its tails, with the largest size at which rounding matters."""
    for a, z in itertools.product(SIZES, DEVIATIONS):
        near = max(a + z * a**0.5, 0.01)
        if name in ("poisson", "gamma"):
            yield (np.floor(near) if name == "poisson" else near, a), 1
            yield (np.ceil(a), 1.25 * a), 1
        elif name == "t":
            yield from (((x, a), 1) for x in (z, 1e200))
        else:
            for b in SIZES:
                if 0 < (p := near / (a + b)) < 1:
                    whole, rest = np.floor(a), np.ceil(b)
                    points = {"beta": (p, a, b), "nbinom": (rest, a, p), "binom": (whole, whole + rest, p)}
                    yield points[name], min(a, b)


@pytest.mark.parametrize("name", FORMULAS)
def test_no_digits_cancel(name):
    points, sizes = zip(*(case for case in cases(name) if case[1] < 1e20), strict=True)
    with localcontext(prec=120):
        due = np.array([float(FORMULAS[name](*map(Decimal, point))) for point in points])
    law = getattr(stats, name)
    found = getattr(law, law.method)(*np.array(points).T)
    # The second term is the effect of the last bit of p, at 30 standard deviations.
    allowed = 1e-10 + 1e-14 * np.sqrt(sizes) + 1e-13 * np.abs(due)
    assert (np.abs(found - due) <= allowed).all(), points[np.argmax(np.abs(found - due) / allowed)]


def test_a_negative_binomial_tends_to_the_poisson_of_its_rounded_mean():
    k = np.array([1e12, 1e16])
    assert stats.nbinom.logpmf([7, 7], k, k / (k + 5)) == pytest.approx([-2.25910, -2.530], abs=5e-4)
    mean = k * (1 - k / (k + 5))
    assert stats.nbinom.logpmf([7, 7], k, k / (k + 5)) == pytest.approx(
        7 * np.log(mean) - mean - np.log(5040)
    )
