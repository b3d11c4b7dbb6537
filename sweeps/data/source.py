"""Where data came from and how to read them: all that a message needs to name a fault."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sweeps.errors import InputError


def printable(text: object, limit: int = 60) -> str:
    """A user's text made safe for a terminal: cut short, with control characters escaped."""
    whole = str(text)
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in whole[:limit])
    return shown + "..." * (len(whole) > limit)


def quoted(text: object) -> str:
    return f'"{printable(text)}"'


@dataclass(frozen=True)
class Options:
    """The keys of a spec's `[data]` table that bear on reading."""

    columns: Sequence[str | int] | None = None
    time_column: str | int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    date_format: str | None = None
    missing: Sequence[str | float] = ()
    blank_lines: str | None = None

    @property
    def keys(self) -> list[str | int]:
        """Every name or position asked for."""
        return [key for key in (*(self.columns or ()), self.time_column) if key is not None]


@dataclass(frozen=True)
class Source:
    """`lines` maps a row's index to the number that the user sees beside it, where these differ."""

    name: str
    options: Options = field(default_factory=Options)
    unit: str = "line"
    lines: np.ndarray | None = None
    is_file: bool = True

    def __post_init__(self) -> None:
        options = self.options
        for key, allowed in (("decimal", (".", ",")), ("blank_lines", ("missing", "skip"))):
            if (value := getattr(options, key)) not in (None, *allowed):
                raise self.error(f'{key} is {quoted(value)}; use "{allowed[0]}" or "{allowed[1]}"')
        if options.columns is not None and (isinstance(options.columns, str) or not len(options.columns)):
            raise self.error('columns must list at least one name or position, as in columns = ["volume"]')
        if isinstance(options.missing, str):
            raise self.error(f"missing must be a list, as in missing = [{quoted(options.missing)}]")

    def at(self, lines: np.ndarray) -> "Source":
        return replace(self, lines=lines)

    def place(self, row: int) -> str:
        return f"{self.unit} {row if self.lines is None else self.lines[row]}"

    def error(self, message: str, row: int | None = None) -> InputError:
        place = "" if row is None else f"{self.place(row)}: "
        return InputError(f"{printable(self.name, 300)}: {place}{message}")
