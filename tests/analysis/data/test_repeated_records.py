import json

import pytest
import zarr

import sweeps
from analysis.report.summary import Summary


@pytest.mark.parametrize(
    ("release", "copies", "warns"), [("0.1.0", True, True), ("0.1.0", False, False), ("0.2.0", True, False)]
)
def test_the_report_warns_of_records_that_the_first_release_repeated(release, copies, warns, tmp_path):
    """The copies are planted as that release left them: one record, in the places after its own."""
    spec = {"replicas": 3, "model": {"name": "local_level"}, "data": {"steps": 3, "records": 5}}
    store = tmp_path / "old.zarr"
    sweeps.run(spec | {"grid": {"N": 8}, "output": {"theory": False}}, store, workers=0)
    for name in ("observations", "signal") if copies else ():
        array = zarr.open_array(store / name, mode="r+")
        array[3] = array[4] = array[2]
    ds = sweeps.open(store).assign_attrs(runs=json.dumps([{"versions": {"bips-sweeps": release}}]))

    found = [warning for warning in Summary(ds).warnings if "Release 0.1" in warning]
    assert len(found) == warns
    if warns:
        assert "2 simulated records of 5 (3 and 4)" in found[0] and "by chance" not in found[0]
        assert Summary(ds.isel(record=[0, 1, 2])).warnings == []
