"""Checks that the built-in models share: of their data, and of parameters that name a choice."""

from collections.abc import Collection
from difflib import get_close_matches
from typing import Any

import numpy as np

from bips_core.errors import ModelError
from bips_core.numerics.arrays import Array


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if isinstance(value, str) and value in choices:
        return
    close = get_close_matches(str(value).lower(), list(choices), n=1)
    hint = f'; did you mean "{close[0]}"?' if close else ""
    raise ModelError(f"{name} must be one of {', '.join(choices)}, not {value!r}{hint}")


def check_columns(values: Array, columns: int) -> None:
    if values.shape[1] != columns:
        raise ModelError(
            f"the model observes {columns} column{'s' * (columns > 1)}, but the data have {values.shape[1]}"
        )
    check_entries(values, np.isfinite(values), "finite numbers")


def check_entries(values: Array, valid: Array, wanted: str) -> None:
    """Name the first entry that is neither valid nor missing."""
    rows, columns = np.nonzero(~valid & ~np.isnan(values))
    if len(rows):
        raise ModelError(
            f"row {rows[0] + 1} of the data (step {rows[0]}) holds {values[rows[0], columns[0]]:.12g}, "
            f"but the model observes {wanted}"
        )
