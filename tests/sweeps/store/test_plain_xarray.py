"""A store needs nothing of ours to be read."""

import json
import subprocess
import sys

import pandas as pd
import pytest

READER = """
import json, sys
sys.modules.update(dict.fromkeys(["analysis", "bips_core", "cluster", "sweeps"]))  # importing one now fails
import warnings, xarray, zarr, dask.array
warnings.simplefilter("error")
for path in sys.argv[1:]:
    ds = xarray.open_zarr(path).load()
    print(json.dumps({
        "done": int((ds.status == 1).sum()),
        "sum": float(ds.estimate.sum()),
        "kinds": ds.status.dtype.kind + ds.population.dtype.kind,
        "labels": [str(ds[name].values.ravel()[-1]) for name in ("law", "period", "period_value", "time")],
        "pending": [int(ds.estimate.isnull().sum()), int((ds.population == -1).sum())],
    }))
"""


def test_finished_and_half_finished_stores_open_with_no_warning(spec, run, store, kills, tmp_path):
    values = pd.Series([0.1, 0.4, -0.2], pd.date_range("2020-01-01", periods=3), name="y")
    first = spec(data={"steps": None, "values": values}, output={"theory": True, "clouds": [0]})
    before = run(first)
    with kills(store) as copies:
        after = run(first | {"grid": {"N": [8, 5000], "period": [1, "log(N)"]}})
    half = next(copy for copy in copies if b"period_value" in (copy / "zarr.json").read_bytes())

    command = [sys.executable, "-c", READER, half, store]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    halfway, finished = map(json.loads, done.stdout.splitlines())
    alike = {"kinds": "ii", "labels": ["systematic", "log(N)", "9", "2020-01-03T00:00:00.000000000"]}
    assert finished == alike | {"done": 16, "sum": float(after.estimate.sum()), "pending": [0, 0]}
    assert halfway.pop("sum") == pytest.approx(float(before.estimate.sum()))
    assert halfway == alike | {"done": 8, "pending": [48, 24]}
