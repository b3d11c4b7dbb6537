"""A selection, with or without `drop`, is measured against the same truth and gets no other verdict."""

import numpy as np
import pytest

import analysis
import sweeps

DISCRETE = {
    "model": {"name": "local_level"},
    "data": {"values": [0.3, -0.2, 0.5]},
    "grid": {"N": [100, 400], "law": ["multinomial", "poisson"], "start": ["model", {"initial_mean": 2}]},
    "output": {"quantiles": [0.5], "covariances": True},
}
REGULARISED = DISCRETE | {
    "grid": {"N": [100, 400], "bandwidth": [0, 1.0], "period": [1, "never"]},
    "output": {},
}
CONTINUOUS = {
    "model": {"name": "kalman_bucy", "observation_matrix": 3.0},
    "data": {"horizon": 1.0, "resolution": 256},
    "grid": {"N": [64, 256], "M": [2, "N^1/2"], "law": "poisson"},
    "output": {"times": [0.3, 1.0]},
}


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    specs = {"discrete": DISCRETE, "regularised": REGULARISED, "continuous": CONTINUOUS}
    folder = tmp_path_factory.mktemp("stores")
    return {
        name: sweeps.run(spec | {"replicas": 300}, folder / f"{name}.zarr", workers=0, progress=False).load()
        for name, spec in specs.items()
    }


@pytest.mark.parametrize(
    ("store", "dim", "position"),
    [
        ("discrete", "start", 0),
        ("discrete", "start", 1),
        ("discrete", "law", 1),
        ("discrete", "time", 1),
        ("discrete", "statistic", 2),
        ("discrete", "other_statistic", 0),
        ("regularised", "bandwidth", 1),
        ("regularised", "period", 1),
        ("continuous", "M", 0),
        ("continuous", "M", 1),
        ("continuous", "law", 0),
        ("continuous", "time", 0),
    ],
)
def test_dropping_a_label_changes_no_error_and_no_expectation(stores, store, dim, position):
    kept, dropped = (stores[store].isel({dim: position}, drop=drop) for drop in (False, True))
    np.testing.assert_array_equal(analysis.errors(dropped).error, analysis.errors(kept).error)

    def numbers(ds):
        found = [check for check in analysis.checks(ds) if np.isfinite(check.measured)]
        return {(c.name, round(c.measured, 9), round(c.expected, 9)): c.verdict for c in found}

    # A check may need the label and be left out, or lose its power, but none is new and none blames more.
    with_label, without = numbers(kept), numbers(dropped)
    assert without and {key[:2] for key in without} <= {key[:2] for key in with_label}
    assert all(verdict != "disagrees" for verdict in without.values())
    if dim != "time":
        assert without.keys() <= with_label.keys()


def test_a_wrong_start_keeps_its_own_filter(stores):
    ds = stores["discrete"].isel(start=1, drop=True).sel(law="multinomial", statistic="x", time=2)
    rmse = np.sqrt(((ds.estimate - ds.exact_from_start) ** 2).mean(["record", "replica"]))
    np.testing.assert_allclose(analysis.errors(ds, statistic="x").error.squeeze(), rmse.squeeze())
    with pytest.raises(ValueError, match="which `start`"):
        analysis.errors(ds.drop_vars("exact_from_start"))


def test_the_only_label_of_an_axis_is_not_taken_for_the_default(stores):
    found = analysis.checks(stores["continuous"].squeeze(drop=True))
    assert "population_martingale" in {check.name for check in found}
