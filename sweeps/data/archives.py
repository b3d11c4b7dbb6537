"""Text that is packed with gzip, bzip2, xz or zip, unpacked no further than the limit on observations."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import IO, Any

from sweeps.data.rows.encoding import decode
from sweeps.data.rows.ragged import SAMPLE
from sweeps.data.rows.text import observed_columns
from sweeps.data.source import MAX_BYTES, MAX_OBSERVATIONS, DataSource, printable, quoted
from sweeps.errors import InputError

ZIP = b"PK\x03\x04"
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh91AY&": bz2.open, b"\xfd7zXZ": lzma.open}
_CHUNK = 2**22
_NOT_DATA = re.compile(r"(?:\.|read ?me|licen[cs]e).*", re.I)
# With these, the lines that are not blank are the pairs "0\n", in UTF-16 too.
_ZERO_OR_LINE_END, _BLANKS = bytes(10 if byte in b"\r\n" else 48 for byte in range(256)), b"\0 \t"


def unpacked(path: Path, start: bytes, source: DataSource) -> bytes | None:
    """None if the file, which begins with `start`, is no archive. A workbook is not one."""
    start = re.sub(rb"^BZh\d", b"BZh9", start)
    try:
        if start.startswith(ZIP):
            with zipfile.ZipFile(path) as archive:
                name = _only_member(archive, source)
                return None if name is None else _within_limit(archive.open(name), source)
        opener = next((opener for signature, opener in _OPENERS.items() if start.startswith(signature)), None)
        return opener and _within_limit(opener(path), source)
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError) as error:
        raise source.error(
            f"this archive or workbook is damaged or encrypted ({printable(error)}); save or copy it again"
        ) from None


def _only_member(archive: zipfile.ZipFile, source: DataSource) -> str | None:
    names = archive.namelist()
    if "[Content_Types].xml" in names:
        return None
    if "mimetype" in names:
        raise source.error("this is an OpenDocument file; save the data as CSV or .xlsx")
    files = [name for name in names if name[-1] != "/" and not _NOT_DATA.fullmatch(PurePosixPath(name).name)]
    if len(files) != 1:
        listed = printable(", ".join(map(quoted, files)), 300)
        raise source.error(
            f"this archive holds {len(files)} files ({listed}); unpack it, and name those you need"
        )
    return files[0]


def _within_limit(stream: IO[bytes], source: DataSource) -> bytes:
    chunks: list[bytes] = []
    rows = lines = columns = 0
    with stream:
        while chunk := stream.read(_CHUNK):
            chunks.append(chunk)
            if len(chunk) < _CHUNK:
                continue
            rows += chunk.translate(_ZERO_OR_LINE_END, _BLANKS).count(b"0\n")
            lines += (ends := max(chunk.count(b"\n"), chunk.count(b"\r")))
            if not ends:
                raise source.error("a line is too long to be a row; the archive must hold a table as text")
            columns = columns or _columns(chunk[: 2**18], source)
            observations = max((rows - 2 * SAMPLE) * columns, lines // 4)
            if observations > MAX_OBSERVATIONS or len(chunks) * _CHUNK > MAX_BYTES:
                raise source.error(
                    f"unpacked, this is over the limit of {MAX_OBSERVATIONS:,} observations; "
                    "use a shorter stretch or fewer columns"
                )
    return b"".join(chunks)


def _columns(head: bytes, source: DataSource) -> int:
    """A fault in the text is left to be found, with its line, when the whole is read."""
    end = max(head.rfind(b"\n"), head.rfind(b"\r"))
    for cut in (end, end - 1) if end > 0 else ():  # a line end in UTF-16 is two bytes
        with suppress(InputError):
            return observed_columns(decode(head[:cut], source.name, source.options.encoding), source)
    return 1
