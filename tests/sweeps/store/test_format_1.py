"""A store that an early release wrote still opens and grows.

format-1.zip holds the store, the spec that made it, and some of its values as JSON. It is never made again:
if this test fails, so would users' stores.
"""

import json
import tomllib
import zipfile
from pathlib import Path

import numpy as np

import sweeps


def test_a_format_1_store_opens_and_extends_with_its_values_unchanged(tmp_path, run, capsys):
    with zipfile.ZipFile(Path(__file__).with_name("format-1.zip")) as archive:
        archive.extractall(tmp_path)
    store, spec = tmp_path / "store", tomllib.loads((tmp_path / "spec.toml").read_text())
    old = sweeps.open(store).load()
    assert old.attrs["bips_format"] == 1
    for name, values in json.loads((tmp_path / "values.json").read_text()).items():
        np.testing.assert_array_equal(old[name], values)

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
