import pandas as pd
import pytest
import xarray as xr


def side_by_side(plain, variant, dim, labels):
    return xr.concat([plain, variant.assign(exact=plain.exact)], pd.Index(labels, name=dim), data_vars="all")


def like(synthetic, plain, **options):
    """Another run on the same record."""
    ds = synthetic(replicas=plain.sizes["replica"], seed=1, **options)
    return ds.assign(estimate=ds.estimate - ds.exact + plain.exact)


@pytest.mark.parametrize(("ratio", "verdict"), [(0.4, "agrees"), (1.0, "disagrees")])
def test_the_variance_saved_by_conditional_mutation(synthetic, named, ratio, verdict):
    plain = synthetic(replicas=4000)
    conditional = like(synthetic, plain, inflation=ratio)
    conditional["asymptotic_variance"] *= 0.4
    ds = side_by_side(plain, conditional, "mutation", ["plain", "conditional"])
    (check,) = named(ds, "variance_saved", statistic="x")
    assert check.verdict == verdict and check.expected == pytest.approx(0.4)
    assert check.where["mutation"] == "conditional"


@pytest.mark.parametrize(
    ("bias", "verdicts"), [(0.0, ["faster", "agrees"]), (0.3, ["inconclusive", "disagrees"])]
)
def test_regularisation_helps_and_keeps_the_rate(synthetic, named, bias, verdicts):
    plain = synthetic(replicas=2000, inflation=1.8)
    ds = side_by_side(plain, like(synthetic, plain, bias=bias), "bandwidth", ["0", "N^-1/2"])
    ds.coords["bandwidth_value"] = ds.N**-0.5 * (ds.bandwidth != "0")
    found = [named(ds, name, statistic="x", bandwidth="N^-1/2")[-1] for name in ("regularisation", "rate")]
    assert [check.verdict for check in found] == verdicts


def test_a_rescue_at_small_N_is_not_taken_for_a_slow_rate(synthetic, named):
    plain = synthetic(replicas=2000, inflation=3)
    ds = side_by_side(plain, like(synthetic, plain, exponent=-0.3), "bandwidth", ["0", "N^-1/2"])
    ds.coords["bandwidth_value"] = ds.N**-0.5 * (ds.bandwidth != "0")
    for part in (ds, ds.sel(bandwidth="N^-1/2")):
        assert named(part, "rate", statistic="x", bandwidth="N^-1/2")[0].verdict == "inconclusive"
