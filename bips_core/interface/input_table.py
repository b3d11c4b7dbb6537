"""Inputs on their own times, between which they are interpolated."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bips_core.errors import DataError
from bips_core.interface.times import shown_days
from bips_core.numerics.arrays import Array


@dataclass(frozen=True)
class InputTable:
    """`time` rises, and is counted as the rows' times are. Each column has NaN where it is missing."""

    time: Array
    columns: Mapping[str, Array]
    dates: bool = False

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The ends, widened by the rounding that a sum of substeps may gather."""
        first, last = self.time[[0, -1]].tolist()
        slack = 256 * float(np.spacing(max(abs(first), abs(last))))
        return first - slack, last + slack

    def interpolated(self, name: str, when: Any) -> Any:
        """NaN outside the table, and on either side of a missing value."""
        low, high = self.limits
        values = np.interp(when, self.time, self.columns[name])
        return np.where((when >= low) & (when <= high), values, np.nan)[()]

    def at(self, name: str, when: Any) -> Any:
        found = self.interpolated(name, when)
        if (unknown := np.isnan(found)).any():
            raise DataError(self.why_unknown(name, float(np.asarray(when)[unknown][0])))
        return found

    def why_unknown(self, name: str, when: float) -> str:
        time, first, last = (shown_days(each, self.dates) for each in (when, *self.time[[0, -1]]))
        if self.limits[0] <= when <= self.limits[1]:
            return f'the input "{name}" is missing at or next to the time {time}; give it a value there'
        return f'the input "{name}" is needed at the time {time}, but its table runs from {first} to {last}'
