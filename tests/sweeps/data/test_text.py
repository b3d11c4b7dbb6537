"""Text files as people save them give the clean file's table, or an error that names the line."""

import codecs
import math

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from sweeps.data import MAX_OBSERVATIONS, read_file
from sweeps.errors import InputError

CLEAN = "year,river flow\n1871,11.5\n1872,-0.25\n1873,963\n1874,1.2e3\n"
FLOW = [11.5, -0.25, 963, 1200]
KEYS = {"columns": ["river flow"], "time_column": "year"}
HEADER, BODY = CLEAN.split("\n", 1)
ALIGNED = "year   river flow\n1871         11.5\n1872        -0.25\n1873          963\n1874        1.2e3\n"

SAVED = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": ALIGNED,
    "aligned decimal commas": ALIGNED.replace(".", ","),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'year,river flow\n1871,"11,5"\n1872,"-0,25"\n1873,963\n1874,"1200,0"\n',
    "separator hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "windows-1252": ("Débit à Assouan, m³\n" + CLEAN).encode("cp1252"),
    "windows-1251": ("Расход воды\n" + CLEAN).encode("cp1251"),
    "shift-jis": ("ナイル川の流量、アスワンで測定したもの\n" + CLEAN).encode("shift_jis"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "titles": "Flow of the Nile\nAswan, 1871 to 1874\n\n" + CLEAN,
    "notes": CLEAN + "\nSource: Cobb 1978\n* 1873 is an estimate\n",
    "total": CLEAN + "Total,2174.25\n",
    "units": f"{HEADER}\n,(m3)\n{BODY}",
    "dashes for units": f"{HEADER}\n,-\n{BODY}",
    "comments": "# made by hand\n" + CLEAN.replace("1873", "# new gauge\n1873"),
    "fenced": f"```csv\n{CLEAN}```\n",
    "empty rows": "\n" + CLEAN.replace("1873", "\n,\n1873") + "\n\n",
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "names in another case": f" YEAR , River_Flow \n{BODY}",
    "true minus sign": CLEAN.replace("-", "−"),
}


@pytest.mark.parametrize("form", SAVED)
def test_same_table_as_the_clean_file(read, form):
    table = read(SAVED[form], **KEYS)
    assert table.values.tolist() == [[value] for value in FLOW]
    assert table.times.tolist() == [1871, 1872, 1873, 1874]
    assert table.columns == ("river flow",)


ROWS = "1.5 10.5\n2.5 20.5\n0.5 30.5\n"


@pytest.mark.parametrize(
    ("text", "column", "values"),
    [
        ('"B" "C"\n"1978-01-22" 1 0\n"1978-01-23" 6 0', "B", [1, 6]),
        ('"B","C"\n"4",1,0\n"9",6,0', "B", [1, 6]),
        ("B\tC\n1978-01-22\t1\t0\n1978-01-23\t6\t0", "B", [1, 6]),
        ('"day" "B"\n"1" 3 1\n"2" 5 6', "B", [1, 6]),
        ("# Measured at the weir in 2019\n" + ROWS, 0, [1.5, 2.5, 0.5]),
        ("% Measured at the weir in 2019\n" + ROWS, 0, [1.5, 2.5, 0.5]),
        ("#run 12\n%% 3 4\n! 5 6 7\n" + ROWS + "% 2 more to come", 0, [1.5, 2.5, 0.5]),
        ("% gauges 1, 2\n" + ROWS.replace(" ", ","), 0, [1.5, 2.5, 0.5]),
        ("% a b\n" + ROWS, "b", [10.5, 20.5, 30.5]),
        ("# year y\n1 1871 5\n2 1872 3\n3 1873 4", "y", [5, 3, 4]),
        ("1 0.15D+01\n2 -0.25D-01", 1, [1.5, -0.025]),
        ("y\n1.5d0\n.25d2\n1D-3", "y", [1.5, 25, 0.001]),
    ],
)
def test_what_r_fortran_and_matlab_write(read, text, column, values):
    assert read(text, columns=[column]).values[:, 0].tolist() == values


def test_no_header_keeps_the_first_row(read):
    assert read(BODY, columns=[1], time_column=0).values[:, 0].tolist() == FLOW
    assert read("3\n1\n4\n").values[:, 0].tolist() == [3, 1, 4]


@pytest.mark.parametrize("marker", ["", "NA", "NaN", "nan", "#N/A", "n/a"])
@pytest.mark.parametrize("row", [0, 2, 3])
def test_missing_values_keep_their_step(read, marker, row):
    lines = BODY.splitlines()
    lines[row] = f"{1871 + row},{marker}"
    expected = [math.nan if step == row else value for step, value in enumerate(FLOW)]
    assert_array_equal(read("\n".join([HEADER, *lines]), **KEYS).values[:, 0], expected)


def test_own_missing_codes(read):
    assert_array_equal(read("y\n1\n-999\n?\n2\n", missing=[-999, "?"]).values[:, 0], [1, np.nan, np.nan, 2])


def test_empty_line_in_one_column_never_shifts_time_silently(read):
    text = "y\n3\n\n4\n\n"
    with pytest.raises(InputError, match=r"line 3: .*shift time.*blank_lines"):
        read(text)
    assert_array_equal(read(text, blank_lines="missing").values[:, 0], [3, np.nan, 4])
    assert_array_equal(read(text, blank_lines="skip").values[:, 0], [3, 4])
    with pytest.raises(InputError, match=r"line 3: .*shift time"):
        read("y\n3\n  \n4\n")
    assert_array_equal(read('y\n3\n""\n4\n').values[:, 0], [3, np.nan, 4])


@pytest.mark.parametrize(
    ("labels", "options"),
    [
        (["2024-01-02", "2024-01-13"], {}),
        (["02/01/2024", "13/01/2024"], {}),
        (["1/2/2024", "1/13/2024"], {}),
        (["2 Jan 2024", "13 Jan 2024"], {}),
        (["02.01.24", "13.01.24"], {"date_format": "%d.%m.%y"}),
    ],
)
def test_dates_are_time_labels(read, labels, options):
    table = read(f"date,y\n{labels[0]},1\n{labels[1]},2\n", time_column="date", **options)
    assert_array_equal(table.times, np.array(["2024-01-02", "2024-01-13"], "datetime64[ns]"))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("t;y\n1;1,120\n2;963\n", {"time_column": "t"}, r"line 2: .*may mean 1.120 or 1120"),
        ("1,23,456\n2,10,000\n", {}, r"line 1: .*two columns or one number"),
        ("12,5\n13,25\n", {}, r"line 1: .*two columns or one number"),
        ("t,y\n01/02/2024,1\n01/03/2024,2\n", {"time_column": "t"}, r"line 2: .*day or the month first"),
        (CLEAN.replace("963", "96x"), KEYS, r'line 4: "96x" .* not a number'),
        (CLEAN.replace("963", "inf"), KEYS, r"line 4: .*infinite"),
        (CLEAN.replace("963", "96,3"), KEYS, r"line 4: found 3 cells"),
        (CLEAN.replace("963", '"963'), KEYS, r"line 4: a quotation mark"),
        (CLEAN.replace("1873", "1872"), KEYS, r"line 4: .*repeats line 3"),
        (CLEAN.replace("1873", "1860"), KEYS, r"line 4: .*goes back"),
        (CLEAN.replace("1873,963", ""), KEYS, r"line 4: .*may be a missing step"),
        (CLEAN, {"columns": ["river flwo"]}, r'did you mean "river flow"'),
        (CLEAN, {}, r'"year" looks like time'),
        ("year,river flow\n1871,\n1872,\n", KEYS, r"every value .* is missing"),
        (HEADER, KEYS, r"line 1: .*no numbers"),
        ("", {}, r"empty"),
        (b"\x1f\x8b\x08", {}, r"damaged"),
        ("#   day  level\n1.5 40.5 -1\n2.5 41.5 -1", {"columns": ["level"]}, r"fewer names"),
        ("# day level\n1 40.5 -1\n2 41.5 -1", {"columns": ["level"]}, r"fewer names"),
        ("%\tx\ty\n1.5\t40.5\t-1\n2.5\t41.5\t-1", {"columns": ["y"]}, r"fewer names"),
        ("date y\n2020-01-01 1 0\n2020-01-02 6 0", {"columns": ["y"]}, r"line 2: found 3 cells"),
        ("y\n1.5\n3d6", {}, r'line 3: "3d6" .* not a number'),
        (CLEAN, {"encoding": "klingon"}, r"unknown encoding"),
    ],
)
def test_doubtful_files_are_refused_with_the_cause(read, content, options, message):
    with pytest.raises(InputError, match=r"data\.csv: .*" + message):
        read(content, **options)


def test_escape_codes_do_not_reach_the_message(read):
    with pytest.raises(InputError) as refusal:
        read(CLEAN.replace("963", "9\x1b[2J"), **KEYS)
    assert "\x1b" not in str(refusal.value)


def test_a_name_with_an_accent_is_found_however_it_is_composed(tmp_path):
    (tmp_path / "de\u0301bit.csv").write_text("3\n1\n")
    assert read_file(tmp_path / "d\u00e9bit.csv").values.tolist() == [[3], [1]]


def test_absent_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="cannot be read"):
        read_file(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="a folder"):
        read_file(tmp_path)


def test_too_many_observations_are_refused_before_they_are_parsed(read, monkeypatch):
    monkeypatch.setattr(
        "sweeps.data.rows.text.read_rows", lambda *_: pytest.fail("the whole file was parsed")
    )
    with pytest.raises(InputError, match="10,000,001 observations"):
        read("y\n" + "1\n" * (MAX_OBSERVATIONS + 1))


@settings(
    max_examples=150,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
@given(
    rows=st.lists(st.tuples(*[st.floats(allow_infinity=False)] * 2), min_size=1, max_size=12),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([[], ["Débit du Nil", ""]]),
    note=st.sampled_from([[], ["", "Source: a gauge"]]),
)
def test_round_trip_keeps_every_bit(read, rows, marks, encoding, line_end, title, note):
    delimiter, decimal = marks
    rows = [*rows, (0.5, 0.25)]  # these settle the decimal mark
    cells = [[str(t), *(repr(value).replace(".", decimal) for value in row)] for t, row in enumerate(rows)]
    lines = [*title, *map(delimiter.join, [["t", "a", "b"], *cells]), *note]
    table = read(line_end.join(lines).encode(encoding), time_column="t")
    assert_array_equal(table.values, rows)
    assert table.times.tolist() == list(range(len(rows)))
