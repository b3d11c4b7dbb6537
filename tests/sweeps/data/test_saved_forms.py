"""What gauges, pandas and numpy write, with the values that they mean."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sweeps.data import read_values
from sweeps.errors import InputError

GAUGE = "site\tdate\tflow\n15s\t20d\t14n\n0001\t2020-01-01\t1.5\n0001\t2020-01-02\t1.7\n"
SURVEY = (
    "# Data for the following 1 site(s)\n#    USGS 0001 A RIVER\n#\n"
    "agency_cd\tsite_no\tdatetime\t684_00060_00003\t684_00060_00003_cd\n5s\t15s\t20d\t14n\t10s\n"
    "USGS\t0001\t2020-01-01\t1.5\tA\nUSGS\t0001\t2020-01-02\t1.7\tA:e\n"
)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (GAUGE, {"columns": ["flow"]}),
        (GAUGE, {"columns": ["flow"], "time_column": "date", "missing": ["14n"]}),
        (GAUGE.replace("\t", " "), {"columns": [2]}),
        (SURVEY, {"columns": ["684_00060_00003"], "time_column": "datetime"}),
        (SURVEY, {"columns": [3]}),
    ],
)
def test_an_rdb_files_row_of_formats_is_no_step(read, text, keys):
    assert read(text, **keys).values[:, 0].tolist() == [1.5, 1.7]


@pytest.mark.parametrize("dtype", ["Float32", "float32[pyarrow]", "float64", "category", object])
def test_a_missing_code_is_found_after_single_precision(read, dtype):
    frame = pd.DataFrame({"y": np.float32([1.5, -999.9, np.nan, -999.8, 1e20])}).astype(dtype)
    due, codes = [1.5, np.nan, np.nan, float(np.float32(-999.8)), np.nan], [-999.9, 1e20]
    assert_array_equal(read_values(frame, missing=codes).values[:, 0], due)
    assert_array_equal(read(frame.to_parquet(), missing=codes).values[:, 0], due)


@pytest.mark.parametrize("time", [">i4", ">f8", ">M8[D]"])
def test_a_big_endian_record_array_is_read(read, time):
    array, saved = np.array([(3, 1.5), (5, -2.0)], [("t", time), ("y", ">f4")]), io.BytesIO()
    np.save(saved, array)
    table = read(saved.getvalue(), time_column="t")
    assert table.values[:, 0].tolist() == [1.5, -2]
    assert_array_equal(table.times, array["t"])


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("row", [0, 1, 3])
def test_a_row_that_pandas_saved_as_bare_separators_is_missing(read, separator, row):
    frame = pd.DataFrame({"a": [1.5, 0.5, 2.5, 0.25], "b": [4.5, 3.5, 7.5, 1.5]})
    frame.loc[row] = np.nan
    text = frame.to_csv(index=False, sep=separator)
    table = read(text)
    assert_array_equal(table.values, frame)
    assert f"line {row + 2}: a row of bare separators" in table.notices[0]
    assert_array_equal(read(text, blank_lines="skip").values, frame.dropna())


def test_padding_at_the_end_and_a_row_of_dashes_are_not_guessed_to_be_steps(read):
    with pytest.raises(InputError, match=r"line 4: .*blank_lines"):
        read("a,b\n1.5,2.5\n0.5,3.5\n,\n,\n")
    with pytest.raises(InputError, match=r"line 2: .*delete the row if it gives units.*in columns"):
        read("a,b\n-,-\n1.5,2.5\n0.5,3.5\n")
