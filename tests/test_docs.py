"""The examples in the manual run and print what it shows, and its links lead somewhere.

scripts/manual/outputs.py says how a page is run.
"""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import sweeps
from scripts.manual.outputs import BLOCK, FIGURE, TIMED, run_page, stale_outputs
from scripts.manual.pages import PAGES, ROOT

RUNS = re.compile(r"^```(python|console|toml)$", re.MULTILINE)


@pytest.mark.parametrize(
    "name", [name for name, page in PAGES.items() if RUNS.search(page.read_text("utf-8"))]
)
def test_examples_run_and_print_what_is_shown(name, tmp_path):
    shown = PAGES[name].read_text("utf-8")
    assert stale_outputs(shown, run_page(shown, tmp_path)) == [], f"run python -m scripts.manual {name}"
    if "savefig" in shown:
        assert all((tmp_path / figure).exists() for figure in FIGURE.findall(shown))


@pytest.mark.parametrize(
    ("fresh", "timed", "is_stale"),
    [
        ("slope -0.501 agrees in 4.1 ms", False, False),
        ("slope -0.6 agrees in 3 s", False, True),
        ("slope 0.5 agrees in 3 s", False, True),
        ("slope -0.5 disagrees in 3 s", False, True),
        ("agrees in 3 s slope -0.6", True, False),
        ("slope -0.5 disagrees in 3 s", True, True),
    ],
)
def test_an_output_is_stale_if_more_than_its_timings_changed(fresh, timed, is_stale):
    old, new = (f"{TIMED * timed}\n```text\n{text}\n```\n" for text in ("slope -0.5 agrees in 3 s", fresh))
    assert bool(stale_outputs(old, new)) == is_stale


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    prose = BLOCK.sub("", PAGES[name].read_text("utf-8"))
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = PAGES[name].parent / file if file else PAGES[name]
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_readme_lists_every_page():
    readme = PAGES["README.md"].read_text("utf-8")
    assert [name for name in PAGES if f"({name})" not in readme] == ["README.md"]


def test_the_example_model_gets_its_exact_answers(tmp_path, monkeypatch, case):
    monkeypatch.chdir(ROOT / "examples")
    spec = tomllib.loads(Path("growth.toml").read_text())
    small = {"replicas": 200, "grid": {"N": 2000, "law": "multinomial"}, "output": {"times": "last"}}
    ds = sweeps.run(spec | small, tmp_path / "growth.zarr", workers=0).squeeze()
    case.assert_mean(ds.estimate.values, ds.exact.values)
    case.assert_variance(ds.estimate.values, 2000, ds.asymptotic_variance.values)


def test_the_example_laws_are_the_best_and_the_worst(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT / "examples")
    spec = tomllib.loads(Path("laws.toml").read_text())
    spec["grid"]["N"] = 100
    ds = sweeps.run(spec | {"replicas": 2000}, tmp_path / "laws.zarr", workers=0).squeeze()
    ranked = ds.law.sortby(ds.estimate.sel(statistic="x").var("replica")).values
    assert (ranked[0], ranked[-1]) == ("my_laws.py:sorted_systematic", "my_laws.py:geometric")
    assert ds.attrs["warnings"] == "[]"


def test_the_example_epidemic_prefers_the_parameters_that_made_its_data(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT / "examples")
    spec = tomllib.loads(Path("epidemic.toml").read_text())
    points = {"values": {"beta": [0.4, 0.45, 0.52, 0.45], "effect": [0.8, 0.8, 0.8, 1.2]}}
    small = {"replicas": 8, "grid": {"N": 300}, "points": points}
    ds = sweeps.run(spec | small, tmp_path / "epidemic.zarr", workers=0).squeeze()
    assert ds.record_name.values.tolist() == ["north", "river", "coast"] and ds.attrs["warnings"] == "[]"
    assert ds.log_likelihood.mean("replica").sum("record").argmax("point") == 1


def test_the_example_outbreak_has_bands_around_its_hidden_path(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT / "examples")
    spec = tomllib.loads(Path("outbreak.toml").read_text())
    small = {"replicas": 2, "data": spec["data"] | {"records": 12}, "grid": {"N": 2000}}
    ds = sweeps.run(spec | small, tmp_path / "outbreak.zarr", workers=0).squeeze()
    low, high = (ds.estimate.sel(statistic=f"quantile(I, {p})", replica=0).values for p in (0.05, 0.95))
    hidden = ds.signal.sel(coordinate="I").values
    shares = ((low <= hidden) & (hidden <= high)).mean(axis=1)  # a band of whole numbers holds 90% or more
    assert 0.9 - 3 * shares.std() / 12**0.5 < shares.mean() < 1 and (ds.likelihood_excess[0] == 0)


def test_the_example_with_leverage_has_its_exact_likelihood(tmp_path, monkeypatch, case):
    monkeypatch.chdir(ROOT / "examples")
    spec = tomllib.loads(Path("leverage.toml").read_text())
    small = {"data": {"steps": 12}, "grid": {"N": 500, "model": {"rho": [-0.8, 0.0]}}}
    ds = sweeps.run(spec | small, tmp_path / "leverage.zarr", workers=0).squeeze()
    case.assert_mean(
        np.exp(ds.log_likelihood - ds.exact_log_likelihood).transpose("replica", ...).values, 1.0
    )
    case.assert_mean(ds.estimate.transpose("replica", ...).values, ds.exact.values)
    assert abs(ds.exact.sel(statistic="x").diff("rho")) > 0.01
