"""Damaged chunks are reported, and `verify` computes them again."""

import json
import shutil

import numpy as np
import pytest
import zarr
from zarr.core import codec_pipeline

import sweeps
from sweeps import SweepError
from sweeps.store.metadata import read_root
from sweeps.store.store import Store

DAMAGE = {
    "flipped": lambda file: file.write_bytes(bytes(b ^ (i == 20) for i, b in enumerate(file.read_bytes()))),
    "cut": lambda file: file.write_bytes(file.read_bytes()[:-9]),
    "empty": lambda file: file.write_bytes(b""),
    "missing": lambda file: file.unlink(),
}
CLOUDS = {"grid": {"N": [600], "law": "poisson"}, "output": {"clouds": [2]}}


def last_chunk(store, name):
    return max(file for file in (store / name).rglob("*") if file.is_file() and file.name != "zarr.json")


@pytest.mark.parametrize("damage", DAMAGE)
def test_every_kind_of_array_is_mended(damage, spec, run, store, assert_same, capsys):
    full = spec(CLOUDS, output={"theory": True}, reference={"N": 100, "replicas": 2})
    sound = run(full)
    values = ["observations", "exact", "reference", "cloud"]  # the cloud's last chunk lies past N
    for name in [*values, "asymptotic_status", "N", "law"]:
        DAMAGE[damage](last_chunk(store, name))
    assert_same(run(full, verify=True), sound)
    assert f"{len(values) + (damage != 'missing')} damaged chunks" in capsys.readouterr().err


@pytest.mark.usefixtures("small_chunks")
@pytest.mark.parametrize(
    ("damage", "name"),
    [("flipped", "estimate"), ("cut", "status"), ("empty", "population"), ("missing", "ess")],
)
def test_only_what_a_chunk_held_is_computed_again(damage, name, spec, run, store, assert_same):
    sound = run(spec())
    DAMAGE[damage](last_chunk(store, name))
    mended = run(spec(), verify=True)
    assert_same(mended, sound)
    assert (mended.seconds != sound.seconds).values.ravel().tolist() == [False] * 6 + [True] * 2


@pytest.mark.parametrize(
    ("damage", "name"),
    [
        ("missing", "estimate"),
        ("empty", "cloud"),
        ("flipped", "status"),
        ("flipped", "ess"),
        ("cut", "observations"),
    ],
)
def test_a_plain_run_builds_on_no_damage(damage, name, spec, run, store):
    run(spec(CLOUDS))
    DAMAGE[damage](last_chunk(store, name))
    with pytest.raises(SweepError, match=f"a chunk of {name} is damaged.*--verify"):
        run(spec(CLOUDS, replicas=5))


def test_a_chunk_of_any_variable_that_is_older_than_its_status_is_found(spec, run, store, assert_same):
    """Some of them are rightly NaN, such as the variance under this law."""
    outputs = {"smoothers": ["genealogy"], "paths": 2, "theory": True}
    model = {"name": "finite_state"}
    full = spec(grid={"N": 8}, data={"records": 2}, output=outputs, reference={"N": 20, "replicas": 2})
    sound = run(full | {"model": model})
    assert sound.asymptotic_variance.isel(time=-1).isnull().all()
    names = [name for name in sound.data_vars if not name.endswith("status")]
    blank = Store(store, read_root(store))
    for name in names:  # each chunk as it was with only its first row written
        values = np.full(sound[name].shape, blank.array(name).fill_value, sound[name].dtype)
        first = (0,) * (sound[name].dims.index("record") + 1)
        values[first] = sound[name].values[first]
        blank.write(name, ..., values)
    ds = sweeps.open(store)
    for name in names:
        with pytest.raises(SweepError, match=f"{name}/c.*lacks results.*--verify"):
            ds[name].load()
    assert_same(run(full | {"model": model}, verify=True), sound)


@pytest.mark.parametrize("name", ["smoothed", "path_estimate", "single_run_variance"])
def test_an_older_chunk_is_not_built_on_and_is_mended(name, spec, run, store, assert_same):
    outputs = {"smoothers": ["genealogy"], "paths": 2, "single_run_variance": True}
    small = spec(grid={"N": 8, "law": "multinomial"}, output=outputs, replicas=2)
    run(small)
    older = last_chunk(store, name).read_bytes()
    sound = run(small | {"replicas": 3})
    last_chunk(store, name).write_bytes(older)
    with pytest.raises(SweepError, match=f"a chunk of {name} is damaged"):
        run(small | {"replicas": 4})
    assert_same(run(small | {"replicas": 3}, verify=True).isel(replica=range(3)), sound)


def test_reading_a_deleted_chunk_of_any_variable_is_an_error(spec, run, store):
    names = [name for name in run(spec(CLOUDS)).data_vars if not name.endswith("status")]
    for name in names:
        last_chunk(store, name).unlink()
    # A newer zarr has a second pipeline, which reads a store through other methods where it has them.
    pipelines = [name for name in dir(codec_pipeline) if name.endswith("edCodecPipeline")]
    assert pipelines and "cloud" in names
    for pipeline in pipelines:
        with zarr.config.set({"codec_pipeline.path": f"{codec_pipeline.__name__}.{pipeline}"}):
            ds = sweeps.open(store)
            for name in names:
                with pytest.raises(SweepError, match="has been written and is missing"):
                    ds[name].load()


def test_a_series_with_no_observation_is_no_damage(spec, run, tmp_path, assert_same, capsys):
    series = {"a": {"y": [0.1, 0.2]}, "b": {"y": [np.nan, np.nan]}}
    full, parts = spec() | {"data": {"values": series}}, [tmp_path / "1.zarr", tmp_path / "2.zarr"]
    for k, part in enumerate(parts, start=1):
        run(full, part, part=f"{k}/2")
    merged = sweeps.merge(parts, tmp_path / "s.zarr").load()
    assert_same(merged, run(full, tmp_path / "whole.zarr"))
    assert run(full, verify=True).equals(merged) and "0 damaged chunks" in capsys.readouterr().err


@pytest.mark.parametrize(
    "changes",
    [
        {"grid": {"N": [1, 1500], "law": "poisson"}, "output": {"clouds": [0, 1]}},
        {"grid": {"N": [4, 1500], "schedule": ["constant", [1, 2]]}, "output": {"clouds": [0]}},
        {"method": "zakai", "grid": {"N": [2], "M": 4, "cap": 2}, "output": {"clouds": [0, 1]}},
        {"method": "moran", "grid": {"N": [5], "M": 4}},
    ],
    ids=["dying out", "schedules", "zakai", "moran"],
)
def test_a_sound_store_is_left_alone(changes, spec, run, capsys):
    continuous = {
        "model": {"name": "ou_arctan", "state_variance": None, "observation_variance": None},
        "data": {"steps": None, "horizon": 2.0, "resolution": 32},
    }
    chosen = spec(continuous if "method" in changes else {}, changes, replicas=20)
    assert run(chosen).equals(run(chosen, verify=True))
    assert "0 damaged chunks" in capsys.readouterr().err


def test_a_kill_while_verifying_hides_no_damage(spec, run, store, kills, assert_same):
    sound = run(spec())
    DAMAGE["flipped"](last_chunk(store, "estimate"))
    with kills(store) as copies:
        run(spec(), verify=True)
    assert len(copies) > 3
    for copy in copies:
        assert_same(run(spec(), copy, verify=True), sound)


@pytest.mark.parametrize("changed", ["nothing", "release", "CPU"])
def test_results_do_not_outlive_a_record_that_may_come_out_otherwise(changed, spec, run, store, capsys):
    before = run(spec())
    root = json.loads((store / "zarr.json").read_text())
    runs = json.loads(root["attributes"]["runs"])
    if changed == "release":
        runs[0]["versions"]["numpy"] = "1.0"
    if changed == "CPU":
        runs[0]["cpus"] = ["another"]
    root["attributes"]["runs"] = json.dumps(runs)
    (store / "zarr.json").write_text(json.dumps(root))
    shutil.rmtree(store / "observations")
    after = run(spec(), verify=True)
    assert ((after.seconds == before.seconds) == (changed == "nothing")).all()
    assert ("also written with numpy 1.0" in capsys.readouterr().err) == (changed == "release")
