"""Read a data file, whose format is detected from its content and not from its name."""

import unicodedata
from dataclasses import replace
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from sweeps.data.archives import ZIP, unpacked
from sweeps.data.columns.choice import is_time_name
from sweeps.data.columns.table import Table
from sweeps.data.objects import read_object
from sweeps.data.rows.body import read_rows
from sweeps.data.rows.encoding import decode
from sweeps.data.rows.text import read_text
from sweeps.data.rows.workbook import read_sheet
from sweeps.data.source import MAX_BYTES, MAX_OBSERVATIONS, DataSource, Options, printable
from sweeps.data.spelling import canonical
from sweeps.errors import InputError

_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"\x89HDF": "an HDF5 or netCDF file",
    b"%PDF-": "a PDF document",
}


def read_file(path: Path, **keys: Any) -> Table:
    """Observations from text, packed or not, .xlsx, Parquet or .npy. Each keyword is a key of `[data]`."""
    source = DataSource(str(path), Options(**keys))
    try:
        # An accent is one character or two, according to the system that wrote the name.
        spellings = (Path(unicodedata.normalize(form, str(path))) for form in ("NFC", "NFD"))
        path = next((each for each in (path, *spellings) if each.exists()), path)
        if path.exists() and not path.is_file():
            what = "a folder" if path.is_dir() else "a device or a pipe"
            raise source.error(f"this is {what}; set file under [data] to the data file itself")
        return _by_signature(path, source)
    except OSError as error:
        raise source.error(f"cannot be read ({error.strerror}); check file under [data]") from None


def _by_signature(path: Path, source: DataSource) -> Table:
    with path.open("rb") as file:
        start = file.read(8)
    for signature, what in _FOREIGN.items():
        if start.startswith(signature):
            raise source.error(f"this is {what}; save the data as CSV, .xlsx or .npy")
    if start.startswith(np.lib.format.MAGIC_PREFIX):
        return read_object(_map_array(path, source), replace(source, unit="index"))
    if start.startswith(b"PAR1\x15"):
        return read_object(_read_parquet(path, source), replace(source, unit="index"))
    if (size := path.stat().st_size) > MAX_BYTES:
        raise source.error(
            f"{size:,} bytes are too many for the limit of {MAX_OBSERVATIONS:,} observations; "
            "save only the rows and columns that you need"
        )
    raw = unpacked(path, start, source)
    if raw is None and start.startswith(ZIP):
        return read_rows(*read_sheet(path.read_bytes(), source))
    text = decode(path.read_bytes() if raw is None else raw, source.name, source.options.encoding)
    del raw
    return read_text(text, source)


def _read_parquet(path: Path, source: DataSource) -> Any:
    """The size is checked from the footer. Of a large file, only the columns that are named are read."""
    import pyarrow
    from pyarrow import parquet

    options = source.options
    try:
        # Old INT96 timestamps span all years, and would wrap round if they were read in nanoseconds.
        with parquet.ParquetFile(path, coerce_int96_timestamp_unit="us") as file:
            rows, names = file.metadata.num_rows, file.schema_arrow.names
            index = (file.schema_arrow.pandas_metadata or {}).get("index_columns", ())
            others = sum(name not in index for name in names) - len(options.keys)
            source.check_size(rows * (len(options.columns or ()) or max(others, 1)))
            by_name = options.columns and len(options.names) == len(options.keys)
            if rows * len(names) > MAX_OBSERVATIONS and by_name:
                names = [n for n in names if canonical(n) in options.names or is_time_name(n)]
            elif rows * len(names) > MAX_BYTES / 8:
                raise source.error("there are too many columns to read them all; give those you need by name")
            table = file.read(names, use_pandas_metadata=True)
            old = [c.name for c in file.schema if c.physical_type == "INT96" and c.name in table.column_names]
        micros = (table[name].drop_null().to_numpy().view(np.int64) for name in old)
        if old and all((np.abs(own) < 2**63 // 1000).all() for own in micros):  # these keep all their digits
            with parquet.ParquetFile(path) as file:
                table = file.read(names, use_pandas_metadata=True)
        return table.to_pandas()
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise source.error(f"cannot be read as a Parquet file ({printable(error)}); save it again") from None


def _map_array(path: Path, source: DataSource) -> np.ndarray:
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, SyntaxError, TokenError) as error:
        raise source.error(
            f"this array is damaged or holds pickled objects ({printable(error)}); "
            "save an array of numbers with numpy.save"
        ) from None
