"""Times, inputs and marks mean the same in every form in which they can be given."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from bips_core import Model
from sweeps.errors import InputError

DATES = pd.to_datetime(["2024-01-30", "2024-01-31", "2024-02-03"]).rename("date")
Y, U = pd.Series([1.0, 4, 2], DATES, name="y"), pd.Series([10.0, 20, 30], DATES)
LATEST_FIRST = Y[::-1].reset_index()


class Timed(Model):
    def initial(self, rng, n):
        return np.ones(n)

    def transition(self, rng, t, x, data):
        return x + data.dt[t]

    def log_likelihood(self, t, x, y):
        return -((y - x) ** 2)


@pytest.fixture
def records(resolved, spec, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda **data: resolved(spec | {"model": Timed, "data": data}).records


def test_a_missing_code_is_found_in_single_precision_and_in_given_inputs(records):
    pd.DataFrame({"y": np.float32([1, -99.9, 3])}).to_parquet("y.parquet")
    record = records(file="y.parquet", missing=[-99.9], inputs={"u": [-99.9, 1, 2]}).shape
    assert_array_equal(record.values[:, 0], [1, np.nan, 3])
    assert_array_equal(record.context.inputs["u"], [np.nan, 1, 2])


@pytest.mark.parametrize(
    "data",
    [
        {"values": {"d": [20240130, 20240131, 20240203], "y": [1, 4, 2]}, "time_column": "d"}
        | {"date_format": "%Y%m%d", "t0": 20240128},
        {"values": [1, 4, 2], "times": ["30/01/24", "31/01/24", "03/02/24"]}
        | {"date_format": "%d/%m/%y", "t0": "28/01/24"},
        {"values": Y.set_axis(pd.to_timedelta([3, 4, 7], "s")), "t0": np.timedelta64(1000, "ms")},
        {"values": {"y": Y}, "time_column": "date", "t0": "2024-01-28"},
        {"values": Y.tz_localize("Asia/Tokyo"), "t0": "2024-01-28"},
        {"values": Y.shift(9, "h").tz_localize("Asia/Tokyo"), "t0": "2024-01-28T09:00+09:00"},
    ],
)
def test_t0_and_the_rows_are_on_one_clock(records, data):
    assert records(**data).shape.context.dt.tolist() == [2, 1, 3]


def test_a_slices_row_numbers_do_not_hide_its_column_of_times(records):
    found = records(values=LATEST_FIRST.set_axis([4, 6, 8]), columns=["y"])
    assert found.shape.values[:, 0].tolist() == [1, 4, 2] and "reverse order" in found.notices[0]
    found = records(values=Y.reset_index().set_axis([4, 6, 8]), columns=["y"])
    assert found.labels.tolist() == [4, 6, 8] and "a column of times" in found.notices[0]


def test_the_indices_of_a_dicts_columns_are_not_dropped_in_silence(records):
    found = records(values={"y": Y[::-1], "u": U[::-1]}, inputs=["u"])
    assert found.shape.context.inputs["u"].tolist() == [10, 20, 30]
    assert "reverse order" in found.notices[0] and "a column of times" in found.notices[1]
    assert "paired by position" in records(values={"y": Y, "u": U[::-1]}, inputs=["u"]).notices[0]


def test_an_input_that_follows_the_rows_turns_with_them(records):
    found = records(values=LATEST_FIRST, time_column="date", inputs={"u": U[::-1]})
    assert found.shape.context.inputs["u"].tolist() == [10, 20, 30]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ({"values": Y, "inputs": {"u": U[::-1].to_xarray()}}, "its index is not"),
        ({"values": LATEST_FIRST, "time_column": "date", "inputs": {"u": U}}, "does not follow the times"),
        ({"values": LATEST_FIRST, "columns": ["y"], "inputs": {"u": U}}, "does not follow the times"),
        ({"values": LATEST_FIRST.y[::-1], "inputs": {"u": LATEST_FIRST.y}}, "its index is not"),
        ({"values": LATEST_FIRST.y[::-1], "times": LATEST_FIRST.date}, "times: its index is not"),
        ({"values": [{"y": [1], "u": [2]}, {"u": [2], "y": [1]}], "columns": [0], "inputs": [1]}, "by name"),
        ({"values": Y.tz_localize("Asia/Tokyo"), "t0": pd.Timestamp("2024-01-30", tz="Asia/Tokyo")}, "zone"),
    ],
)
def test_what_would_be_paired_wrongly_is_refused(records, data, words):
    with pytest.raises(InputError, match=words):
        records(**data)


@pytest.mark.parametrize(
    ("rows", "lengths"),
    [
        ("SD,1,4 ND,1,5 SD,2,NA", {"SD": 2, "ND": 1}),
        ("1,1,4 1,2,5 2,1,3 Max,1,7", {"1": 2, "2": 1, "Max": 1}),
    ],
)
def test_a_long_table_keeps_a_last_row_whose_series_sounds_like_a_summary(records, tmp_path, rows, lengths):
    (tmp_path / "y.csv").write_text("\n".join(["site,day,y", *rows.split()]))
    found = records(file="y.csv", record_column="site", time_column="day")
    assert {series.name: series.record.steps for series in found.series} == lengths


class ForgetsTheGap(Timed):
    def transition(self, rng, t, x, data):
        return rng.normal(x, np.sqrt(data.dt[t]))

    def log_likelihood(self, t, x, y):
        return -0.5 * ((y - x) ** 2 + np.log(2 * np.pi))

    def gaussian_move(self, t, x):
        return x, 1.0

    def linear_observation(self, t):
        return 1.0, 1.0


def test_a_closed_form_is_tried_along_every_series(resolved, spec):
    values = {"short": [1, 2], "uneven": [1, 2, 9], "long": [1, 2, 3, 4]}
    data = {"values": [pd.Series(0.5, days, name=name) for name, days in values.items()]}
    with pytest.raises(InputError, match=r"gaussian_move does not .* series=uneven"):
        resolved(spec | {"model": ForgetsTheGap, "data": data, "grid": {"N": 9, "mutation": "conditional"}})


class SharesADraw(Timed):
    def transition(self, rng, t, x):
        return x + rng.normal()


def test_a_first_series_of_one_row_hides_no_fault_of_the_move(resolved, spec):
    with pytest.raises(InputError, match="the same draw"):
        resolved(spec | {"model": SharesADraw, "data": {"values": [Y[:1], Y]}})


def days_between(records, text, **keys):
    Path("y.csv").write_text(text)
    found = records(file="y.csv", **keys)
    return found.shape.context.dt[1:].tolist()


@pytest.mark.parametrize(
    ("labels", "date_format", "days"),
    [
        ("2020-W52 2020-W53 2021-W01", None, [7, 7]),
        ("2020-W52 2020-W53 2021-W01", "%G-W%V", [7, 7]),
        ("2021W01 2020W53 2020W51", None, [14, 7]),
        ("202052 202053 202101", "%G%V", [7, 7]),
        ("201452 201453 201501", "%Y%V", [7, 7]),  # epidemiological weeks
        ("2020-51 2020-52 2021-01", "%Y-%W", [7, 7]),
        ("2020Q4 2021Q1 2021Q2", None, [92, 90]),
        ("1690-01-01 2000-01-01", None, [310 * 365 + 74]),
    ],
)
def test_weeks_quarters_and_centuries_have_their_lengths(records, labels, date_format, days):
    text = "when,y\n" + "".join(f"{label},0.5\n" for label in labels.split())
    assert days_between(records, text, time_column="when", date_format=date_format) == days


def test_t0_may_be_a_week(records):
    found = records(values=[1, 2], times=["2021-W01", "2021-W02"], t0="2020-W52")
    assert found.shape.context.dt.tolist() == [14, 7] and found.labels.tolist() == ["2021-W01", "2021-W02"]


@pytest.mark.parametrize(
    ("times", "advice"),
    [
        ([202052, 202053, 202101], 'gap of 48; if they are dates, set date_format = "%G%V" for weeks.'),
        ([202011, 202012, 202101], 'date_format = "%Y%m" or date_format = "%G%V" for weeks'),
        ([2020365, 2020366, 2021001], '"%Y%j"'),
        ([2020123122, 2020123123, 2021010100], '"%Y%m%d%H"'),
        ([20203, 20204, 20211], '"%Y%q"'),
    ],
)
def test_dates_that_are_written_as_numbers_are_not_subtracted_in_silence(resolved, spec, times, advice):
    data = {"data": {"values": [1, 2, 3], "times": times}}
    assert advice in resolved(spec | data | {"model": Timed}).records.notices[0]
    assert resolved(spec | data).records.notices == ()  # the gaps are even
