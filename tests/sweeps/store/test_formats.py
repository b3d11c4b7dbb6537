"""A store of each format still opens and grows.

Each archive holds the store, the files that made it, and some of its values as JSON. None is ever made again:
if these tests fail, so would users' stores.
"""

import json
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import sweeps
from sweeps.cli import app


def unpacked(version, folder):
    with zipfile.ZipFile(Path(__file__).with_name(f"format-{version}.zip")) as archive:
        archive.extractall(folder)
    store, spec = folder / "store", tomllib.loads((folder / "spec.toml").read_text())
    old = sweeps.open(store).load()
    assert old.attrs["bips_format"] == version
    for name, values in json.loads((folder / "values.json").read_text()).items():
        np.testing.assert_array_equal(old[name], values)
    return store, spec, old


def test_a_format_1_store_opens_and_extends_with_its_values_unchanged(tmp_path, run, capsys):
    store, spec, old = unpacked(1, tmp_path)
    spec["replicas"], spec["data"]["records"] = 8, 3
    spec["grid"] |= {"N": [256, 16, 64], "model": {"state_variance": [0.5, 1.0]}}
    new = run(spec, store, verify=True)

    assert "0 damaged chunks" in capsys.readouterr().err
    assert new.attrs["bips_format"] == 2 and json.loads(new.attrs["declarations"])["defaults"]["period"] == 1
    assert new.status.shape == (3, 2, 1, 2, 3, 8)
    assert (new.status == 1).all()
    assert new[list(old.data_vars)].sel({dim: old[dim].values for dim in old.dims}).equals(old)
    for name in ("log_likelihood", "observations"):  # nothing new repeats the draws of anything old
        last = new[name].isel({dim: -1 for dim in new[name].dims if dim not in ("replica", "record")})
        assert len(np.unique(last)) == last.size
    # The new replicas filter the stored records, whatever this release would have simulated.
    errors = (new.estimate - new.exact).sel(N=256, statistic="x").mean("replica")
    assert abs(errors).max() < 0.3


def test_a_format_2_store_opens_and_extends_with_its_values_unchanged(tmp_path, run, monkeypatch):
    """It has series, inputs, points, a smoother, and a model and a law of the user's."""
    store, spec, old = unpacked(2, tmp_path)
    monkeypatch.chdir(tmp_path)
    new = run(spec | {"replicas": 5, "points": {"values": {"gain": [0.5, 1.0, 2.0]}}}, store)

    assert (new.status == 1).all() and new.gain.values.tolist() == [0.5, 1, 2] and new.sizes["replica"] == 5
    assert new[list(old.data_vars)].isel(point=[0, 1], replica=range(3)).equals(old)
    at_day_2 = new.log_likelihood.sel(time=2)
    assert len(np.unique(at_day_2)) == at_day_2.size


def test_a_fit_of_format_1_opens_and_is_reported(tmp_path):
    with zipfile.ZipFile(Path(__file__).with_name("fit-format-1.zip")) as archive:
        archive.extractall(tmp_path)
    fit = sweeps.open(tmp_path / "store")
    for name, values in json.loads((tmp_path / "values.json").read_text()).items():
        np.testing.assert_array_equal(fit[name], values)
    report = CliRunner().invoke(app, ["report", str(tmp_path / "store")])
    assert report.exit_code == 0 and "initial_mean" in report.stdout


def noise(rng, model, y, N, width=1):
    return {"log_likelihood": width * rng.normal(size=len(y))}


@pytest.mark.parametrize("version", [1, 2])
def test_a_store_of_an_earlier_format_gains_a_method(version, run, tmp_path, monkeypatch):
    store, spec, old = unpacked(version, tmp_path)
    monkeypatch.chdir(tmp_path)
    spec["grid"] |= {"method": [noise, "discrete"], "width": [1, 2]}
    new = run(spec, store, verify=True)
    assert new.method.values.tolist() == ["discrete", "noise"] and (new.status == 1).all()
    kept = new[list(old.data_vars)].isel(method=0, width=1, drop=True)
    assert kept.equals(old)
    run(spec, store, verify=True).load()
