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
    spec = SPEC | {"model": {"name": "finite_state"}, "data": {"steps": 5, "records": 41}}
    assert "variance_if_ordered" not in run(spec, tmp_path)
    spec |= {"data": {"steps": 5, "records": 2}, "replicas": 250, "grid": {"N": 1000}}
    assert run(spec, tmp_path).variance_if_ordered.isel(record=[0, 1]).notnull().all()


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
