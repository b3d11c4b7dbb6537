"""Times that are spelt over several columns, have a zone, or lie centuries back."""

import io

import numpy as np
import pandas as pd
import pyarrow
import pytest
from numpy.testing import assert_array_equal
from pyarrow import parquet

from sweeps.data import read_values
from sweeps.errors import InputError

MONTHS = pd.date_range("1974-01", periods=36, freq="MS")
DEATHS = pd.DataFrame({"Year": MONTHS.year, "Month": MONTHS.month, "deaths": np.arange(36) % 7 + 0.5})
BOTH = r'time_column = \["Year", "Month"\]'


def rows(header, labels):
    return f"{header},y\n" + "".join(f"{label},{k}.5\n" for k, label in enumerate(labels.split(";")))


@pytest.mark.parametrize("columns", [None, ["deaths"]])
@pytest.mark.parametrize("time_column", ["Year", "Month"])
def test_half_a_time_is_refused_with_advice_that_works(read, time_column, columns):
    text = DEATHS.to_csv(index=False)
    with pytest.raises(InputError, match=BOTH) as refusal:
        read(text, time_column=time_column, columns=columns)
    assert "record_column" not in str(refusal.value)
    table = read(text, time_column=["Year", "Month"], columns=columns)
    assert_array_equal(table.times, MONTHS)
    assert_array_equal(table.values[:, 0], DEATHS.deaths)


def test_several_series_with_half_a_time_get_both_pieces_of_advice(read):
    text = pd.concat([DEATHS.assign(sex=sex) for sex in "fm"]).to_csv(index=False)
    with pytest.raises(InputError, match=BOTH + '.*record_column = "sex"'):
        read(text, time_column="Year", columns=["deaths"])
    assert_array_equal(read(text, time_column=[0, 1], record_column="sex").split()["m"].times, MONTHS)


def test_the_parts_may_be_levels_or_coordinates():
    coordinates = DEATHS.to_xarray().set_coords(["Year", "Month"])
    for values in (DEATHS[::-1], DEATHS.set_index(["Year", "Month"]).deaths, coordinates, coordinates.deaths):
        table = read_values(values, time_column=["Month", "Year"])
        assert_array_equal(table.times, MONTHS)
        assert_array_equal(table.values[:, 0], DEATHS.deaths)


@pytest.mark.parametrize(
    ("header", "labels", "date_format", "times"),
    [
        ("month,year", "Dec,2020;January,2021", None, "2020-12 2021-01"),
        ("Year,Qtr", "2020,Q4;2021,Q1", None, "2020-10 2021-01"),
        ("YEAR,WEEK", "2020,53;2021,1", None, "2020-12-28 2021-01-04"),
        ("YEAR,WEEK", "2014,53;2015,1", None, "2014-12-28 2015-01-04"),
        ("year,doy", "2020,366;2021,1", None, "2020-12-31 2021-01-01"),
        ("year,month,day,hour", "2020,2,28,24;2020,2,29,1", None, "2020-02-29T00 2020-02-29T01"),
        ("Date,Time", "13/01/2020,11:30 PM;14/01/2020,12:15 AM", None, "2020-01-13T23:30 2020-01-14T00:15"),
        ("Date,Time", "01/02/20,9:30;02/02/20,0:15", "%d/%m/%y", "2020-02-01T09:30 2020-02-02T00:15"),
        ("Date,Time", "01/02/20,9:30;02/02/20,0:15", "%d/%m/%y %H:%M", "2020-02-01T09:30 2020-02-02T00:15"),
        ("date,hr", "20200201,9;20200202,0", "%Y%m%d", "2020-02-01T09 2020-02-02T00"),
        ("rok,miesiac", "2020,12;2021,1", "%Y %m", "2020-12 2021-01"),
        ("t", "2024-01-01 00:00:00 UTC;2024-01-01 06:00:00 UTC", None, "2024-01-01T00 2024-01-01T06"),
        ("t", "13/01/2024 10:00 -0330;14/01/2024 10:00 GMT", None, "2024-01-13T13:30 2024-01-14T10"),
        ("t", "1.2.24 00:00+0900;2.2.24 00:00+0900", "%d.%m.%y %H:%M%z", "2024-02-01 2024-02-02"),
    ],
)
def test_times_are_read_as_written(read, header, labels, date_format, times):
    table = read(rows(header, labels), time_column=header.split(","), date_format=date_format)
    assert_array_equal(table.times, np.array(times.split(), "datetime64[ns]"))


def test_a_day_and_an_hour_count_days(read):
    assert read(rows("day,hour", "0,18;1,6"), time_column=["day", "hour"]).times.tolist() == [0.75, 1.25]


@pytest.mark.parametrize(
    ("header", "labels", "message"),
    [
        ("year,month", "2020,12;2020,13", 'line 3: "2020 13" is no year and month'),
        ("year,month", "2020,12;2021,", "line 3: .* is no year and month"),
        ("year,month,day", "2021,2,28;2021,2,29", "line 3: .* is no year and month and day"),
        ("year,week", "2021,52;2021,53", "line 3: .* is no year and week"),
        ("year,period", "2020,1;2020,2", "cannot tell how .* date_format"),
        ("year,month", "2020,1;2020,3;2020,2", 'line 4: the time "2020 2" goes back from "2020 3"'),
        ("week", "2020-W01;2020-W03;2020-W02", "line 4: .* goes back"),
    ],
)
def test_a_time_that_is_not_in_the_calendar_is_named(read, header, labels, message):
    with pytest.raises(InputError, match=message):
        read(rows(header, labels), time_column=header.split(","))


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York", "Pacific/Auckland"])
@pytest.mark.parametrize("step", ["D", "12h"])
def test_zoned_times_are_the_same_from_text_and_from_parquet(read, zone, step):
    index = pd.date_range("2024-03-30", periods=12, freq=step, tz=zone, name="t")
    frame = pd.DataFrame({"y": np.arange(12) % 5 + 0.5}, index)
    due = index.tz_localize(None) if step == "D" else index.tz_convert(None)
    for saved in (frame.to_csv(), frame.to_parquet()):
        assert_array_equal(read(saved, time_column="t").times, due)


@pytest.mark.parametrize(
    "times",
    [
        np.array(["1600-01-01", "1600-01-02"], "datetime64[us]"),
        np.array(["2020-01-01T00:00:00.000000001", "2020-01-01T00:00:00.000000002"], "datetime64[ns]"),
    ],
)
def test_parquets_old_timestamps_keep_their_dates(read, times):
    saved = io.BytesIO()
    parquet.write_table(
        pyarrow.table({"t": times, "y": [1.5, 2]}), saved, use_deprecated_int96_timestamps=True
    )
    assert_array_equal(read(saved.getvalue(), time_column="t").times.astype(times.dtype), times)
