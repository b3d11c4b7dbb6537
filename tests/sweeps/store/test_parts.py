"""Parts of a sweep, and the whole that is merged from them."""

import json
import shutil

import numpy as np
import pytest
from typer.testing import CliRunner

import sweeps
from sweeps.cli import app
from sweeps.store.metadata import own_root
from sweeps.store.store import Store
from sweeps.work import worker

RICH = {
    "replicas": 7,
    "data": {"records": 2},
    "points": {"values": {"state_variance": [0.5, 2.0]}},
    "reference": {"N": 50, "replicas": 2},
    "output": {"theory": True, "clouds": [0, 6]},
}


@pytest.fixture
def parts(run, tmp_path):
    def run_parts(spec, count, numbers=None):
        paths = {k: tmp_path / f"{k}.zarr" for k in numbers or range(1, count + 1)}
        for k, path in paths.items():
            sweeps.run(spec, path, part=f"{k}/{count}", workers=0, progress=False)
        return list(paths.values())

    return run_parts


def test_the_merge_has_an_unbroken_runs_bits_and_nothing_is_computed_twice(
    spec, parts, run, store, tmp_path, assert_same, files
):
    paths = parts(spec(RICH), 3)
    before = [files(path) for path in paths]
    merged, unbroken = sweeps.merge(paths[::-1], store).load(), run(spec(RICH), tmp_path / "unbroken.zarr")
    assert_same(merged, unbroken)
    assert [files(path) for path in paths] == before
    for name in ("status", "exact_status", "asymptotic_status", "reference_status"):
        assert (sum(sweeps.open(path)[name] for path in paths) == 1).all()
    assert merged.exact.attrs == unbroken.exact.attrs
    assert "part" not in merged.attrs
    assert sorted(each["part"] for each in json.loads(merged.attrs["runs"])) == ["1/3", "2/3", "3/3"]
    assert run(spec(RICH), verify=True).seconds.equals(merged.seconds)


def test_series_of_different_lengths_merge_with_their_names(spec, parts, run, store, tmp_path, assert_same):
    (tmp_path / "sites.csv").write_text("site,day,y\na,1,5\na,2,6\na,3,4\nb,2,1\nb,3,0\n")
    data = {"steps": None, "file": str(tmp_path / "sites.csv"), "time_column": "day", "record_column": "site"}
    sites = spec(data=data)
    assert_same(sweeps.merge(parts(sites, 2), store), run(sites, tmp_path / "unbroken.zarr"))


def test_missing_and_unfinished_parts_are_named_and_can_be_added(
    spec, parts, run, store, tmp_path, assert_same, monkeypatch
):
    def interrupt(*_):
        raise KeyboardInterrupt

    twelve = spec(replicas=12, grid={"N": 70_000})
    (first,) = parts(twelve, 3, [1])
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(worker, "run_replicas", interrupt)
        parts(twelve, 3, [2])
    with pytest.raises(
        sweeps.SweepError, match=r"8 replicas are pending.* 2/3 \(unfinished\), 3/3 \(missing\)"
    ):
        sweeps.merge([tmp_path / f"{k}.zarr" for k in (1, 2, 3)], store)
    assert sweeps.open(store).status.equals(sweeps.open(first).status)
    with pytest.raises(sweeps.SweepError, match=r"merge are 3/3 \(missing\)\."):
        sweeps.merge(parts(twelve, 3, [2]), store)
    assert_same(sweeps.merge(parts(twelve, 3, [3]), store), run(twelve, tmp_path / "unbroken.zarr"))


def test_a_merge_killed_before_any_write_shows_only_right_values_and_goes_on(
    spec, parts, store, kills, assert_same
):
    paths = parts(spec(), 2)
    with kills(store) as copies:
        whole = sweeps.merge(paths, store).load()
    assert len(copies) > 8
    for copy in copies:
        if copy.exists():
            ds = sweeps.open(copy)
            assert ds.estimate.where(ds.status == 1).equals(whole.estimate.where(ds.status == 1))
        assert_same(sweeps.merge(paths, copy), whole)


def test_parts_that_have_grown_merge_with_one_cut_into_other_chunks(
    spec, parts, run, store, tmp_path, assert_same, small_chunks
):
    parts(spec(), 2, [1])
    grown = spec(replicas=9, grid={"N": [8, 5000, 30]})
    paths = parts(grown, 2)
    assert len({own_root(path).arrays["status"].chunks for path in paths}) == 2
    assert_same(sweeps.merge(paths, store), run(grown, tmp_path / "unbroken.zarr"))


def test_a_failure_is_kept_until_a_part_mends_it(spec, parts, store, tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(sweeps.SweepError):
        patch.setattr(worker, "run_replicas", lambda *_: 1 / 0)
        parts(spec(), 1)
    with pytest.raises(sweeps.SweepError, match="8 replicas failed"):
        sweeps.merge([tmp_path / "1.zarr"], store)
    assert "ZeroDivisionError" in sweeps.open(store).attrs["failures"]
    sweeps.run(spec(), tmp_path / "1.zarr", part="1/1", workers=0, retry_failed=True)
    assert sweeps.merge([tmp_path / "1.zarr"], store).attrs["failures"] == "[]"


@pytest.mark.parametrize(
    ("changes", "count", "message"),
    [
        ({"seed": 4}, 2, "different specs: seed was 3"),
        ({"replicas": 5}, 2, "different specs: replicas was 4"),
        ({"grid": {"N": [5000, 8]}}, 2, "different specs: grid.N"),
        ({"output": {"theory": True}}, 2, "different specs"),
        ({}, 3, "parts of 2 and of 3"),
    ],
)
def test_parts_that_do_not_belong_together_are_refused(spec, parts, store, changes, count, message):
    with pytest.raises(sweeps.SweepError, match=message):
        sweeps.merge(parts(spec(), 2, [1]) + parts(spec(changes), count, [2]), store)
    assert not store.exists()


def test_nothing_is_merged_into_a_part_or_another_sweep(spec, parts, run, store, tmp_path, files):
    one, two = parts(spec(), 2)
    run(spec(seed=4))
    before = files(tmp_path)
    for sources, into, message in [
        ([one, two], one, "one of the parts"),
        ([one, two], one / "whole.zarr", "one of the parts"),
        ([one], two, "is part 2/2"),
        ([one, two], store, "another sweep"),
        ([one, two, tmp_path / "typo.zarr"], tmp_path / "new.zarr", "no such store"),
        ([one, two], "s3://bucket/x.zarr", "not an address"),
    ]:
        with pytest.raises(sweeps.SweepError, match=message):
            sweeps.merge(sources, into)
    with pytest.raises(sweeps.SweepError, match="is part 1/2; give each part"):
        run(spec(), one, part="2/2")
    assert files(tmp_path) == before


def test_a_damaged_part_or_one_on_other_data_is_refused(spec, parts, store, tmp_path):
    one, two = parts(spec(replicas=4, grid={"N": 70_000}), 2)

    def spoiled(name, change):
        path = shutil.copytree(two, tmp_path / f"spoiled-{name}.zarr")
        opened = Store(path, own_root(path))
        change(opened, name)
        return [one, path]

    with pytest.raises(sweeps.SweepError, match="simulated record 0 differently"):
        sweeps.merge(spoiled("observations", lambda s, name: s.write(name, ..., s.read(name) + 1e-3)), store)
    with pytest.raises(sweeps.SweepError, match=r"spoiled-ess.* missing"):
        sweeps.merge(spoiled("ess", lambda s, name: next((s.path / name).glob("c.*")).unlink()), store)
    assert not store.exists()
    with pytest.raises(sweeps.SweepError, match=r"spoiled-estimate.* lacks results"):
        sweeps.merge(spoiled("estimate", lambda s, name: s.write(name, ..., np.nan)), store)
    assert not sweeps.open(store).status.any()


def test_a_merge_holds_a_few_chunks_at_a_time(spec, parts, store, peak_memory):
    paths = parts(spec(replicas=16_000, data={"steps": 50}, grid={"N": 2}), 2)
    ds, peak = peak_memory(lambda: sweeps.merge(paths, store))
    assert peak < ds.nbytes / 3


@pytest.mark.parametrize("part", ["0/4", "5/4", "2", "/4", "1/0", "-1/4", "1.5/4"])
def test_a_part_is_a_number_from_one_to_the_count(spec, run, part):
    with pytest.raises(sweeps.SweepError, match="give K/N"):
        run(spec(), part=part)


def test_the_commands_name_each_part_and_merge_them(tmp_path, monkeypatch):
    def bips(*arguments):
        result = CliRunner().invoke(app, arguments)
        assert result.exit_code == 0, result.exception
        return result.output

    monkeypatch.chdir(tmp_path)
    (tmp_path / "my.toml").write_text(
        'replicas = 6\nmodel.name = "local_level"\ndata.values = [1]\ngrid.N = 70_000\noutput.theory = false'
    )
    assert "3 of 3" in bips("run", "my.toml", "--part", "2/2", "--dry-run")
    for part in ("1/2", "2/2"):
        assert "ran 3 replicas." in bips("run", "my.toml", "--part", part, "--workers", "0")
    assert "part 1/2, finished" in bips("status", "my.part-1-of-2.zarr")
    assert "holds 6 replicas" in bips("merge", "my.part-1-of-2.zarr", "my.part-2-of-2.zarr", "-o", "my.zarr")


def test_a_part_that_has_grown_merges_with_a_fresh_one_whose_labels_are_in_another_order(
    spec, run, tmp_path, assert_same
):
    small = spec(grid={"N": [5000], "period": [2]}, output={"clouds": [0, 3]})
    large, parts = small | {"grid": {"N": [8, 5000], "period": [1, 3, 2]}}, [tmp_path / "1", tmp_path / "2"]
    for chosen, k in [(small, 1), (large, 1), (large, 2)]:
        run(chosen, parts[k - 1], part=f"{k}/2")
    assert_same(sweeps.merge(parts, tmp_path / "merged").load(), run(large))
