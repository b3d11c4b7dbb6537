"""Bytes to text, whichever editor or spreadsheet saved them."""

import codecs
import re

from sweeps.data.source import Source, quoted

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_BINARY = re.compile(r"[\x00-\x08\x0e-\x19]")


def decode(raw: bytes, name: str, encoding: str | None = None) -> str:
    """The text of the file `name`, with "\\n" for every line end.

    A byte-order mark outranks `encoding`. Text that is not Unicode is taken for Windows-1252:
    code pages agree on digits and signs, so a wrong guess can garble a name but not a number.
    """
    source = Source(name)
    declared = next((codec for mark, codec in _MARKS if raw.startswith(mark)), encoding)
    codec = declared or _unmarked_utf16(raw[:4096]) or "utf-8"
    try:
        try:
            text = raw.decode(codec)
        except UnicodeDecodeError:
            if declared or codec != "utf-8":
                raise
            text = raw.decode(codec := "cp1252")
    except UnicodeDecodeError as error:
        before = raw[: error.start].decode(codec, "replace")
        _refuse_binary(before, source)
        raise source.error(
            f"byte 0x{raw[error.start]:02x} is not {quoted(codec)} text; save the file as UTF-8, "
            'or for a data file name its encoding, as in encoding = "cp1250" under [data]',
            _unix_lines(before).count("\n") + 1,
        ) from None
    except (LookupError, ValueError):
        raise source.error(f'unknown encoding {quoted(codec)}; use one such as "utf-8" or "cp1252"') from None
    _refuse_binary(text, source)
    # DOS programs end a file with Ctrl-Z.
    return _unix_lines(text.lstrip("\ufeff").removesuffix("\x1a"))


def _unmarked_utf16(head: bytes) -> str | None:
    """Digits and separators in UTF-16 have a zero in every other byte."""
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) / 8:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _refuse_binary(text: str, source: Source) -> None:
    if "\0" in text or _BINARY.search(text, 0, 4096):
        raise source.error("this is a binary file, not text; save it as plain text in UTF-8")


def _unix_lines(text: str) -> str:
    # A CRLF written through Windows' text mode becomes CR CR LF, and is still one line end.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
