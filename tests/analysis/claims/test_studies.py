"""The checks on real runs: the discrete-time studies with few replicas, and faults planted in the engine."""

import tomllib
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest

import analysis
import sweeps
from bips_core.laws import LAWS

STUDIES = files("sweeps") / "studies"
CLAIMS = {
    "bias": {"exact_bias"},
    "cdf": {"cdf_rate", "covariance"},
    "clt": {"clt_variance", "covariance", "normality"},
    "conditional": {"variance_saved"},
    "counter-example": {"population_variance"},
    "earthquakes": {"rate", "clt_variance"},
    "likelihood": {"unbiased_likelihood"},
    "lp": {"rate", "rate_l1", "rate_l4"},
    "nile": {"rate", "clt_variance"},
    "orders": {"rate", "clt_variance"},
    "paths": {"path_variance", "path_bias"},
    "population": {"population_martingale", "population_bound", "extinction"},
    "regularisation": {"regularisation", "rate"},
    "single-run": {"single_run_variance"},
    "smoothing": {"smoother_rate", "smoother_bias"},
    "sqmc": {"rate", "unbiased_likelihood"},
    "stability": {"stability", "forgetting"},
    "tails": {"tail_probability", "tail_rate"},
    "uniform": {"uniform_in_time"},
}


def study(name):
    spec = tomllib.loads((STUDIES / f"{name}.toml").read_text("utf-8"))
    if "file" in spec["data"]:
        spec["data"]["file"] = str(STUDIES / spec["data"]["file"])
    return spec


@pytest.mark.parametrize("name", CLAIMS)
def test_a_study_measures_its_claims(name, tmp_path):
    spec = study(name)
    spec["replicas"] = max(30, spec["replicas"] // 50)
    if "records" in spec["data"]:
        spec["data"]["records"] = 2
    found = analysis.checks(sweeps.run(spec, tmp_path / "study.zarr", workers=0).load())
    assert CLAIMS[name] <= {check.name for check in found if np.isfinite(check.measured)}
    # The studies have thousands of checks, so one may disagree by chance. A fault would only grow clearer.
    if any(check.verdict == "disagrees" for check in found):
        ds = sweeps.run(spec | {"replicas": 4 * spec["replicas"]}, tmp_path / "study.zarr", workers=0)
        assert [check for check in analysis.checks(ds.load()) if check.verdict == "disagrees"] == []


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
