import numpy as np
import pytest

import analysis
import sweeps


@pytest.fixture(scope="module")
def ds(tmp_path_factory):
    spec = {"replicas": 300, "model": {"name": "local_level"}, "data": {"values": [0.5, -0.7, 1.2, 0.1]}}
    spec |= {"grid": {"N": [50, 200, 1600]}, "output": {"smoothers": ["genealogy", "backward"]}}
    return sweeps.run(spec, tmp_path_factory.mktemp("smoothing") / "s.zarr", workers=0, progress=False)


def verdicts(ds, smoother):
    found = (check for check in analysis.checks(ds) if check.where.get("smoother") == smoother)
    return {(check.name, check.verdict) for check in found if check.where["statistic"] == "x"}


def test_errors_are_of_each_smoother_against_the_exact_one(ds):
    expected = np.sqrt(((ds.smoothed - ds.exact_smoothed) ** 2).mean(["replica", "record"]))
    found = analysis.errors(analysis.smoothed(ds), statistic="x", time=0).error
    np.testing.assert_allclose(found, expected.sel(statistic="x", time=0).transpose(*found.dims))
    one = analysis.errors(analysis.smoothed(ds.sel(smoother="backward")), statistic="x", time=0).error
    np.testing.assert_allclose(one, found.sel(smoother="backward"))


def test_a_smoother_that_ignores_later_data_is_caught(ds):
    faulty = ds.assign(smoothed=ds.smoothed.where(ds.smoother == "genealogy", ds.estimate))
    assert verdicts(faulty, "backward") == {("smoother_rate", "disagrees"), ("smoother_bias", "disagrees")}
    assert ("smoother_bias", "agrees") in verdicts(faulty, "genealogy")


def test_a_dataset_without_smoothers_says_how_to_get_them(ds):
    with pytest.raises(ValueError, match=r"under \[output\]"):
        analysis.smoothed(ds.drop_vars("smoothed"))
