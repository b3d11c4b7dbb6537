"""Archives and Parquet files give the plain file's table, and are never unpacked past the limit."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sweeps.errors import InputError

TEXT = "year;flow\r\n1871;11,5\r\n1872;963\r\n".encode("utf-16")


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


PACKED = {
    "gzip": gzip.compress(TEXT),
    "bzip2": bz2.compress(TEXT, 1),
    "xz": lzma.compress(TEXT),
    "zip": zipped({"d/": "", "d/flow.csv": TEXT, "__MACOSX/d/._flow.csv": "x", "README.txt": "x"}),
}


@pytest.mark.parametrize("form", PACKED)
def test_packed_text_is_read_and_damage_is_named(read, form):
    table = read(PACKED[form], time_column="year")
    assert (table.values.tolist(), table.times.tolist()) == ([[11.5], [963]], [1871, 1872])
    with pytest.raises(InputError, match="damaged"):
        read(PACKED[form][:-9], time_column="year")


def test_an_archive_of_two_tables_is_not_guessed_at(read):
    with pytest.raises(InputError, match=r'2 files \("a.csv", "b.csv"\)'):
        read(zipped({"a.csv": "1", "b.csv": "2"}))


@pytest.mark.parametrize("line", [b"1\n", b"7,3," * 7 + b"1,5\n", b"\n", b"1,"], ids=len)
def test_a_small_archive_of_too_much_is_refused_as_it_unpacks(read, line, peak_memory):
    packed = gzip.compress(line * (2**22 // len(line)), 1) * 200  # 800 MB

    def refused():
        with pytest.raises(InputError, match=r"over the limit|too long to be a row"):
            read(packed)

    assert peak_memory(refused)[1] < 80e6


def test_parquet_keeps_its_index_its_types_and_its_gaps(read):
    days = pd.date_range("2024-01-01", periods=3, name="day")
    frame = pd.DataFrame({"site": ["a", "a", "b"], "y": pd.array([1, None, 3], "Int64")}, days)
    table = read(frame.to_parquet(), record_column="site")
    assert_array_equal(table.values[:, 0], [1, np.nan, 3])
    assert_array_equal(table.times, days)
    assert table.series.tolist() == ["a", "a", "b"]
    with pytest.raises(InputError, match="cannot be read as a Parquet file"):
        read(frame.to_parquet()[:-9])


def test_parquet_is_sized_from_its_footer(read, monkeypatch):
    monkeypatch.setattr("sweeps.data.source.MAX_OBSERVATIONS", 5)
    packed = pd.DataFrame({"a": [1, 5, 2], "b": [4, 1, 3]}).to_parquet()
    assert read(packed, columns=["b"]).values.tolist() == [[4], [1], [3]]
    monkeypatch.setattr("pyarrow.parquet.ParquetFile.read", lambda *_, **__: pytest.fail("it was read"))
    with pytest.raises(InputError, match="6 observations"):
        read(packed)
