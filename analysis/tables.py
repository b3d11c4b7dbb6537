"""Checks as tidy tables."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from analysis.grid import LOSSES, lost
from analysis.verdicts import Check

_RESULTS = ("measured", "low", "high", "expected", "verdict")


class Row(NamedTuple):
    check: Check
    time: Any
    counts: np.ndarray
    more: tuple[Any, ...]


def table(rows: Iterable[Row], dims: Sequence[str], more: Sequence[str]) -> pd.DataFrame:
    """A model parameter that has the name of another column becomes `model_<name>`."""
    columns = ["statistic", "time", *_RESULTS, *more, *LOSSES, "note"]
    records = [
        (
            *(row.check.where.get(dim) for dim in (*dims, "statistic")),
            row.time,
            *(getattr(row.check, name) for name in _RESULTS),
            *row.more,
            *lost(row.counts).values(),
            row.check.note,
        )
        for row in rows
    ]
    return pd.DataFrame(records, columns=[f"model_{d}" if d in columns else d for d in dims] + columns)
