"""Detect columns whose pandas indices disagree. We pair them by position, where pandas aligns them."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr


def index_of(values: Any) -> pd.Index | None:
    """Of a pandas object, or of an xarray one that has labels along its one dimension."""
    if isinstance(values, pd.Series | pd.DataFrame):
        return values.index
    if isinstance(values, xr.DataArray | xr.Dataset) and len(values.sizes) == 1:
        return values.indexes.get(next(iter(values.sizes)))
    return None


def disagree(one: pd.Index | None, other: pd.Index | None) -> bool:
    """0, 1, 2, ... may be no labels at all, so they disagree only with themselves in another order."""
    if one is None or other is None or one.equals(other):
        return False
    return are_reordered(one, other) or not (counts(one) or counts(other))


def are_reordered(one: pd.Index, other: pd.Index) -> bool:
    return len(one) == len(other) and not one.equals(other) and set(one) == set(other)


def counts(index: pd.Index) -> bool:
    return index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))
