"""The options for reading data, and where the data came from, for error messages."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sweeps.data.spelling import canonical
from sweeps.errors import InputError

MAX_OBSERVATIONS = 10**7
MAX_BYTES = 100 * MAX_OBSERVATIONS  # room for seventeen digits and a long time label


def printable(text: object, limit: int = 60) -> str:
    """A user's text made safe for a terminal: cut short, with control characters escaped."""
    whole = str(text)
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in whole[:limit])
    return shown + "..." * (len(whole) > limit)


def quoted(text: object) -> str:
    return f'"{printable(text)}"'


def first(mask: np.ndarray) -> int | None:
    """The index of the first true entry."""
    return int(mask.argmax()) if mask.any() else None


@dataclass(frozen=True)
class Options:
    """The keys of a spec's `[data]` table that bear on reading.

    `given_inputs` and `given_times` are those that the spec holds itself, with a value for each row.
    `input_labels` are the indices that such inputs came with.
    """

    columns: Sequence[str | int] | None = None
    time_column: str | int | Sequence[str | int] | None = None
    record_column: str | int | None = None
    inputs: Sequence[str | int] = ()
    given_inputs: Mapping[str, np.ndarray] = field(default_factory=dict)
    input_labels: Mapping[str, np.ndarray] = field(default_factory=dict)
    given_times: np.ndarray | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    sheet: str | int | None = None
    date_format: str | None = None
    missing: Sequence[str | float] = ()
    blank_lines: str | None = None
    timeless: bool = False  # no key of a spec: the rows are not steps, so no column is a clock

    @property
    def time_keys(self) -> tuple[str | int, ...]:
        given = self.time_column
        return () if given is None else (given,) if isinstance(given, str | int) else tuple(given)

    @property
    def keys(self) -> list[str | int]:
        """Every name or position asked for."""
        asked = (*(self.columns or ()), *self.inputs, *self.time_keys, self.record_column)
        return [key for key in asked if key is not None]

    @property
    def names(self) -> set[str]:
        return {canonical(key) for key in self.keys if isinstance(key, str)}


@dataclass(frozen=True)
class DataSource:
    """`lines` maps a row's index to the number that the user sees beside it, where these differ."""

    name: str
    options: Options = field(default_factory=Options)
    unit: str = "line"
    lines: np.ndarray | None = None
    is_file: bool = True

    def __post_init__(self) -> None:
        if self.options.decimal not in (None, ".", ","):
            raise self.error(f'decimal is {quoted(self.options.decimal)}; use "." or ","')
        if self.options.columns is not None and not self.options.columns:
            raise self.error('columns must list at least one name or position, as in columns = ["volume"]')
        if self.options.time_column is not None and not self.options.time_keys:
            raise self.error('time_column must name a column, or list some, as in ["Year", "Month"]')

    def at(self, lines: np.ndarray) -> "DataSource":
        return replace(self, lines=lines)

    def place(self, row: int) -> str:
        return f"{self.unit} {row if self.lines is None else self.lines[row]}"

    def error(self, message: str, row: int | None = None) -> InputError:
        place = "" if row is None else f"{self.place(row)}: "
        return InputError(f"{printable(self.name, 300)}: {place}{message}")

    def check_size(self, observations: int) -> None:
        if observations > MAX_OBSERVATIONS:
            raise self.error(
                f"{observations:,} observations are over the limit of {MAX_OBSERVATIONS:,}; "
                "use a shorter stretch or fewer columns"
            )
