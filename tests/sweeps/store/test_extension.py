"""A store that has grown equals one made in one go, wherever its growth is cut short."""

import shutil

import numpy as np
import pandas as pd
import pytest

import sweeps
from sweeps.running import load, run_sweep

THEORY = {"output": {"theory": True}}
GIVEN = {"data": {"steps": None, "values": [0.3, float("nan"), -1.2]}}
CONTINUOUS = {
    "model": {"name": "ou_arctan", "state_variance": None, "observation_variance": None},
    "data": {"steps": None, "horizon": 0.5, "resolution": 32},
    "grid": {"N": [4], "M": [2]},
}
REFERENCE = {"reference": {"N": 6000, "replicas": 3}}

# What the first spec changes of the base, and what the second changes of the first.
GROWTH = {
    "replicas": ({}, {"replicas": 11}),
    "records": (THEORY, {"data": {"records": 3}}),
    "axis values": (THEORY | GIVEN, {"grid": {"N": [3, 5000, 8], "law": ["bernoulli", "systematic"]}}),
    "a rule among numbers": (
        {"grid": {"period": [1, "never"], "bandwidth": 0}},
        {"grid": {"period": ["log(N)", 1, "never"], "bandwidth": [0, "N^-1/2"]}},
    ),
    "a model's parameter": (
        THEORY | REFERENCE | {"grid": {"model": {"state_variance": [2]}}},
        {"grid": {"model": {"state_variance": [0.25, 2.0]}}},
    ),
    "clouds": (
        {"grid": {"N": [8]}, "output": {"clouds": [1, 3]}},
        {"replicas": 5, "grid": {"N": [600, 8], "law": ["systematic", "poisson"]}},
    ),
    "continuous time": (
        CONTINUOUS | THEORY,
        {"replicas": 5, "data": {"records": 2}, "grid": {"N": [4, 16], "M": ["N^1/2", 2]}},
    ),
    "a reference and theory": ({}, REFERENCE | THEORY),
    "new axes of options": (
        THEORY | {"output": {"theory": True, "clouds": [1]}, "grid": {"N": [8]}},
        {
            "grid": {
                "ess_threshold": [0.5, 1],
                "start": [{"initial_mean": 2}, "model"],
                "bandwidth": [0, "N^-1"],
            }
        },
    ),
    "a new axis of a parameter": (
        THEORY | GIVEN | {"reference": {"N": 50}, "grid": {"N": [8]}},
        {"model": {"state_variance": 9.0}, "grid": {"model": {"state_variance": [2, 0.5]}}},
    ),
    "a new axis in continuous time": (CONTINUOUS | THEORY, {"grid": {"scheme": ["heun", "euler"]}}),
    "a larger reference": ({"reference": {"N": 50}}, {"reference": {"N": 60, "replicas": 20}}),
}
INTERRUPTED = {
    "creation": (None, GIVEN),
    "replicas, records, a rule, a parameter and a reference": (
        {"data": {"steps": 2}, "grid": {"N": [5000], "model": {"state_variance": [2]}}},
        REFERENCE
        | {"replicas": 5, "data": {"records": 2}}
        | {"grid": {"period": "log(N)", "model": {"state_variance": [1]}}},
    ),
    "clouds": (GIVEN | {"grid": {"N": [8]}, "output": {"clouds": [1]}}, {"grid": {"N": [8, 20]}}),
    "continuous time": (CONTINUOUS, {"grid": {"M": [2, "N"]}}),
}


def finish(spec, store):
    return run_sweep(*load(spec, store), {"workers": 0}, verify=False, retry_failed=False, progress=False)


@pytest.mark.parametrize("case", GROWTH)
def test_a_grown_store_equals_one_made_in_one_go(case, spec, run, store, tmp_path, assert_same):
    first, growth = GROWTH[case]
    before = run(spec(first))
    outcome = finish(spec(first, growth), store)
    grown = sweeps.open(store).load()

    assert_same(grown, run(spec(first, growth), tmp_path / "whole.zarr"))
    assert grown.status.all()
    assert (outcome.already_done, outcome.computed) == (
        before.status.size,
        grown.status.size - before.status.size,
    )
    # A replica that had been run again would have another CPU time.
    first_part = {dim: slice(before.sizes[dim]) if dim in before.dims else 0 for dim in grown.seconds.dims}
    np.testing.assert_array_equal(grown.seconds.isel(first_part), before.seconds)


@pytest.mark.usefixtures("small_chunks")
def test_growth_across_the_edges_of_chunks(spec, run, store, tmp_path, assert_same):
    run(spec(replicas=5, data={"records": 2}))
    larger = spec(replicas=10, data={"records": 3}, grid={"N": [8, 20, 5000]})
    assert_same(run(larger), run(larger, tmp_path / "whole.zarr"))
    assert len(list(store.glob("status/c.*"))) > 20


@pytest.mark.parametrize("case", INTERRUPTED)
def test_a_kill_at_any_write_loses_and_mixes_nothing(case, spec, run, store, kills, files):
    first, growth = INTERRUPTED[case]
    before = run(spec(first)) if first else None
    larger = spec(first or {}, growth)
    with kills(store) as copies:
        after = run(larger)

    def values(path):
        held = files(path).items()
        return {file: raw for file, raw in held if file.parts[0] not in ("seconds", "zarr.json")}

    seen = set()
    for copy in copies:
        if copy.exists():
            left = sweeps.open(copy).load()
            committed = before is None or left.sizes != before.sizes
            expected, done = after if committed else before, left.status != 0
            seen.add(committed)
            assert left.coords.equals(expected.coords)
            for name in {"estimate", "log_likelihood", "population", "ess"}:
                assert left[name].where(done).equals(expected[name].where(done))
            assert done.sum() >= (before.status.size if before else 0)
        finish(larger, copy)
        assert values(copy) == values(store)
        assert list(copy.parent.iterdir()) == [copy]
        shutil.rmtree(copy)
    assert seen == ({False, True} if first else {True})


def test_an_extension_that_was_cut_short_leaves_nothing_in_another(
    spec, run, store, tmp_path, kills, assert_same
):
    run(spec())
    with kills(store) as copies:
        run(spec(replicas=9, grid={"N": [8, 5000, 30], "period": [1, "log(N)"]}))
    root = (copies[0] / "zarr.json").read_bytes()
    uncommitted = [copy for copy in copies if (copy / "zarr.json").read_bytes() == root]
    other = spec(replicas=5, grid={"N": [8, 5000, 40], "period": [1, 2]})
    assert_same(run(other, uncommitted[-1]), run(other, tmp_path / "whole.zarr"))


def test_a_smaller_spec_deletes_nothing(spec, run):
    whole = run(spec(THEORY, REFERENCE, data={"records": 2}, grid={"law": ["systematic", "residual"]}))
    assert run(spec(replicas=1, grid={"N": [5000]})).equals(whole)


def test_cells_that_no_spec_has_asked_for_stay_pending(spec, run):
    run(spec(grid={"N": [8]}))
    ds = run(spec(replicas=2, grid={"N": [20], "law": "residual"})).squeeze(["period", "record"])
    assert (ds.status == 1).sum("replica").values.tolist() == [[4, 0], [0, 2]]
    assert (ds.estimate.isnull() == (ds.status == 0)).all()
    assert ((ds.population == -1) == (ds.status == 0)).all()


@pytest.mark.parametrize("times", [[0, 1, 2], np.array(["2024-01-01", "2024-01-02", "2024-01-03"], "M8[ns]")])
def test_a_shorter_series_joins_those_that_are_kept_at_their_last_row(
    times, spec, run, tmp_path, assert_same
):
    long = pd.DataFrame({"y": [0.1, 0.2, 0.3]}, pd.Index(times, name="time"))
    first = spec(output={"times": "last"}) | {"data": {"values": {"a": long}}}
    both = first | {"data": {"values": {"a": long, "b": long[:2]}}}
    before, grown = run(first), run(both)
    assert grown.time.values.tolist() == ["last"]
    np.testing.assert_array_equal(grown.seconds.isel(record=[0]), before.seconds)
    assert_same(grown, run(both, tmp_path / "fresh.zarr"))
