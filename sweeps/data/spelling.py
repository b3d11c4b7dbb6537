"""Guess whether a cell's text is a number, a date or a name. This locates the table; it parses no value."""

import datetime
import math
import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from enum import Enum, auto

import numpy as np

TEXT = np.dtypes.StringDType()
# Spellings are exact, so that a column of sodium may be called "Na".
_NOT_AVAILABLE = ("NA", "na", "N/A", "n/a", "#N/A", "#NV", "<NA>")
_MISSING = ("", *_NOT_AVAILABLE, "NaN", "nan", "NAN", "-nan", "null", "NULL", "None")

MONTHS = ["january", "february", "march", "april", "may", "june"]
MONTHS += ["july", "august", "september", "october", "november", "december"]
_MONTH = rf"(?:{'|'.join(month[:3] for month in MONTHS)})[a-z]*\.?"
# Fortran writes 0.15D+01 and 1.5d0, but 3d6 is no number.
EXPONENT, NO_BARE_D = r"(?:[eEdD][-+−]?\d+)?", r"(?![-+]?\d+[dD]\d)"
NUMBER = re.compile(rf"{NO_BARE_D}[-+−]?(?:\d+(?:[.,'’\xa0\u202f\u2009]\d+)*\.?|[.,]\d+){EXPONENT}")
COMMENT_MARKS = ("#", "##", "%", "!", "//")
DATE = re.compile(
    rf"(?:\d{{4}}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2\d\d(?:\d\d)?|\d\d?[- ]{_MONTH}[- ]\d\d(?:\d\d)?"
    rf"|{_MONTH} \d\d?,? \d{{4}})(?:[T ]\d\d?:\d\d[\d:.]*(?: ?[AP]M)?(?:Z| UTC| GMT| ?[-+]\d\d:?\d*)?)?",
    re.I,
)
_PERIOD = re.compile(
    rf"\d{{4}}(?:[-/]|-?[QMW])\d\d?|\d\d?/\d{{4}}|{_MONTH}[- ]\d{{2,4}}|\d\d?:\d\d[\d:.]*", re.I
)
_FAILED_VALUE = re.compile(
    r"\W*(?:\d.*)?|#[A-Z/0]+[!?]|[-+]?inf(?:inity)?|true|false|missing|unknown|error|none|null|nil|trace"
    r"|n[./]?[ad]\.?(?<!^na)|no data|not \w+",
    re.I | re.S,
)


class Kind(Enum):
    MISSING = auto()
    VALUE = auto()  # a number or a time
    FAILED = auto()  # stands where a value should: "12x", "<5", "?", "#DIV/0!"
    WORDS = auto()


def is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or DATE.fullmatch(cell) or _PERIOD.fullmatch(cell))


def markers(missing: Sequence[str | float]) -> list[str]:
    """Every text that stands for a missing value."""
    return [*_MISSING, *(marker.strip() for marker in missing if isinstance(marker, str))]


def kind(cell: str, missing: Sequence[str | float]) -> Kind:
    if is_value(cell):
        return Kind.VALUE
    if cell in markers(missing):
        return Kind.MISSING
    return Kind.FAILED if _FAILED_VALUE.fullmatch(cell) else Kind.WORDS


def spell(value: object) -> str:
    """A typed cell as text that reads back exactly.

    A float is written without a decimal mark (1.25 as 125e-2), so that it is right whichever
    mark the text cells round it use.
    """
    if value is None or value is np.ma.masked:
        return ""
    if isinstance(value, float | np.floating | Decimal) and math.isfinite(value):
        sign, digits, exponent = Decimal(repr(float(value)).removesuffix(".0")).as_tuple()
        return "-" * sign + "".join(map(str, digits)) + (f"e{exponent}" if exponent else "")
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return str(value).encode(errors="replace").decode().strip()


def canonical(name: str) -> str:
    """Names match in any case, and spaces match underscores."""
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", name)).strip().casefold()
