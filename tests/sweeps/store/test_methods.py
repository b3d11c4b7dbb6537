"""`method` as an axis: each filter is run once, with the bits that it has alone, however the store grew."""

import json

import numpy as np
import pytest

import sweeps
from sweeps.cli import app
from sweeps.errors import SweepError

CONTINUOUS = {
    "seed": 2,
    "replicas": 3,
    "model": {"name": "ou_arctan"},
    "data": {"horizon": 1.0, "resolution": 64},
    "output": {"theory": False, "clouds": [1]},
}
LAWS = ["multinomial", "bernoulli"]
MINE = """import numpy as np


def noise(rng, model, y, N, width=1, fails=False):
    assert type(width) is int and not fails
    return {"x": width * rng.normal(size=len(y))}
"""


def noise(rng, model, y, N, width=1):
    return {"x": width * rng.normal(size=len(y))}


@pytest.fixture
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MINE)
    return "mine.py:noise"


def continuous(method, **grid):
    where = {"grid": {"N": 20, "M": 4} | grid | {"method": method}}
    return CONTINUOUS | (
        {"method": method, "grid": {"N": 20, "M": 4} | grid} if isinstance(method, str) else where
    )


def same(a, b, names=("estimate", "log_likelihood", "status")):
    for name in names:
        np.testing.assert_array_equal(a[name].squeeze(), b[name].squeeze())


def test_each_filter_is_run_once_and_has_the_bits_that_it_has_alone(run, tmp_path, capsys):
    whole = continuous(["kushner", "zakai", "moran"], law=LAWS, substeps=[1, 2])
    ds = run(whole, tmp_path / "all", verify=True)
    assert (ds.status == 1).all() and len(np.unique(ds.seconds.isel(replica=0))) == 2 + 2 + 1
    for method, own in {"kushner": {"law": LAWS}, "zakai": {"substeps": [1, 2]}, "moran": {}}.items():
        alone = run(continuous(method, **own), tmp_path / method)
        cell = ds.loc[{"method": method}].isel({dim: -1 for dim in ("law", "substeps") if dim not in own})
        same(cell.isel(particle=slice(20)), alone.isel(particle=slice(20)), ("estimate", "cloud"))
    assert ds.mass.notnull().all(ds.mass.dims[2:]).values.tolist() == [[False, True, False]]
    run(whole, tmp_path / "all", verify=True)
    assert "0 damaged chunks" in capsys.readouterr().err.splitlines()[-1]


def test_a_store_gains_the_axis_and_a_new_law_runs_nothing_again(run, store, tmp_path):
    reference = {"reference": {"N": 50, "M": 4, "replicas": 2}}
    old = run(continuous("zakai") | reference, store).load()
    run(continuous(["kushner", "zakai"], law=LAWS[1]) | reference, store)
    ds = run(continuous(["kushner", "zakai"], law=LAWS) | reference, store, verify=True)
    assert ds.method.values.tolist() == ["zakai", "kushner"] and ds.law.values.tolist() == LAWS[::-1]
    for law in LAWS:
        same(
            ds.loc[{"method": "zakai", "law": law}],
            old,
            ("seconds", "estimate", "mass", "cloud", "reference"),
        )
    same(ds.loc[{"method": "kushner", "law": LAWS}], run(continuous("kushner", law=LAWS), tmp_path / "alone"))
    more = run(continuous("zakai") | {"replicas": 4}, store)  # the first spec still extends it
    assert more.sizes["law"] == 2 and (more.status.loc[{"method": "zakai"}] == 1).all()


def test_a_function_has_the_same_bits_however_it_is_given(spec, run, tmp_path, mine):
    alone = run(spec(method=noise), tmp_path / "alone")
    ds = run(spec(grid={"method": ["discrete", mine], "width": [2, 1], "law": LAWS}), tmp_path / "swept")
    same(ds.loc[{"method": mine, "width": 1, "law": LAWS[1]}], alone)
    same(ds.loc[{"method": "discrete", "width": 1}], run(spec(grid={"law": LAWS}), tmp_path / "ours"))
    grown = run(spec(grid={"method": noise, "width": 2}), tmp_path / "alone")
    assert grown.width.values.tolist() == [1, 2]
    same(grown, ds.loc[{"method": mine, "width": [1, 2], "law": LAWS[0]}])


def test_parts_merge_and_an_export_repeats_them(spec, run, tmp_path, mine, capsys):
    grid = {"N": [8, 9], "method": ["discrete", mine, noise], "width": [1, 3], "law": LAWS}
    whole = run(spec(grid=grid), tmp_path / "whole")
    for k in (1, 2):
        run(spec(grid=grid), tmp_path / f"part{k}", part=f"{k}/2")
    same(sweeps.merge([tmp_path / "part1", tmp_path / "part2"], tmp_path / "merged"), whole)
    exported = sweeps.export(tmp_path / "merged", tmp_path / "folder")
    assert run(exported, tmp_path / "again").estimate.equals(whole.estimate)
    capsys.readouterr()
    app(["run", str(exported), "--dry-run"], standalone_mode=False)
    app(["status", str(tmp_path / "merged")], standalone_mode=False)
    said = " ".join(capsys.readouterr().out.split())
    assert "cells 12 replicas to run 48 of 48" in said and "done 48 100.0%" in said


def test_a_changed_function_is_refused_and_an_exception_costs_only_its_cell(spec, run, store, tmp_path, mine):
    chosen = spec(grid={"N": 8, "method": ["discrete", mine], "fails": [False, True], "law": LAWS})
    for again in (False, True):
        with pytest.raises(
            SweepError, match=r"^4 replicas failed(?s:.*)mine.py:noise raised AssertionError on line 5"
        ):
            run(chosen, store, retry_failed=again)
    ds = sweeps.open(store)
    assert (ds.status == 4).sum() == 8 and len(json.loads(ds.attrs["failures"])) == 1
    (tmp_path / "mine.py").write_text(MINE.replace("width * ", ""))
    with pytest.raises(SweepError, match=r"the code of mine.py:noise has changed"):
        run(chosen, store)


def jittered(rng, model, y, N, jitter=0.0):
    return {"x": rng.normal(size=len(y)) + jitter * np.random.default_rng().normal()}


def timed(rng, model, y, N, time=0, state_variance=1):
    return {"x": y}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"method": "discrete", "grid": {"method": "discrete"}}, r"is given under \[grid\] too"),
        ({"method": ["discrete"]}, r"belongs under \[grid\]"),
        ({"grid": {"method": ["discrete", "Discrete"]}}, "is given twice"),
        ({"grid": {"method": ["discrete", noise], "M": 4}}, "none of the methods has a use for it"),
        ({"grid": {"method": noise, "widht": 2}}, 'did you mean "width"'),
        (
            {"grid": {"method": jittered, "jitter": [0, 1]}},
            "jittered draws from something other than its rng",
        ),
        ({"grid": {"method": timed, "time": 2}}, "that name is taken"),
        (
            {"grid": {"method": timed, "state_variance": 2, "model": {"state_variance": 1}}},
            "has that name too",
        ),
    ],
)
def test_refusals_leave_no_store(changes, words, spec, run, store):
    with pytest.raises(SweepError, match=words):
        run(spec(changes), store)
    assert not store.exists()
