"""A path to a table, by what the file holds and not by what it is called."""

import stat
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tokenize import TokenError

import numpy as np

from sweeps.data.body import check_abridged_size, read_rows
from sweeps.data.delimited import find_delimiter, split_rows
from sweeps.data.encoding import decode
from sweeps.data.objects import read_object
from sweeps.data.rows import SAMPLE
from sweeps.data.source import Options, Source, printable
from sweeps.data.table import MAX_OBSERVATIONS, Table
from sweeps.data.workbook import read_sheet

# A hundred bytes an observation is room for seventeen digits and a long time label.
_MAX_BYTES = 100 * MAX_OBSERVATIONS
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"\x1f\x8b": "a gzip archive",
    b"\x89HDF": "an HDF5 or netCDF file",
    b"PAR1\x15": "a Parquet file",
    b"%PDF-": "a PDF document",
}


def read_file(
    path: Path,
    *,
    columns: Sequence[str | int] | None = None,
    time_column: str | int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    sheet: str | int | None = None,
    date_format: str | None = None,
    missing: Sequence[str | float] = (),
    blank_lines: str | None = None,
) -> Table:
    """Observations from delimited text, .xlsx or .npy. Each keyword is a key of `[data]`."""
    options = Options(columns, time_column, delimiter, decimal, header, date_format, missing, blank_lines)
    source = Source(str(path), options)
    raw = _read_bytes(Path(path), source)
    if raw is None:
        return read_object(_map_array(path, source), replace(source, unit="index"))
    if raw.startswith(b"PK\x03\x04"):
        return read_rows(*read_sheet(raw, sheet, source))
    for signature, what in _FOREIGN.items():
        if raw.startswith(signature):
            raise source.error(f"this is {what}; save the data as CSV, .xlsx or .npy")
    text = decode(raw, source.name, encoding)
    del raw
    delimiter = find_delimiter(text, source)
    if len(text) > MAX_OBSERVATIONS:
        _check_length(text, delimiter, source)
    return read_rows(split_rows(text, delimiter, source), source, delimiter)


def _read_bytes(path: Path, source: Source) -> bytes | None:
    """The whole file, or None for a numpy array, which is mapped instead."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            what = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or a pipe"
            raise source.error(f"this is {what}; set file under [data] to the data file itself")
        with path.open("rb") as file:
            if file.read(len(np.lib.format.MAGIC_PREFIX)) == np.lib.format.MAGIC_PREFIX:
                return None
        if status.st_size > _MAX_BYTES:
            raise source.error(
                f"{status.st_size:,} bytes are too many for the limit of {MAX_OBSERVATIONS:,} observations; "
                "save only the rows and columns that you need"
            )
        return path.read_bytes()
    except OSError as error:
        raise source.error(f"cannot be read ({error.strerror}); check file under [data]") from None


def _map_array(path: Path, source: Source) -> np.ndarray:
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, OSError, EOFError, SyntaxError, TokenError) as error:
        raise source.error(
            f"this array is damaged or holds pickled objects ({printable(error)}); "
            "save an array of numbers with numpy.save"
        ) from None


def _check_length(text: str, delimiter: str, source: Source) -> None:
    """Parse only the file's two ends, and count the lines between them."""
    start, stop = 0, len(text)
    for _ in range(SAMPLE):
        start, stop = text.find("\n", start) + 1, text.rfind("\n", 0, stop)
        if not 0 < start < stop:
            return
    omitted = text.count("\n", start, stop + 1) - text.count("\n\n", start - 1, stop + 1)
    if omitted * text.count(delimiter, 0, start) / SAMPLE + omitted > MAX_OBSERVATIONS / 2:
        check_abridged_size(split_rows(text[:start] + text[stop + 1 :], delimiter, source), omitted, source)
