"""Damaged chunks are reported, and `verify` computes them again."""

import json
import shutil

import pytest

from sweeps import SweepError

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


def test_a_chunk_older_than_its_status_is_found(spec, run, store, assert_same):
    run(spec(replicas=2))
    older = last_chunk(store, "estimate").read_bytes()
    sound = run(spec())
    last_chunk(store, "estimate").write_bytes(older)
    assert_same(run(spec(), verify=True), sound)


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
