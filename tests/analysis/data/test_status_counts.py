"""Lost replicas are counted by record, as every estimate is."""

import numpy as np
import pytest

import analysis

PENDING, DIED = 0, 2


def losing(ds, count, status=DIED, record=0):
    lost = (ds.record == record) & (ds.replica >= ds.sizes["replica"] - count)
    values = {name: ds[name].where(~lost) for name in ("estimate", "log_likelihood")}
    return ds.assign(values | {"status": ds.status.where(~lost, status)})


@pytest.mark.parametrize(("named_series", "verdict"), [(False, "agrees"), (True, "inconclusive")])
def test_one_real_series_is_not_diluted_by_the_others(synthetic, named_series, verdict):
    ds = losing(synthetic(N=[400], records=20, replicas=400), 40)
    if named_series:
        ds = ds.assign_coords(record_name=("record", np.arange(20).astype(str)))
    row = analysis.clt(ds).iloc[0]
    assert row.verdict == verdict and ("90% of replicas that lasted" in row.warning) == named_series


def test_a_record_with_few_replicas_weighs_as_much_as_one_with_many(synthetic):
    ds = losing(losing(synthetic(N=[400], records=2, replicas=5000), 4920), 4900, PENDING)
    assert "90% of replicas that lasted" in analysis.clt(ds).warning[0]
