import json

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from analysis.claims.tails import tails
from analysis.data.sweep import Sweep


def coin_tosses(chance, threshold):
    """Cramér's theorem: the rate is the relative entropy of the threshold from a fair coin."""
    N = np.array([20, 40, 60])
    shares = np.random.default_rng(0).binomial(N[:, None], chance, (3, 300_000)) / N[:, None]
    variables = {
        "estimate": (("N", "replica"), shares),
        "status": (("N", "replica"), np.ones(shares.shape, np.int8)),
        "exact": 0.5,
        "tail_rate": stats.entropy([0.3, 0.7], [0.5, 0.5]),
        "exact_tail_probability": ("N", stats.binom.cdf(3 * N // 10, N, 0.5)),
    }
    return xr.Dataset(
        variables, {"N": N, "statistic": "x"}, {"spec": json.dumps({"output": {"tail": threshold}})}
    )


@pytest.mark.parametrize(
    ("chance", "threshold", "verdict"), [(0.5, 0.3, "agrees"), (0.5, 0.7, "agrees"), (0.45, 0.3, "disagrees")]
)
def test_tails(chance, threshold, verdict):
    with np.errstate(all="ignore"):
        found = [(row.check.name, row.check.verdict) for row in tails(Sweep(coin_tosses(chance, threshold)))]
    assert found == [("tail_probability", verdict)] * 3 + [("tail_rate", verdict)]


def test_a_tail_that_is_hardly_seen_has_no_rate(named):
    (check,) = named(coin_tosses(0.5, 0.3).isel(replica=slice(100)), "tail_rate")
    assert check.verdict == "inconclusive" and "add replicas" in check.note
