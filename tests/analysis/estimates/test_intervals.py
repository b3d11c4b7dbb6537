"""Coverage. Each label of an extra axis is an independent trial."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import analysis
from analysis.estimates.intervals import proportion

TRIALS = 1500
N = np.array([100, 400, 1600])


def trials(records, replicas, spread, heavy=False):
    """Errors of variance 2/N on average. Records differ in scale and in slope, and all N share them."""
    rng = np.random.default_rng(records + replicas)
    shape = (3, TRIALS, records, replicas)
    ends = np.exp(spread * rng.normal(size=(2, TRIALS, records, 1)) - spread**2 / 2)
    variance = 2 * np.stack([ends[0], ends.mean(axis=0), ends[1]]) / N[:, None, None, None]
    noise = rng.standard_t(10, shape) * np.sqrt(0.8) if heavy else rng.standard_normal(shape)
    dims = ("N", "trial", "record", "replica")
    variables = {"estimate": (dims, np.sqrt(variance) * noise), "status": (dims, np.ones(shape, np.int8))}
    return xr.Dataset(
        variables | {"exact": 0.0}, {"N": N, "trial": range(TRIALS), "statistic": "x", "time": 0}
    )


@pytest.mark.parametrize(
    "design",
    [
        (1, 10, 0),
        (1, 200, 0),
        (1, 200, 0, True),
        (4, 50, 0),
        (32, 8, 0),
        (8, 30, 0.5),
        (32, 8, 0.7),
    ],
    ids=str,
)
def test_intervals_cover_92_to_98_percent(design):
    ds = trials(*design)
    rates, variances, errors = analysis.rates(ds), analysis.clt(ds.sel(N=100)), analysis.errors(ds)
    truth = np.sqrt(2 / ds.N)
    coverage = [
        ((rates.low <= -0.5) & (rates.high >= -0.5)).mean(),
        ((variances.low <= 2) & (variances.high >= 2)).mean(),
        float(((errors.low <= truth) & (truth <= errors.high)).mean()),
    ]
    assert all(0.92 <= share <= 0.98 for share in coverage), coverage


def test_two_records_that_are_alike_err_on_the_safe_side():
    rates = analysis.rates(trials(2, 50, 0))
    assert ((rates.low <= -0.5) & (rates.high >= -0.5)).mean() > 0.95


def test_proportions_match_scipy():
    found = proportion(xr.Variable("k", [0, 7, 20]), 20)
    for k, count in enumerate([0, 7, 20]):
        assert (float(found.low[k]), float(found.high[k])) == pytest.approx(
            stats.binomtest(count, 20).proportion_ci()
        )
