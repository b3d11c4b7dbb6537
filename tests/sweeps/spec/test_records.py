import numpy as np
import pandas as pd
import pytest

from bips_core.interface.time_grid import even_mesh, held_steps
from sweeps import SweepError

PATH = [0.0, 0.5, 0.25, 1.0, 2.0, 1.5, 1.0, 0.0, 0.5]
TIMES = (np.arange(9) / 4).tolist()
STEPS = np.diff(PATH).tolist()


@pytest.fixture
def continuous(resolved, spec, tmp_path):
    def read(times, values, **keys):
        pd.DataFrame({"t": times, "y": values}).to_csv(tmp_path / "y.csv", index=False)
        data = {"file": tmp_path / "y.csv", "columns": "y"} | (
            keys if "horizon" in keys else keys | {"time_column": "t"}
        )
        return resolved(spec | {"model": {"name": "ou_arctan"}, "data": data, "grid": {"N": 1, "M": 1}})

    return read


@pytest.mark.parametrize(
    ("times", "values", "keys"),
    [
        (TIMES, PATH, {}),
        (np.add(TIMES, 10), np.add(PATH, 3), {}),
        (TIMES, PATH, {"horizon": 2.0}),
        (TIMES[1:], STEPS, {"increments": True}),
        (TIMES[:-1], STEPS, {"increments": True}),
        (TIMES, [0, *STEPS], {"increments": True}),
        (np.add(TIMES[1:], 10), STEPS, {"increments": True}),
        (TIMES[1:], STEPS, {"increments": True, "horizon": 2.0}),
    ],
)
def test_a_continuous_record_as_values_or_increments(continuous, times, values, keys):
    record = continuous(times, values, **keys).records.shape
    assert record.mesh.tolist() == TIMES and record.at(record.mesh)[:, 0].tolist() == PATH


@pytest.mark.parametrize("origin", [0, 3, 103])
def test_uneven_increments_need_a_row_for_their_start(continuous, origin):
    times = origin + np.array([0, 1, 2, 3, 6, 7, 8, 9, 10])
    record = continuous(times, [0, *STEPS], increments=True).records.shape
    assert (record.mesh + origin == times).all() and record.values[:, 0].tolist() == PATH
    with pytest.raises(SweepError, match="add a first row of zeros"):
        continuous(times, [1, *STEPS], increments=True)


def test_output_times_far_from_zero_fall_on_their_mesh_points(resolved, spec):
    data = {"values": pd.Series(np.zeros(81), 36_000 + np.arange(81) / 80)}
    output = {"times": [36_000.1, 36_000.2, np.int64(36_001)]}
    sweep = resolved(
        spec | {"model": {"name": "benes"}, "data": data, "grid": {"N": 1, "M": 10}, "output": output}
    )
    assert held_steps(even_mesh(1.0, 10), sweep.output.times).tolist() == [1, 2, 10]


@pytest.mark.parametrize(
    ("index", "asked", "steps"),
    [
        (None, "last", (2,)),
        (None, [2, 0], (0, 2)),
        ([1990, 1991, 1992], [1991], (1,)),
        ([1990, 1991, 1992], [0, 1], (0, 1)),
        ([1, 2, 3], [1, 3], (0, 2)),
        (np.arange(2, 5) * 0.1, [0.3], (1,)),
        (pd.date_range("2020-01-30", periods=3, tz="Europe/Paris"), ["2020-02-01"], (2,)),
        (pd.date_range("2020-01-30", periods=3), ["2020-02-01"], (2,)),
    ],
)
def test_output_times_are_labels_before_they_are_steps(resolved, spec, index, asked, steps):
    data = {"values": pd.Series([0.3, -0.6, 1.1], index)}
    assert resolved(spec | {"data": data, "output": {"times": asked}}).output.times == steps
