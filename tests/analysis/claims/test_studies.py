"""The checks on real runs: the studies with few replicas, and faults planted in the engine."""

import tomllib
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest

import analysis
import sweeps
from analysis.claims import rows_of
from analysis.data.sweep import Sweep
from bips_core.laws import LAWS

STUDIES = files("sweeps") / "studies"
CLAIMS = {
    "bias": {"exact_bias"},
    "cdf": {"cdf_rate", "covariance"},
    "clt": {"clt_variance", "covariance", "normality"},
    "conditional": {"variance_saved"},
    "counter-example": {"population_variance"},
    "earthquakes": {"rate", "clt_variance"},
    "genetic": {"rate", "clt_variance"},
    "likelihood": {"unbiased_likelihood"},
    "lp": {"rate", "rate_l1", "rate_l4"},
    "mean-field": {"rate"},
    "methods": {"rate", "discretisation_rate"},
    "moran-bias": {"bias_rate"},
    "nile": {"rate", "clt_variance"},
    "orders": {"rate", "clt_variance"},
    "ou-arctan": {"clt_variance"},
    "paths": {"path_variance", "path_bias"},
    "population": {"population_martingale", "population_bound", "extinction"},
    "rate-vector": {"rate"},
    "regularisation": {"regularisation", "rate"},
    "single-run": {"single_run_variance"},
    "smoothing": {"smoother_rate", "smoother_bias"},
    "sqmc": {"rate", "unbiased_likelihood"},
    "stability": {"stability", "forgetting"},
    "stability-continuous": {"forgetting"},
    "tails": {"tail_probability", "tail_rate"},
    "uniform": {"uniform_in_time"},
    "uniform-continuous": {"uniform_in_time"},
}


# The cheapest of a study's cells that can decide its claims, and about how many replicas that takes. A study
# that is not here is too long to decide in a test, so its precision at full size is predicted instead.
DECIDED_BY = {
    "bias": (500_000, {"N": 4}),
    "cdf": (1250, {"N": [200, 1600]}),
    "clt": (1250, {"N": 250, "law": "multinomial", "period": 1}),
    "conditional": (1250, {"N": 300, "mutation": ["plain", "conditional"]}),
    "counter-example": (1500, {"N": 500}),
    "likelihood": (12_500, {"law": "multinomial", "period": 1}),
    "lp": (30, {"N": [100, 1000], "law": "systematic"}),
    "methods": (24, {"N": [256, 1024], "law": "systematic"}),
    "orders": (2000, {"N": [125, 2000], "law": "systematic", "order": "sorted"}),
    "paths": (750, {"N": 250}),
    "population": (5000, {"N": 40, "law": "poisson"}),
    "regularisation": (300, {"N": [25, 100, 4000]}),
    "single-run": (250, {"N": 400, "law": "multinomial", "period": 1}),
    "sqmc": (125, {"N": [64, 256]}),
    "stability": (200, {"N": 250}),
    "tails": (125_000, {"N": [20, 40]}),
    "uniform": (30, {"N": 400, "period": 1}),
    "uniform-continuous": (10, {"N": 250}),
}


def study(name):
    spec = tomllib.loads((STUDIES / f"{name}.toml").read_text("utf-8"))
    if "file" in spec["data"]:
        spec["data"]["file"] = str(STUDIES / spec["data"]["file"])
    return spec


def decided(checks):
    return {check.name for check in checks if check.verdict in ("agrees", "faster")}


def undecided_by_running(claims, spec, replicas, store):
    """Those that stay inconclusive, although the replicas are doubled up to the study's own."""
    while True:
        ds = sweeps.run(spec | {"replicas": replicas}, store, workers=0)
        left = claims - decided(analysis.checks(ds.load()))
        if not left or replicas == spec["replicas"]:
            return left
        replicas = min(2 * replicas, spec["replicas"])


def undecided_by_prediction(claims, ds, replicas):
    """Those that lack more than replicas, or whose intervals would overflow the margin with so many."""
    shrinking = np.sqrt(ds.sizes["replica"] / replicas)
    return claims - {
        row.check.name
        for row in rows_of(Sweep(ds))
        if "would decide it" in row.check.note
        and (row.check.high - row.check.low) / 2 * shrinking < row.basis.claim.margin
    }


@pytest.mark.parametrize("name", CLAIMS)
def test_a_study_decides_its_claims(name, tmp_path):
    whole, spec = study(name), study(name)
    spec["replicas"] = max(30, spec["replicas"] // 50)
    if "records" in spec["data"]:
        spec["data"]["records"] = 2
    ds = sweeps.run(spec, tmp_path / "study.zarr", workers=0).load()
    found = analysis.checks(ds)
    assert CLAIMS[name] <= {check.name for check in found if np.isfinite(check.measured)}
    if (left := CLAIMS[name] - decided(found)) and name in DECIDED_BY:
        replicas, cells = DECIDED_BY[name]
        whole["grid"] |= cells
        left = undecided_by_running(left, whole, replicas, tmp_path / "cells.zarr")
    elif left:
        left = undecided_by_prediction(left, ds, whole["replicas"])
    assert not left, "these claims are inconclusive"
    # The studies have thousands of checks, so one may disagree by chance. A fault would only grow clearer.
    if any(check.verdict == "disagrees" for check in found):
        ds = sweeps.run(spec | {"replicas": 4 * spec["replicas"]}, tmp_path / "study.zarr", workers=0)
        assert [check for check in analysis.checks(ds.load()) if check.verdict == "disagrees"] == []


def test_a_study_with_too_few_replicas_is_found_out(tmp_path):
    spec = study("clt") | {"replicas": 100}
    spec["grid"] |= DECIDED_BY["clt"][1]
    claims, store = {"clt_variance"}, tmp_path / "small.zarr"
    assert undecided_by_running(claims, spec, 50, store) == claims
    ds = sweeps.open(store)
    assert undecided_by_prediction(claims, ds, 100) == claims and not undecided_by_prediction(
        claims, ds, 2500
    )


def tempered(rng, weights, bounds, scales, sizes):
    """Biased: offspring in proportion to the weights' square roots."""
    roots = np.sqrt(weights)
    return LAWS["systematic"].offspring(
        rng, roots, bounds, sizes / np.add.reduceat(roots, bounds[:-1]), sizes
    )


@pytest.mark.parametrize(
    ("offspring", "caught", "spared"),
    [
        (tempered, {"rate", "bias", "unbiased_likelihood"}, set()),
        (LAWS["poisson"].offspring, {"clt_variance", "population_bound"}, {"bias", "unbiased_likelihood"}),
    ],
    ids=["biased", "unbiased but too noisy"],
)
def test_a_faulty_law_is_caught(offspring, caught, spared, tmp_path, monkeypatch):
    spec = study("clt") | {"replicas": 500, "grid": {"N": [250, 1000], "law": "bernoulli"}}
    sound = sweeps.run(spec, tmp_path / "sound.zarr", workers=0)
    # A law that is replaced counts as the user's own, so its results go under Bernoulli's exact answers.
    monkeypatch.setitem(LAWS, "bernoulli", replace(LAWS["bernoulli"], offspring=offspring))
    faulty = sweeps.run(spec, tmp_path / "fault.zarr", workers=0)
    found = analysis.checks(
        sound.assign(faulty.drop_vars(n for n in faulty if "replica" not in faulty[n].dims))
    )
    failed = {check.name for check in found if check.verdict == "disagrees"}
    assert caught <= failed and not spared & failed


def test_zakai_tracks_the_tennis_ball_better_than_the_prior_and_stays_under_the_cap(tmp_path):
    spec = study("tennis-ball-zakai") | {"replicas": 2}
    spec["grid"]["N"] = 160
    ds = sweeps.run(spec, tmp_path / "ball.zarr", workers=0).load()
    assert (ds.status == 1).all()
    place = ["x[0]", "x[1]", "x[2]"]
    true = ds.signal.isel(data_time=-1).sel(coordinate=place).rename(coordinate="statistic")
    squares = ((ds.estimate.isel(time=-1).sel(statistic=place) - true) ** 2).sum("statistic")
    assert squares.sel(gain=1).mean() < squares.sel(gain=0).mean()
