"""Every log density against scipy's. One mix of numbers and arrays serves a test, since each is compiled."""

import itertools
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats as scipys

from bips_core import stats

SHAPES = {
    **dict.fromkeys(["norm", "laplace", "cauchy"], 0),
    **dict.fromkeys(["t", "lognorm", "gamma", "vonmises", "poisson", "bernoulli"], 1),
    **dict.fromkeys(["beta", "binom", "nbinom"], 2),
}
COUNTS = ("poisson", "bernoulli", "binom", "nbinom")
EDGES = [np.nan, -np.inf, -1, 0, 1e-12, 1e-3, 0.5, 1 - 1e-12, 1, 2, 7, 8, 30.5, 4999, 5001, 1e9, np.inf]


def both(name):
    return (getattr(getattr(m, name), "logpmf" if name in COUNTS else "logpdf") for m in (stats, scipys))


def assert_agree(name, *arguments):
    ours, theirs = both(name)
    found = ours(*arguments)
    with np.errstate(all="ignore"):
        due = theirs(*arguments)
    if name == "laplace":  # scipy takes the log of a density that has underflowed
        z = np.abs(arguments[0] - arguments[1]) / np.where(arguments[2] > 0, arguments[2], np.nan)
        due = np.where(z > 700, -z - np.log(2 * np.abs(arguments[2])), due)
    # scipy's terms of size n log n cancel, so at large shapes the digits are tested in test_large_shapes.py.
    sizes = np.nan_to_num(np.abs(np.broadcast_arrays(*arguments[: 1 + SHAPES[name]])), posinf=0).max(axis=0)
    close = np.isclose(
        found, due, rtol=1e-12, atol=np.where(sizes > 5000, 2e-14 * sizes, 1e-10), equal_nan=True
    )
    np.testing.assert_array_equal(np.where(close, due, found), due, strict=True)


@pytest.mark.filterwarnings("ignore:.* encountered in")
@pytest.mark.parametrize("name", SHAPES)
def test_edges_and_bad_parameters_give_what_scipy_gives(name):
    placing = [[0, 1, np.nan]] if name in COUNTS else [[0, -1, np.nan, np.inf], [1, 2, 0, -1, np.nan, np.inf]]
    columns = np.array(list(itertools.product(*[EDGES] * (1 + SHAPES[name]), *placing))).T
    assert_agree(name, *columns)


@pytest.mark.parametrize("name", SHAPES)
def test_ordinary_values_agree_without_asking_scipy(name, monkeypatch):
    rng, n = np.random.default_rng(1), 20_000
    wide, chances = 10 ** rng.uniform(-2, 3.3, (2, n)), rng.beta(0.3, 0.3, n).clip(1e-4, 1 - 1e-9)
    shapes = {
        "lognorm": [wide[0] / 200],
        "poisson": [wide[0] ** 2],
        "bernoulli": [chances],
        "binom": [(wide[0] ** 2).astype(int), chances],
        "nbinom": [wide[0], chances],
        "t": [wide[0] + 0.1],
    }.get(name, wide[: SHAPES[name]])
    placing = [rng.integers(-3, 3, n)] if name in COUNTS else [rng.normal(size=n), wide[1] ** 0.3]
    x = getattr(scipys, name).rvs(*shapes, *placing, random_state=rng)
    monkeypatch.setattr("bips_core.stats.univariate.from_scipy", None)
    assert_agree(name, x, *shapes, *placing)


def test_arguments_broadcast_and_have_scipys_names():
    x, z = np.linspace(-3, 3, 5), np.arange(12).reshape(3, 4)
    for arguments in [
        (0.5, x),
        (x[:, None], x),
        (1, 2),
        ([1], z),
        (z[:, 0], 1, [[1], [2]]),
        ([], 0),
        (z.T, 1),
    ]:
        assert_agree("norm", *arguments)
    assert type(stats.norm.logpdf(1)) is type(scipys.norm.logpdf(1))
    named = {"k": 3, "n": np.arange(6), "p": 0.3, "loc": 1}
    np.testing.assert_allclose(stats.binom.logpmf(**named), scipys.binom.logpmf(**named), rtol=1e-12)
    with pytest.raises(ValueError, match="broadcast"):
        stats.norm.logpdf(x, z)


def test_the_rest_is_scipys():
    frozen = stats.norm(1, scale=2)
    assert frozen.logpdf(0) == pytest.approx(scipys.norm.logpdf(0, 1, 2)) and frozen.std() == 2
    assert stats.norm.cdf(0) == 0.5 and stats.weibull_min is scipys.weibull_min
    assert not hasattr(stats, "nonsense") and not hasattr(stats.norm, "logpmf")


def test_a_distribution_travels_by_name_and_does_not_import_scipys():
    program = (
        "import pickle, sys, bips_core; from bips_core.stats import norm\n"
        "assert pickle.loads(pickle.dumps(norm)) is bips_core.stats.norm\n"
        "assert pickle.loads(pickle.dumps(norm(1, 2))).logpdf(1) == norm.logpdf(1, 1, 2)\n"
        "assert 'scipy.stats' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
