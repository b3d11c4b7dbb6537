"""The variances of the other orders, from a spec to the verdicts."""

import numpy as np
import pytest

import analysis
import sweeps

SPEC = {
    "replicas": 30,
    "model": {"name": "local_level"},
    "data": {"values": [0.3, 1.0, 0.2]},
    "grid": {"N": 50},
}


def run(spec, path):
    return sweeps.run(spec, path / "s.zarr", workers=0, progress=False).load()


def test_the_default_law_gets_the_other_orders_variances_and_no_verdict(tmp_path):
    given = run(SPEC, tmp_path)
    assert given.asymptotic_variance.isel(time=-1).isnull().all() and "variance_onset" not in given
    assert np.isnan(analysis.clt(given).expected).all()
    orders = given.reference_order.values.tolist()
    grown = run(SPEC | {"grid": {"N": 50, "order": ["given", *orders]}}, tmp_path)
    for order in orders:
        for suffix in ("", "_log_likelihood"):
            reference = given[f"variance_if_ordered{suffix}"].sel(reference_order=order)
            np.testing.assert_allclose(
                grown[f"asymptotic_variance{suffix}"].sel(order=order), reference, equal_nan=False
            )
    assert grown.variance_if_ordered.sel(order=orders).isnull().all()


def test_a_sweep_gets_them_once_it_has_grown_enough_to_afford_them(tmp_path):
    spec = SPEC | {"model": {"name": "finite_state"}, "data": {"steps": 70, "records": 3}}

    def computed(spec):
        ds = run(spec | {"output": {"times": "last"}}, tmp_path)
        assert (ds.if_ordered_status == 1).all()
        return ds.variance_if_ordered.isel(statistic=0, reference_order=0).notnull().values.ravel().tolist()

    assert computed(spec) == [True, True, False]
    assert computed(spec | {"replicas": 50, "grid": {"N": 5000}}) == [True] * 3


@pytest.mark.parametrize(
    "growth", [{"data": {"steps": 4, "records": 4}}, {"points": {"values": {"initial_mean": [0, 1, 2]}}}]
)
def test_what_a_store_holds_does_not_depend_on_how_it_grew(tmp_path, growth):
    small = SPEC | {"replicas": 2, "data": {"steps": 4}, "points": {"values": {"initial_mean": [0]}}}
    large, parts = small | growth, [tmp_path / "1.zarr", tmp_path / "2.zarr"]
    for spec, k in [(small, 1), (large, 1), (large, 2)]:
        sweeps.run(spec, parts[k - 1], part=f"{k}/2", workers=0, progress=False)
    grown, fresh = sweeps.merge(parts, tmp_path / "merged.zarr"), run(large, tmp_path)
    assert (grown.if_ordered_status == 1).all()
    assert grown.drop_vars("seconds").equals(fresh.drop_vars("seconds"))


@pytest.mark.parametrize("order", ["shuffled", "sorted"])
def test_a_limit_that_is_neared_slowly_gets_no_wrong_verdict(tmp_path, order):
    model = {"name": "poisson_hmm", "transition": [[0.999, 0.001], [0.001, 0.999]], "rates": [10, 10.7]}
    spec = {"replicas": 2000, "model": model, "data": {"values": [9, 11, 10, 12, 10, 8] * 5}}
    spec |= {"grid": {"N": [25, 100], "law": "stratified", "order": order}, "output": {"times": "last"}}
    ds = run(spec, tmp_path)

    def verdicts(ds, name):
        return {check.verdict for check in analysis.checks(ds) if check.name == name}

    without = ds.drop_vars(["variance_onset", "variance_onset_log_likelihood"])
    assert "disagrees" in verdicts(without, "clt_variance")
    assert "disagrees" not in verdicts(ds, "clt_variance") | verdicts(ds, "rate")
    assert verdicts(ds, "bias") == verdicts(without, "bias")
