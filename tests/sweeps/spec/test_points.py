import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import sweeps
from sweeps import SweepError

LISTED = {"state_variance": [0.5, 2], "initial_mean": [1, -1]}
RANGES = {"state_variance": [1, 3], "initial_mean": [-8, 8]}


def test_points_cross_with_the_grid_and_each_has_its_exact_answer(spec, tmp_path):
    spec["grid"]["model"] = {"observation_variance": [1, 4]}
    ds = sweeps.run(spec | {"points": {"values": LISTED}}, tmp_path / "s.zarr", workers=0, progress=False)
    assert ds.status.dims == ("N", "law", "period", "observation_variance", "point", "record", "replica")
    assert ds.state_variance.dims == ("point",) and ds.initial_mean.values.tolist() == [1, -1]
    first = norm.logpdf(0.3, [1, -1], np.sqrt(1 + 4))
    np.testing.assert_allclose(ds.exact_log_likelihood.sel(observation_variance=4, time=0, record=0), first)


def test_every_form_gives_the_same_points(resolved, spec, tmp_path):
    (tmp_path / "points.csv").write_text("state_variance;initial_mean\r\n0,5;1\r\n2;-1\r\n")
    table = pd.DataFrame(LISTED)
    forms = [{"values": table}, {"values": table.to_dict("records")}, {"file": tmp_path / "points.csv"}]
    expected = resolved(spec | {"points": {"values": LISTED}}).axes[-1].labels
    assert [resolved(spec | {"points": form}).axes[-1].labels for form in forms] == [expected] * 3


@pytest.mark.parametrize("header", ["initial_mean,state_variance", '"","initial_mean","state_variance"'])
@pytest.mark.parametrize("means", [range(12), range(3, 0, -1)])
def test_a_file_of_points_has_no_column_of_times(resolved, spec, tmp_path, header, means):
    rows = [f'"row {mean}",' * (header[0] == '"') + f"{mean},2" for mean in means]
    (tmp_path / "points.csv").write_text("\n".join([header, rows[0], "", *rows[1:]]))
    points = resolved(spec | {"points": {"file": tmp_path / "points.csv"}}).axes[-1].values
    assert points == tuple({"initial_mean": mean, "state_variance": 2} for mean in means)


@pytest.mark.parametrize("key", ["file", "values"])
def test_columns_choose_the_parameters_and_a_shared_point_is_run_once(resolved, spec, tmp_path, key):
    slices = pd.DataFrame({"slice": list("aaabbb"), "state_variance": [1, 2, 3, 2, 2, 2.0]})
    slices = slices.assign(initial_mean=[0, 0, 0, -1, 0, 1], loglik=[-9, -7, np.nan, -8, -7.1, -8])
    slices.to_csv(tmp_path / "points.csv", index=False)
    given = {key: slices if key == "values" else tmp_path / "points.csv"}
    points = resolved(spec | {"points": given | {"columns": list(LISTED)}}).axes[-1].values
    assert [tuple(map(point.get, LISTED)) for point in points] == [(1, 0), (2, 0), (3, 0), (2, -1), (2, 1)]
    with pytest.raises(SweepError, match="columns"):
        resolved(spec | {"points": given})


def test_a_sobol_design_is_even_and_begins_with_a_shorter_one(resolved, spec):
    short, long = (
        resolved(spec | {"points": {"sobol": n, "ranges": ranges}}).axes[-1].values
        for n, ranges in [(5, dict(reversed(RANGES.items()))), (16, RANGES)]
    )
    assert long[:5] == short
    assert sorted(np.floor(point["initial_mean"]) for point in long) == list(range(-8, 8))


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ({}, "give one of"),
        ({"sobol": 4}, "give one of"),
        ({"values": LISTED, "ranges": RANGES}, "give one of"),
        ({"value": LISTED}, 'points.value: unknown key; did you mean "values"'),
        ({"values": [1, 2]}, "must be a table of lists"),
        ({"values": {}}, "there are none"),
        ({"values": LISTED | {"initial_mean": [1]}}, "state_variance has 2, initial_mean has 1"),
        ({"values": {"state_varience": [1]}}, 'did you mean "state_variance"'),
        ({"values": LISTED | {"loglik": [1, 2]}}, r'set columns = \["state_variance", "initial_mean"\]'),
        ({"values": LISTED, "columns": ["initial_meen"]}, 'did you mean "initial_mean"'),
        ({"sobol": 4, "ranges": RANGES, "columns": ["initial_mean"]}, "points.columns"),
        ({"values": {"state_variance": [1, -1]}}, r"zero or more.*\(at .*state_variance=-1\)"),
        ({"values": {"state_variance": [1, np.nan]}}, "points.values.state_variance: must be a number"),
        ({"values": {"initial_variance": [1]}}, r"swept under \[grid.model\] too"),
        ({"sobol": 4, "ranges": {"initial_mean": [2, 1]}}, "low below high"),
        ({"file": "absent.csv"}, "absent.csv"),
    ],
)
def test_a_mistake_is_named(resolved, spec, points, message):
    spec["grid"]["model"] = {"initial_variance": [1]}
    with pytest.raises(SweepError, match=message):
        resolved(spec | {"points": points})


def test_a_design_that_is_too_large_for_its_grid_is_refused_before_it_is_drawn(monkeypatch):
    monkeypatch.delattr("sweeps.spec.points._sobol")
    spec = {"replicas": 2, "model": {"name": "local_level"}, "data": {"steps": 3}, "grid": {"N": [10, 20]}}
    with pytest.raises(ValueError, match="2,000,000 cells are over the limit"):
        sweeps.run(
            spec | {"points": {"sobol": 10**6, "ranges": {"state_variance": [1, 2]}}}, "never", workers=0
        )
