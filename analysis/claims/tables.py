"""Checks as tidy tables."""

from collections.abc import Iterable, Sequence

import pandas as pd

from analysis.claims.verdicts import Row
from analysis.data.fates import LOSSES

_RESULTS = ("measured", "low", "high", "expected", "verdict")


def table(rows: Iterable[Row], dims: Sequence[str], more: Sequence[str]) -> pd.DataFrame:
    """A model parameter that has the name of another column becomes `model_<name>`."""
    columns = ["statistic", "time", *_RESULTS, *more, *LOSSES, "note"]
    records = [
        (
            *(row.check.where.get(dim) for dim in (*dims, "statistic")),
            row.time,
            *(getattr(row.check, name) for name in _RESULTS),
            *row.columns,
            *row.fates.lost.values(),
            row.check.note,
        )
        for row in rows
    ]
    return pd.DataFrame(records, columns=[f"model_{d}" if d in columns else d for d in dims] + columns)
