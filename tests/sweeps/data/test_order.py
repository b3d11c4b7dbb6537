"""Rows that run backwards are turned, and rows that are no single series are pointed out."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sweeps.data import read_values
from sweeps.errors import InputError


def table_of(header, labels, values=(3.5, 2.5, 1.5)):
    return "\n".join([header, *(f"{label},{value}" for label, value in zip(labels, values, strict=True))])


@pytest.mark.parametrize("time_column", [None, 0])
@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("Date", ["2022-01-07", "2022-01-06", "2022-01-05"]),
        ("when", ["1/14/2022", "1/13/2022", "1/12/2022"]),
        ("Year", [2022, 2021, 2019]),
        ("t", [0.5, 0.25, 0]),
        ("quarter", ["2022Q1", "2021Q4", "2021Q3"]),
        ("month", ["Feb 2022", "Jan 2022", "Dec 2021"]),
    ],
)
def test_latest_first_is_turned_and_said_to_be(read, name, labels, time_column):
    table = read(table_of(f"{name},Close", labels), columns=["Close"], time_column=time_column)
    assert table.values[:, 0].tolist() == [1.5, 2.5, 3.5]
    assert ["latest to earliest" in notice for notice in table.notices] == [True]
    if time_column == 0:
        assert_array_equal(table.times, read(table_of("t,y", labels[::-1]), time_column=0).times)


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("date", ["01/07/2022", "01/06/2022", "01/05/2022"]),
        ("date", ["1/2/22", "1/1/22", "12/31/21"]),
        ("year,month", ["2022,1", "2021,12", "2021,11"]),
        ("id,date,time", ["1,2022-01-02,0:30", "2,2022-01-01,23:30", "3,2022-01-01,9:30"]),
    ],
)
def test_an_unused_time_need_not_be_one_plain_column(read, header, labels):
    assert read(table_of(f"{header},y", labels), columns=["y"]).values[:, 0].tolist() == [1.5, 2.5, 3.5]


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("depth", [30, 20, 10]),
        ("id", [3, 2, 1]),
        ("month", [11, 12, 1]),
        ("month,year", ["12,2020", "6,2021", "1,2022"]),
        ("date", ["2022-01-01", "2022-01-01", "2022-01-02"]),
        ("site,day", ["a,1", "b,2", "a,3"]),
    ],
)
def test_other_falling_columns_change_nothing(read, header, labels):
    table = read(table_of(f"{header},y", labels), columns=["y"])
    assert (table.values[:, 0].tolist(), table.notices) == ([3.5, 2.5, 1.5], ())


def test_inputs_and_empty_rows_turn_with_the_observations(read):
    text = "day,y,u\n5,3.5,30\n4,2.5,20\n\n2,1.5,10\n"
    table = read(text, columns=["y"], inputs=["u"], blank_lines="missing")
    assert_array_equal(table.values[:, 0], [1.5, np.nan, 2.5, 3.5])
    assert_array_equal(table.inputs["u"], [10, np.nan, 20, 30])


def test_a_frame_that_its_user_has_turned_is_not_turned_back():
    frame = pd.DataFrame({"day": [9, 7, 5, 2], "y": [4.0, 3, 2, 1]})
    for turned in (frame, frame[::-1], frame.y[::-1], frame.set_index("day")):
        assert read_values(turned, columns=["y"]).values[:, 0].tolist() == [1, 2, 3, 4]
    assert read_values(frame.drop(1)[::-1], columns=["y"]).values[:, 0].tolist() == [1, 2, 4]


SITES = "site,day,y\na,1,5\na,2,6\nb,1,50\nb,2,60"


@pytest.mark.parametrize(
    ("text", "column"),
    [
        (SITES, "site"),
        ("day,who,y\n1,a,5\n1,b,6\n2,a,50\n2,b,60", "who"),
        ("month,k,y\n1,7,5\n2,7,6\n1,9,50\n2,9,60", "k"),
        ("station,y\na,5\na,6\nb,50\nb,60", "station"),
    ],
)
def test_two_series_read_as_one_earn_a_notice(read, text, column):
    table = read(text, columns=["y"])
    assert table.values[:, 0].tolist() == [5, 6, 50, 60]
    assert "seem to hold 2 series" in table.notices[0] and f'record_column = "{column}"' in table.notices[0]


def test_time_that_goes_back_is_a_notice_or_with_time_column_an_error(read):
    assert "goes back in time at line 4" in read("day,y\n1,5\n3,6\n2,7", columns=["y"]).notices[0]
    with pytest.raises(InputError, match=r'line 4: .*2 series.*record_column = "site"'):
        read(SITES, columns=["y"], time_column="day")
    with pytest.raises(InputError, match=r'line 5: the time "1" repeats line 4'):
        read(SITES.replace("b,2", "b,1"), time_column="day", record_column="site")


def test_a_long_table_is_split_whatever_its_series_are_called(read):
    text = "state,day,y\nNA,1,5\nMax,2,8\nNA,2,6\nMax,1,7\n\nSD,1,9\nSD,4,NA\n"
    series = read(text, time_column="day", record_column="state").split()
    assert {name: table.times.tolist() for name, table in series.items()} == {
        "NA": [1, 2],
        "Max": [1, 2],
        "SD": [1, 4],
    }
    assert_array_equal(
        np.concatenate([table.values[:, 0] for table in series.values()]), [5, 6, 7, 8, 9, np.nan]
    )
    with pytest.raises(InputError, match="line 3: the row has no name"):
        read(SITES.replace("a,2", ",2"), time_column="day", record_column="site")


def test_slips_in_the_names_of_series_and_totals_are_not_silent(read):
    keys = {"time_column": "day", "record_column": "site"}
    assert '"b" and "B." are taken for two' in read(SITES.replace("b,2", "B.,2"), **keys).notices[0]
    assert '"Total" is filtered as one more' in read(SITES + "\nTotal,1,55\nTotal,2,66", **keys).notices[0]
    accents = SITES.replace("a,1", "\u00e9,1").replace("a,2", "e\u0301,2")
    assert list(read(accents + "\nTotal,6,121", **keys).split()) == ["\u00e9", "b"]
