"""Bytes to text, whichever editor or spreadsheet saved them."""

import re
from contextlib import suppress

import charset_normalizer
from charset_normalizer.utils import identify_sig_or_bom

from sweeps.data.source import DataSource, quoted

_BINARY = re.compile(r"[\x00-\x08\x0e-\x19]")


def decode(raw: bytes, name: str, encoding: str | None = None) -> str:
    """The text of the file `name`, with "\\n" for every line end. A byte-order mark outranks `encoding`."""
    source = DataSource(name)
    codec = identify_sig_or_bom(raw[:4])[0] or encoding or _unmarked(raw)
    try:
        text = raw.decode(codec)
    except UnicodeDecodeError as error:
        before = _lines(raw[: error.start].decode(codec, "replace"), source)
        raise source.error(
            f"byte 0x{raw[error.start]:02x} is not {quoted(codec)} text; save the file as UTF-8, "
            'or for a data file name its encoding, as in encoding = "cp1250" under [data]',
            before.count("\n") + 1,
        ) from None
    except (LookupError, ValueError):
        raise source.error(f'unknown encoding {quoted(codec)}; use one such as "utf-8" or "cp1252"') from None
    # DOS programs end a file with Ctrl-Z.
    return _lines(text.lstrip("\ufeff").removesuffix("\x1a"), source)


def _unmarked(raw: bytes) -> str:
    """The detector comes last: a table has too few letters to tell one code page from another.

    Code pages agree on digits and signs, so a wrong one can garble a name but not a number.
    """
    # Digits and separators in UTF-16 have a zero in every other byte.
    even, odd = raw[0:4096:2].count(0), raw[1:4096:2].count(0)
    if max(even, odd) > min(len(raw), 4096) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    for codec in ("utf-8", "cp1252"):
        with suppress(UnicodeDecodeError):
            raw.decode(codec)
            return codec
    return getattr(charset_normalizer.from_bytes(raw[:65536]).best(), "encoding", "utf-8")


def _lines(text: str, source: DataSource) -> str:
    if "\0" in text or _BINARY.search(text, 0, 4096):
        raise source.error("this is a binary file, not text; save it as plain text in UTF-8")
    # A CRLF written through Windows' text mode becomes CR CR LF, and is still one line end.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
