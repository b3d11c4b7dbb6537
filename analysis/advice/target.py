"""The target of advice: a root mean square error, or a variance of the log-likelihood."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import xarray as xr

from analysis.data.sweep import Sweep


@dataclass(frozen=True)
class Target:
    square: float  # a mean square error, or a variance
    is_variance: bool
    statistic: str | None
    time: Any

    @classmethod
    def given(cls, rmse: Any, loglik_variance: Any, statistic: str | None, time: Any) -> "Target":
        if (rmse is None) == (loglik_variance is None):
            raise ValueError("give one target: either rmse or loglik_variance")
        name, value = ("loglik_variance", loglik_variance) if rmse is None else ("rmse", rmse)
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
            raise ValueError(f"{name} must be a positive number, not {value!r}")
        if rmse is None and statistic not in (None, "log_likelihood"):
            raise ValueError(f'loglik_variance is of the log-likelihood; for "{statistic}" give rmse')
        square = float(value) if rmse is None else float(value) * float(value)
        return cls(square, rmse is None, statistic, time)

    def times(self, factor: float) -> float:
        """The square that is this factor of the target as the user gave it."""
        return self.square * factor ** (1 if self.is_variance else 2)

    def as_given(self, square: float) -> float:
        return square if self.is_variance else math.sqrt(square)

    def of(self, ds: xr.Dataset) -> Sweep:
        sweep = Sweep(ds, "log_likelihood" if self.is_variance else self.statistic, self.time)
        if len(sweep.times) > 1 or (self.statistic is not None and len(sweep.statistics) > 1):
            raise ValueError("advice is for one statistic at one time; name one of each")
        return sweep.only(sweep.statistics[:1])


def each_series_note(sweep: Sweep) -> str:
    """The likelihood is reported as a total over series, so a target for it is easily read as the total's."""
    if sweep.statistics != ["log_likelihood"] or not sweep.records_are_given or sweep.records < 2:
        return ""
    count = f"{sweep.records:,}"
    return f"this is for one series, on average; the total over the {count} has {count} times the variance"
