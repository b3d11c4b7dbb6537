"""Arrays, frames, .npy files and workbooks."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from sweeps.data import MAX_OBSERVATIONS, read_file, read_values
from sweeps.errors import InputError

FLOW = [11.5, np.nan, 963.0]
YEARS = [1871, 1872, 1873]


@pytest.mark.parametrize(
    "values",
    [
        FLOW,
        [11.5, None, 963],
        [11.5, "NA", 963],
        np.array(FLOW, "f4"),
        np.ma.masked_equal([11.5, -1, 963], -1),
        pd.Series([11.5, pd.NA, 963], dtype="Float64"),
        xr.DataArray(FLOW),
    ],
)
def test_plain_values(values):
    table = read_values(values)
    assert_array_equal(table.values, np.array(FLOW)[:, None], strict=True)
    assert table.times is None


@pytest.mark.parametrize(
    ("values", "options"),
    [
        (pd.Series(FLOW, YEARS), {}),
        (pd.DataFrame({"Year": YEARS, "flow": FLOW}), {"time_column": "year"}),
        ({"year": YEARS, "flow": FLOW}, {"time_column": "year"}),
        (xr.DataArray([FLOW], {"gauge": ["a"], "time": YEARS}), {}),
        (xr.Dataset({"flow": ("year", FLOW)}, {"year": YEARS}), {"columns": ["flow"]}),
    ],
)
def test_labelled_values(values, options):
    table = read_values(values, **options)
    assert_array_equal(table.values[:, 0], FLOW)
    assert table.times.tolist() == YEARS


def test_table_shares_no_memory():
    values = np.array(FLOW)
    assert not np.shares_memory(read_values(values).values, values)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([], "no observations"),
        ([[1, 2], [3]], "index 1: .*differs in length"),
        ([1, np.inf], "index 1: .*infinite"),
        (np.ones((2, 2, 2)), "shape"),
        (np.array([1j]), "not real numbers"),
        ("1,2,3", "give a list"),
        (np.broadcast_to(1.0, MAX_OBSERVATIONS + 1), "over the limit"),
    ],
)
def test_bad_values(values, message):
    with pytest.raises(InputError, match=message):
        read_values(values)


def test_npy_is_read_but_never_unpickled(tmp_path):
    path = tmp_path / "y.npy"
    np.save(path, FLOW)
    assert_array_equal(read_file(path).values[:, 0], FLOW)
    np.save(path, np.array([{}]), allow_pickle=True)
    with pytest.raises(InputError, match="pickled"):
        read_file(path)


@pytest.fixture
def workbook(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "y.xlsx")
        return tmp_path / "y.xlsx"

    return save


def test_workbook_with_title_dates_and_note(workbook):
    days = [datetime.date(2024, 1, day) for day in (1, 2, 3)]
    body = zip(days, [1.125, None, "963"], strict=True)
    path = workbook(flows=[["Flow of the Nile"], [], ["Date", "Flow"], *body, [], ["Source: a gauge"]])
    table = read_file(path, columns=["flow"], time_column="date")
    assert_array_equal(table.values[:, 0], [1.125, np.nan, 963])
    assert_array_equal(table.times, np.array(days, "datetime64[ns]"))


def test_several_sheets_need_a_choice(workbook):
    path = workbook(first=[["y"], [1]], second=[["y"], [2]])
    with pytest.raises(InputError, match="several sheets"):
        read_file(path)
    assert read_file(path, sheet="Second").values.tolist() == [[2]]


def test_a_sheet_of_words_is_no_rival(workbook):
    assert read_file(workbook(about=[["Flows at Aswan"]], flows=[["y"], [2]])).values.tolist() == [[2]]


def test_formula_without_a_result_is_not_a_missing_value(workbook):
    with pytest.raises(InputError, match="row 3: a formula has no saved result"):
        read_file(workbook(flows=[["y"], [1], ["=A2+1"], [3]]))
