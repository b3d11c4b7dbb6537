"""From the keys of `[data]` to records, warnings and refusals, with nothing run."""

import datetime
import hashlib

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from bips_core import MODELS, Model
from sweeps.errors import InputError


@pytest.fixture
def records(resolved, spec, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def records(text=None, model=spec["model"], **data):
        if text:
            (tmp_path / "y.csv").write_text(text)
        return resolved(spec | {"model": model, "data": data | ({"file": "y.csv"} if text else {})}).records

    return records


class Counts(Model):
    def initial(self, rng, n):
        return np.ones(n)

    def transition(self, rng, t, x):
        return x

    def log_likelihood(self, t, x, y):
        return -((y - x) ** 2)


class Pairs(Counts):
    def log_likelihood(self, t, x, y):
        return -((y - x[:, None]) ** 2).sum(axis=1)


@pytest.mark.parametrize("separator", [",", " ", ";", "\t"])
def test_one_line_is_many_steps_unless_the_model_observes_it_whole(records, separator):
    line = separator.join("13100102")
    assert records(line).shape.values.T.tolist() == [[1, 3, 1, 0, 0, 1, 0, 2]]
    assert records(line[:-2], Counts).shape.values.shape == (7, 1)
    assert records(line, Pairs).shape.values.shape == (1, 8)


def days(*offsets):
    return [datetime.date(2022, 1, 3) + datetime.timedelta(offset) for offset in offsets]  # from a Monday


@pytest.mark.parametrize(
    ("times", "warned"),
    [
        ([0, 1, 50, 51], "from 1 to 50 is 49 times the usual gap"),
        ([0, 1, 1.25, 2.25, 3.25], "from 1.0 to 1.25 is 0.25 times"),
        (days(3, 4, 5, 6, 7, 10), "from 2022-01-10 to 2022-01-13"),
        (days(0, 1, 2, 21, 22), "19 times"),
        (days(0, 7, 14, 28), "2 times"),
        (days(2, 3, 4, 7, 8, 9, 10, 11, 15, 16), None),
        (days(0, 31, 59, 90), None),
        ([20220127, 20220128, 20220131, 20220201], None),
        ([202111, 202112, 202201], None),
        ([0.1, 0.2, 0.3, 0.4], None),
    ],
)
@pytest.mark.parametrize("keys", [{"time_column": "t"}, {"columns": ["y"]}])
def test_gaps_that_the_model_ignores_earn_a_warning(records, times, warned, keys):
    found = records("t,y\n" + "\n".join(f"{time},{k % 3}" for k, time in enumerate(times)), **keys)
    assert found.shape.values[:, 0].tolist() == [k % 3 for k in range(len(times))]
    assert [warned in notice for notice in found.notices] == ([True] if warned else [])


def test_a_model_that_reads_its_times_is_warned_only_when_it_lacks_them(records, forced):
    text = "day,y,u\n0,0,1\n1,1,1\n50,5,2\n51,5.5,1"
    assert records(text, forced.Model, time_column="day", inputs=["u"]).notices == ()
    assert "name it in time_column" in records(text, forced.Model, columns=["y"], inputs=["u"]).notices[0]
    assert "no method of LocalLevel" in records(text, time_column="day", inputs=["u"]).notices[1]


def test_a_model_that_simulates_two_columns_may_look_at_later_inputs(records):
    class Ahead(Pairs):
        def observe(self, rng, t, x, data):
            return np.array([[data["u"][2], data.y[t - 1, 0] if t else 0]])

    assert records(model=Ahead, inputs={"u": [1, 2, 3]}).shape.values.tolist() == [[3, 0], [3, 3], [3, 3]]


def test_dates_are_days_and_t0_is_a_date(records):
    context = records(values=[1, 2], times=days(0, 3), t0=datetime.datetime(2022, 1, 1, 12)).shape.context
    assert (context.time.tolist(), context.dt.tolist()) == ([18995, 18998], [1.5, 3])


@pytest.mark.skipif(pd.__version__.startswith("2."), reason="pandas reads no date before 1678")
def test_dates_too_early_for_nanoseconds_are_days_too(records):
    found = records("date,y\n1666-06-19,14\n1666-07-03,22", time_column="date", t0="1666-06-18")
    assert found.shape.context.dt.tolist() == [1, 14]


def test_a_record_without_the_new_keys_keeps_its_hash(records):
    digest = hashlib.sha256(np.array([3.0, 1.0]).tobytes() + np.array([5, 7]).tobytes()).hexdigest()
    plain = records("t,y\n5,3\n7,1", time_column="t").identity()
    assert plain == {"sha256": digest, "columns": 1} == records(values=[3, 1], times=[5, 7]).identity()
    assert records(steps=3).identity() == {"steps": 3}
    others = [
        {},
        {"t0": 4},
        {"t0": 3},
        {"inputs": {"u": [1, 2]}},
        {"inputs": {"u": [1, 3]}},
        {"inputs": {"v": [1, 3]}},
    ]
    for data in ({"values": [3, 1]}, {"steps": 2}):
        assert len({str(records(**data, times=[5, 7], **keys).identity()) for keys in others}) == len(others)


LONG = pd.DataFrame({"site": list("aab"), "day": [1, 2, 2], "y": [5.0, 6, 50]})
A, B = (part.set_index("day").y.rename(site) for site, part in LONG.groupby("site"))


@pytest.mark.parametrize(
    "data",
    [
        {"values": LONG, "record_column": "site", "time_column": "day"},
        {"values": LONG.to_dict("list"), "record_column": 0, "time_column": 1},
        {"values": LONG.set_index(["site", "day"]), "record_column": "site"},
        {"values": LONG.set_index("day"), "record_column": "site"},
        {
            "values": xr.DataArray([[5, 6], [np.nan, 50]], {"site": ["a", "b"], "day": [1, 2]}),
            "record_column": "site",
        },
        {"values": [A, B]},
        {"values": {"a": A.to_frame(), "b": B.to_frame()}},
        {"file": ["a.csv", "b.csv.gz"], "time_column": "day"},
        {"file": {"a": "a.csv", "b": "b.csv.gz"}, "time_column": "day"},
    ],
)
def test_every_way_to_give_several_series(records, data):
    A.to_csv("a.csv"), B.to_csv("b.csv.gz")
    found = records(**data)
    assert [series.name for series in found.series] == ["a", "b"] and found.labels.tolist() == [1, 2]
    assert_array_equal([found.stored(s)["observations"][:, 0] for s in found.series], [[5, 6], [np.nan, 50]])


TEXT = "site,day,y,u\na,1,5,NA\na,2,6,1\nb,1,7,0\nb,3,8,NA"
SITES = {"text": TEXT, "record_column": "site", "time_column": "day", "columns": ["y"]}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (SITES | {"inputs": ["uu"]}, 'unknown column "uu"'),
        (SITES, r'"u" is not among the inputs.* set inputs = \["u"\]'),
        (SITES | {"inputs": ["u"]}, r'transition at step 1 .*"u" is missing at step 1.*the series b'),
        (SITES | {"inputs": ["u"], "t0": 0}, r'"u" is missing at step 0'),
        (SITES | {"t0": 2}, r"data.t0: 2 is after the first row, at 1 \(in the series a\)"),
        (SITES | {"t0": {"a": 0}}, r"data.t0.b: is missing"),
        (SITES | {"times": [1, 2, 3, 4]}, "time_column gives the times already"),
        ({"values": [1, 2], "inputs": {"u": [1]}}, '"u" has 1 values for 2 rows'),
        ({"values": [1, 2], "inputs": {"u": [1, "x"]}}, r'data.inputs.u: index 1: "x"'),
        ({"values": A, "inputs": {"u": A[::-1]}}, "its index is not that of values"),
        ({"values": [1, 2], "times": ["a", "b"], "inputs": {"u": [1, 1]}}, "the times of the rows are text"),
        ({"values": [A, pd.Series([1.0], days(0))]}, "times of one kind"),
        ({"steps": 3, "inputs": ["u"]}, "data.inputs: name columns of the data"),
        ({"file": []}, "the list is empty"),
        ({"text": "1", "model": MODELS["ou_arctan"], "form": "sample"}, 'did you mean "samples"'),
    ],
)
def test_bad_data_are_refused_by_name_before_any_work(records, forced, data, message):
    with pytest.raises(InputError, match=message):
        records(**{"model": forced.Model} | data)
