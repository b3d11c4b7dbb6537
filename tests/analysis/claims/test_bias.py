import numpy as np
import pytest
import xarray as xr

SIZES = np.array([32, 64, 256])


@pytest.mark.parametrize(("power", "verdict"), [(-1.0, "agrees"), (-0.5, "disagrees")])
def test_the_bias_falls_as_one_over_N(synthetic, named, power, verdict):
    ds = synthetic(SIZES, replicas=20_000, bias=0.3 * (SIZES / 32) ** power)
    assert [c.verdict for c in named(ds, "bias_rate", statistic="x")] == [verdict]


def test_no_slope_is_fitted_to_a_bias_that_is_not_seen(synthetic, named):
    assert not named(synthetic(), "bias_rate", statistic="x")


@pytest.mark.parametrize(("factor", "verdict"), [(1, "agrees"), (1.5, "disagrees")])
def test_the_bias_matches_its_exact_value(synthetic, named, factor, verdict):
    ds = synthetic(SIZES, replicas=5000, bias=factor * 20 / SIZES)
    ds["exact_bias"] = xr.DataArray(20 / SIZES, dims="N")
    assert [c.verdict for c in named(ds, "exact_bias")] == [verdict] * 3


def test_the_dead_count_as_likelihood_zero(synthetic, named):
    ds = synthetic([400], replicas=4000)
    ds["status"][..., :800] = 2
    ds["log_likelihood"][..., :800, :] = -np.inf
    (low,) = named(ds, "unbiased_likelihood")
    assert (
        low.verdict == "disagrees" and low.measured == pytest.approx(0.8, abs=0.01) and "800 died" in low.note
    )
    ds["log_likelihood"] -= np.log(0.8)
    assert named(ds, "unbiased_likelihood")[0].verdict == "agrees"


def test_a_heavy_tail_is_not_taken_for_bias(synthetic, named):
    (check,) = named(synthetic([1], inflation=20), "unbiased_likelihood")
    assert check.measured < 0.5 and check.verdict == "inconclusive"
