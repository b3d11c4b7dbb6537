"""An exported store, run again, has the same bits."""

import json
import shutil
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import bips_core
import sweeps
from bips_core.laws import LAWS, Law
from sweeps import SweepError
from sweeps.cli import app
from sweeps.running import load, open_run
from sweeps.steering.growth import GrowingRun

OWN = """
import bips_core, numpy as np
from lib.noise import SCALE

class Forced(bips_core.Model):
    def __init__(self, gain=1.0, repeats=1, kind="a"):
        self.gain, self.repeats = gain, repeats + len(kind)

    def initial(self, rng, n):
        return rng.standard_normal(n)

    def transition(self, rng, t, x, data):
        for _ in range(self.repeats):
            x = x + data.dt[t] * self.gain * data["u"][t] + SCALE * rng.standard_normal(len(x))
        return x

    def log_likelihood(self, t, x, y):
        return -0.5 * (y - x) ** 2

    def observe(self, rng, t, x):
        return x + rng.standard_normal(len(x))

def law(rng, weights):
    return rng.poisson(weights)
"""
FORCED = {"model": {"name": "code/own.py:Forced"}}
PANEL = "site,day,y,u\nb,2024-01-02,NA,1\nb,2024-01-05,0.1,2\nNA,2024-01-01,0.3,0.5\nNA,2024-01-05,NA,0\n"
OU = {"model": {"name": "ou_arctan"}, "grid": {"N": [4, 16], "M": ["N^1/2", 3]}}
NOISE = np.random.default_rng(0).standard_normal((5, 2)) / 3
DECAY = np.array([[0.9, 0.1], [0.0, 0.8]])


@dataclass
class Live(bips_core.Model):
    start: object
    shifts: tuple = (0, 0)
    by_step: object = 0

    def initial(self, rng, n):
        return self.start.T + rng.standard_normal((n, 2))

    def transition(self, rng, t, x):
        return x @ DECAY + (self.by_step or {}).get(t, 0) + {(0, 0): 0, (1, 2): 1}[self.shifts]

    def log_likelihood(self, t, x, y):
        return -((y - x) ** 2).sum(axis=1)


def branching(power):
    def law(rng, weights):
        return rng.poisson(weights**power)

    return law


def whole_block(rng, weights, bounds, scales, sizes):
    return rng.poisson(weights * np.repeat(scales, np.diff(bounds)))


# Each is the specs that are run in turn on one store, as changes to the one before.
HISTORIES = {
    "extended": [
        {"grid": {"N": [64, 256]}, "data": {"steps": 3, "records": 2}, "reference": {"N": 50, "replicas": 2}},
        {"grid": {"N": [1024], "period": ["never", "log(N)"]}, "replicas": 2, "reference": None},
        {"grid": {"N": 64, "model": {"state_variance": [1, 2.5]}}, "data": {"steps": 3, "records": 3}}
        | {"reference": {"N": 50, "replicas": 2}},
    ],
    "options that cannot meet": [
        {"grid": {"N": 8, "sampling": "sqmc"}},
        {"grid": {"N": 10, "law": "bernoulli"}},
        {"grid": {"N": 8, "schedule": [[1, 2]], "start": ["model", {"initial_mean": 5}]}},
    ],
    "outputs": [
        {
            "data": {"values": [0.1, np.nan, 1 / 3], "times": ["2024-01-01", "2024-01-02", "2024-01-03"]},
            "output": {"times": ["2024-01-02"], "cdf": [0.5], "clouds": [1], "smoothers": ["genealogy"]},
        }
    ],
    "weeks": [{"data": {"values": [1, 2], "times": ["2020-W53", "2021-W01"], "t0": "2020-W51"}}],
    "labels that are text": [{"data": {"values": [1, 2, 3], "times": ["spring", 'a "b", c', "autumn"]}}],
    "series, inputs, points and laws": [
        FORCED
        | {
            "data": {"file": "panel.csv", "columns": "y", "time_column": "day", "record_column": "site"}
            | {"inputs": ["u"], "t0": {"b": "2024-01-01T07:00", "NA": "2023-12-25"}},
            "grid": {"N": 20, "law": ["./code/own.py:law"], "model": {"repeats": [1, 2]}},
            "points": {"sobol": 2, "ranges": {"gain": [0, 1]}},
            "output": {"times": "last"},
        },
        {
            "grid": {"N": 20, "law": ["killing", branching(1.0), "added"], "model": {"kind": ["true", "1"]}},
            "points": {"values": {"gain": [3]}},
        },
    ],
    "simulated with inputs": [
        FORCED | {"data": {"times": [1, 1.7, 4], "inputs": {"u": [0.1, -1, 2]}, "t0": 0.1, "records": 2}}
    ],
    "continuous, simulated": [OU | {"data": {"horizon": 0.7, "resolution": 32, "records": 2}}],
    "continuous, given": [
        OU
        | {"data": {"values": np.resize(NOISE, 40), "increments": True, "times": 3.1 + np.arange(40) / 10}}
        | {"method": "zakai", "output": {"times": [3.2, 3.5], "theory": False}}
    ],
    "no data": [{"model": {"name": "linear_mean_field"}, "data": {"steps": 3}}],
    "live": [
        {"model": Live(np.array([1.0, 2.0]), (1, 2), {1: 0.5}), "data": {"values": NOISE}},
        {"grid": {"N": 8, "model": {"by_step": [None]}}},
    ],
}


@pytest.fixture
def project(tmp_path, monkeypatch):
    for name, text in {"code/own.py": OWN, "code/lib/noise.py": "SCALE = 0.5", "panel.csv": PANEL}.items():
        (file := tmp_path / "project" / name).parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)
    monkeypatch.chdir(tmp_path / "project")
    return tmp_path / "project"


@pytest.fixture
def repeated(run, store, tmp_path):
    return lambda: run(sweeps.export(store, tmp_path / "export"), tmp_path / "again.zarr")


@pytest.mark.parametrize("history", HISTORIES)
def test_an_exported_store_has_the_same_bits(history, spec, run, project, repeated, assert_same, monkeypatch):
    latest = spec(grid={"N": 8})
    with monkeypatch.context() as patch:
        patch.setitem(LAWS, "added", Law(whole_block, "random"))
        for changes in HISTORIES[history]:
            latest = {key: value for key, value in (latest | changes).items() if value is not None}
            first = run(latest)
    monkeypatch.chdir(project.parent)
    shutil.rmtree(project)
    assert_same(repeated(), first)


def test_steered_replica_counts_are_repeated(spec, run, store, repeated, assert_same):
    sweep, path = load(spec(grid={"N": [8, 16, 32]}, output={"theory": True, "times": "last"}), store)
    with open_run(sweep, path, {"workers": 0}) as opened:
        opened.complete()
        GrowingRun(opened).add({(0, 0, 0): 50, (2, 0, 0): 11}, np.inf)
    first, again = sweeps.open(store), repeated()
    assert (first.status == 1).sum("replica").values.ravel().tolist() == [50, 4, 11]
    assert_same(again, first)
    assert again.attrs["asked_replicas"] == first.attrs["asked_replicas"]


def test_many_points_go_in_a_file_and_the_export_extends_its_store(spec, run, store, tmp_path, monkeypatch):
    monkeypatch.setattr("sweeps.exporting.export._MOST_INLINE_POINTS", 2)
    first = run(spec(grid={"N": 8}, points={"sobol": 4, "ranges": {"state_variance": [0.1, 1]}}))
    assert run(sweeps.export(store, tmp_path / "export")).equals(first)
    assert (tmp_path / "export" / "points.csv").exists()


def unpacked(version, folder):
    with zipfile.ZipFile(Path(__file__).with_name(f"format-{version}.zip")) as archive:
        archive.extractall(folder)
    return sweeps.open(folder / "store").load()


def test_a_format_1_store_is_exported_with_a_note_on_its_bits(run, tmp_path, capsys):
    old = unpacked(1, tmp_path)
    again = run(sweeps.export(tmp_path / "store", tmp_path / "export"))
    assert "computed with bips-sweeps 0.1.0" in capsys.readouterr().err
    assert again.status.equals(old.status) and set(again) >= set(old)
    assert again.drop_vars("seconds").equals(run(tmp_path / "spec.toml", tmp_path / "b").drop_vars("seconds"))


def test_a_format_2_store_says_that_it_lacks_its_code_until_it_is_run_again(run, tmp_path, assert_same):
    unpacked(2, tmp_path)
    with pytest.raises(
        SweepError, match=r"(?s)code of the model Runoff is not in the store.*own.py:geometric"
    ):
        sweeps.export(tmp_path / "store", tmp_path / "export")
    shutil.copy(tmp_path / "own.py", tmp_path / "export")
    fresh = run(tmp_path / "spec.toml")
    assert_same(run(tmp_path / "export" / "spec.toml", tmp_path / "again.zarr"), fresh)
    run(tmp_path / "spec.toml", tmp_path / "store")
    assert sweeps.export(tmp_path / "store", tmp_path / "whole").with_name("own.py").exists()


def test_a_parameter_that_toml_cannot_hold_is_named(spec, run, store, tmp_path):
    run(spec() | {"model": Live(np.zeros(2), by_step={1: pd.Series([0.5])}), "data": {"values": NOISE[:1]}})
    with pytest.raises(SweepError, match="by_step was given with the type Series"):
        sweeps.export(store, tmp_path / "export")


@pytest.mark.parametrize("name", ["../out.py", "/out.py", "lib/../../out.py", "..\\out.py", "C:out.py", ""])
def test_an_export_runs_no_code_and_writes_only_inside_its_folder(name, spec, run, store, tmp_path, files):
    run(spec(grid={"N": 2}))
    root = json.loads((store / "zarr.json").read_text())
    name, text = name.replace("/out", f"{tmp_path}/out") if name[:1] == "/" else name, "raise SystemExit"

    def keep(names):
        code = {"model": {"key": "model.name", "name": "A", "files": dict.fromkeys(names, text)}}
        root["attributes"]["code"] = json.dumps(code)
        (store / "zarr.json").write_text(json.dumps(root))
        return files(tmp_path)

    before = keep(["a.py", name])
    with pytest.raises(SweepError, match=r"attributes are damaged.*nothing was exported"):
        sweeps.export(store, tmp_path / "export")
    assert files(tmp_path) == before and not (tmp_path / "export").exists()
    before = keep([name])
    sweeps.open(store).load()
    sweeps.export(store, tmp_path / "export")
    assert {file.parts[0] for file in files(tmp_path).keys() - before.keys()} == {"export"}


def test_the_command_writes_over_nothing(spec, run, store, tmp_path, files):
    run(spec(grid={"N": 2}))
    done = CliRunner().invoke(app, ["export", str(store), str(tmp_path / "export")])
    assert done.exit_code == 0 and f"bips run {tmp_path / 'export' / 'spec.toml'}" in done.output
    before = files(tmp_path)
    for folder, message in [("export", "already exists"), ("s.zarr/inside", "is inside the store")]:
        with pytest.raises(SweepError, match=message):
            sweeps.export(store, tmp_path / folder)
    assert files(tmp_path) == before


@pytest.mark.parametrize(
    ("text", "message"),
    [("N,replicas\n9,1", "line 2: the spec has no cell with N = 9"), ("N,replicas\n8,5", "from 0 to 4")],
)
def test_a_fault_in_the_replica_counts_is_named(spec, run, tmp_path, text, message):
    (tmp_path / "counts.csv").write_text(text)
    with pytest.raises(SweepError, match=message):
        run(spec(replica_counts=str(tmp_path / "counts.csv")))
