"""What would mix two sweeps, or harm what is not ours, is refused and changes nothing."""

import json
import re
import shutil
from types import SimpleNamespace

import pytest
import xarray as xr

import sweeps
from sweeps import SweepError

MODEL = """
import bips_core
from step import STEP

class Walk(bips_core.Model):
    def initial(self, rng, n):
        return rng.standard_normal(n)

    def transition(self, rng, t, x):
        return x + STEP * rng.standard_normal(len(x))

    def log_likelihood(self, t, x, y):
        return -0.5 * (y - x) ** 2
"""


@pytest.fixture
def assert_refused(run, store, tmp_path, files):
    def check(spec, message, path=store):
        before = files(tmp_path)
        with pytest.raises(SweepError, match=re.escape(message)):
            run(spec, path)
        assert files(tmp_path) == before

    return check


def test_each_change_to_the_spec_is_named(spec, run, assert_refused):
    first = {"reference": {"N": 50}, "grid": {"model": {"state_variance": [1.0]}}}
    run(spec(first))
    for change, message in [
        ({"seed": 4}, "seed was 3 and is now 4"),
        ({"model": {"initial_mean": 1e-300}}, "model.initial_mean was 0 and is now 1e-300"),
        ({"model": {"state_variance": 0.6}}, "model.state_variance was 0.5"),  # it simulates the records
        ({"data": {"steps": 4}}, "data.steps was 3 and is now 4"),
        ({"data": {"steps": None, "values": [1, 2, 3]}}, "the data have changed"),
        ({"output": {"times": "last"}}, "output.times was [0, 1, 2] and is now [2]"),
        ({"output": {"measure": "predicted"}}, 'output.measure was "weighted"'),
        ({"output": {"cdf": [0]}}, 'statistics was ["x", "x^2"] and is now ["x", "x^2", "cdf(0)"]'),
        ({"output": {"clouds": [0]}}, "output.clouds was []"),
    ]:
        assert_refused(spec(first, change), message)


def test_a_change_to_a_file_is_named_and_a_move_is_no_change(spec, run, tmp_path, assert_refused):
    def project(name, **changes):
        texts = {"walk": MODEL, "step": "STEP = 1.0", "y": "t,y\n1,0.5\n2,0.25\n"} | changes
        folder = tmp_path / name
        folder.mkdir()
        for stem, text in texts.items():
            (folder / f"{stem}.{'csv' if stem == 'y' else 'py'}").write_text(text)
        data = {"file": str(folder / "y.csv"), "time_column": "t"}
        return spec() | {"model": {"name": f"{folder / 'walk.py'}:Walk"}, "data": data}

    first = run(project("first"))
    assert_refused(project("model", walk=MODEL.replace("0.5", "0.4")), "the model's source has changed")
    assert_refused(project("import", step="STEP = 2.0"), "the model's source has changed")
    assert_refused(project("value", y="t,y\n1,0.5\n2,0.26\n"), "the data have changed")
    assert_refused(project("time", y="t,y\n1,0.5\n3,0.25\n"), "the data have changed")
    assert run(project("moved", y="t,y\r\n1,0.50\r\n2,0.25\r\n")).equals(first)


def test_what_is_not_our_store_is_never_overwritten(spec, tmp_path, assert_refused):
    (tmp_path / "thesis.tex").write_text("years of work")
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken" / "zarr.json").write_text("[")
    xr.Dataset({"status": ("x", [1])}).to_zarr(tmp_path / "theirs.zarr", consolidated=False)
    (tmp_path / "link").symlink_to("theirs.zarr")
    for name in ("thesis.tex", "broken", "theirs.zarr", "link", "."):
        assert_refused(spec(), "is not a bips store", tmp_path / name)
    assert_refused(spec(), "cannot be written", tmp_path / "thesis.tex" / "s.zarr")
    assert_refused(spec(), "not an address", "s3://bucket/s.zarr")
    assert_refused(spec(), "a store is a path", 3)


def test_an_empty_folder_becomes_the_store_unless_we_are_in_it(spec, run, store, monkeypatch, assert_refused):
    store.mkdir()
    with monkeypatch.context() as patch:
        patch.chdir(store)
        assert_refused(spec(), "name one inside it", ".")
    assert run(spec()).status.all()


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_copy_saved_by_xarray_opens_but_is_not_written(spec, run, tmp_path, assert_refused):
    turned = run(spec()).sortby("N", ascending=False)
    turned.to_zarr(tmp_path / "copy.zarr")
    assert_refused(spec(), "is a copy of a store", tmp_path / "copy.zarr")
    assert sweeps.open(tmp_path / "copy.zarr").estimate.equals(turned.estimate)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_an_array_that_the_user_added_is_not_written_over(spec, run, store, assert_refused):
    run(spec())
    xr.Dataset({"mine": ("N", [1.0, 2.0])}, attrs=sweeps.open(store).attrs).to_zarr(store, mode="a")
    assert_refused(spec(replicas=5), "another program has written to it (mine)")
    assert sweeps.open(store).mine.values.tolist() == [1.0, 2.0]


def test_a_newer_format_is_refused_by_name(spec, run, store, assert_refused):
    run(spec())
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["bips_format"] = 3
    (store / "zarr.json").write_text(json.dumps(root))
    assert_refused(spec(), "store format version 3")
    with pytest.raises(SweepError, match="store format version 3"):
        sweeps.open(store)


def test_a_store_that_has_lost_its_root_is_not_started_afresh(spec, run, store, assert_refused):
    run(spec())
    (store / "zarr.json").write_bytes(b"")
    assert_refused(spec(), "has lost its zarr.json")


def test_limits_are_met_before_any_work(spec, tmp_path, assert_refused):
    (tmp_path / "long.toml").write_text("#" * 1_000_001)
    assert_refused(tmp_path / "long.toml", "at most 1 MB")
    many = list(range(1, 1002))
    assert_refused(spec(grid={"N": many, "period": many}), "1,002,001 cells")
    assert_refused(spec(replicas=2 * 10**9, data={"steps": 100, "records": 10**6}), "and the disk has")
    huge = spec(grid={"N": [8, 2 * 10**9]}, data={"steps": 100}, output={"clouds": [0]})
    assert_refused(huge, "N=2000000000: one task needs about")


def test_limits_count_what_an_extension_adds(spec, run, monkeypatch, assert_refused):
    run(spec(grid={"N": 8}))
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=100))
        assert_refused(spec(grid={"N": 8}, replicas=6), "and the disk has 100 bytes free")
        run(spec(grid={"N": 8}))
    monkeypatch.setattr("sweeps.work.limits.MAX_CELLS", 3)
    assert_refused(spec(grid={"N": 9, "period": 2}), "its grid has 4 cells")
