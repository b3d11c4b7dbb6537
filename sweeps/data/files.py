"""A path to a table, by what the file holds and not by what it is called."""

from dataclasses import replace
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from sweeps.data.columns.table import Table
from sweeps.data.objects import read_object
from sweeps.data.rows.body import read_rows
from sweeps.data.rows.encoding import decode
from sweeps.data.rows.text import read_text
from sweeps.data.rows.workbook import read_sheet
from sweeps.data.source import MAX_OBSERVATIONS, Options, Source, printable

# A hundred bytes an observation is room for seventeen digits and a long time label.
_MAX_BYTES = 100 * MAX_OBSERVATIONS
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"\x1f\x8b": "a gzip archive",
    b"\x89HDF": "an HDF5 or netCDF file",
    b"PAR1\x15": "a Parquet file",
    b"%PDF-": "a PDF document",
}


def read_file(path: Path, **keys: Any) -> Table:
    """Observations from delimited text, .xlsx or .npy. Each keyword is a key of `[data]`."""
    source = Source(str(path), Options(**keys))
    try:
        if path.exists() and not path.is_file():
            what = "a folder" if path.is_dir() else "a device or a pipe"
            raise source.error(f"this is {what}; set file under [data] to the data file itself")
        return _by_signature(path, source)
    except OSError as error:
        raise source.error(f"cannot be read ({error.strerror}); check file under [data]") from None


def _by_signature(path: Path, source: Source) -> Table:
    with path.open("rb") as file:
        start = file.read(8)
    for signature, what in _FOREIGN.items():
        if start.startswith(signature):
            raise source.error(f"this is {what}; save the data as CSV, .xlsx or .npy")
    if start.startswith(np.lib.format.MAGIC_PREFIX):
        return read_object(_map_array(path, source), replace(source, unit="index"))
    if (size := path.stat().st_size) > _MAX_BYTES:
        raise source.error(
            f"{size:,} bytes are too many for the limit of {MAX_OBSERVATIONS:,} observations; "
            "save only the rows and columns that you need"
        )
    if start.startswith(b"PK\x03\x04"):
        return read_rows(*read_sheet(path.read_bytes(), source))
    return read_text(decode(path.read_bytes(), source.name, source.options.encoding), source)


def _map_array(path: Path, source: Source) -> np.ndarray:
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, SyntaxError, TokenError) as error:
        raise source.error(
            f"this array is damaged or holds pickled objects ({printable(error)}); "
            "save an array of numbers with numpy.save"
        ) from None
