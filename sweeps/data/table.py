"""What every reader returns, and how large it may be."""

from dataclasses import dataclass

import numpy as np

from sweeps.data.source import Source

MAX_OBSERVATIONS = 10**7


@dataclass(frozen=True)
class Table:
    """One record of observations.

    `values` is (steps, columns) float64 in C order, finite or NaN where missing. `times` holds one
    label a step: int64 if all are whole, else float64, datetime64[ns] or str objects.
    """

    values: np.ndarray
    columns: tuple[str, ...]
    times: np.ndarray | None


def check_size(steps: int, columns: int, source: Source) -> None:
    if steps * columns > MAX_OBSERVATIONS:
        raise source.error(
            f"{steps * columns:,} observations are over the limit of {MAX_OBSERVATIONS:,}; "
            "use a shorter stretch or fewer columns"
        )
